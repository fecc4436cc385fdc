//! What spanbus's other crates build on. **It is not for users:** any release may change it, so only crates of
//! exactly this version use it.

pub mod span;

pub use crate::event::flat;

/// Calling other people's code.
pub mod callback {
    pub use crate::ground::callback::isolate;
}

/// Clocks that also work in WebAssembly, where those of `std::time` panic.
pub mod clock {
    use std::time::{Duration, SystemTime};

    use crate::ground::clock::{self, system};

    /// The host's time since some fixed moment, whatever clock the bus was given.
    pub fn monotonic() -> Duration {
        Duration::from_nanos(system::monotonic())
    }

    /// The host's time since the Unix epoch.
    pub fn since_epoch() -> Duration {
        Duration::from_nanos(system::wall())
    }

    /// What `SystemTime::now` gives elsewhere.
    pub fn now() -> SystemTime {
        SystemTime::UNIX_EPOCH + since_epoch()
    }

    /// The time since the Unix epoch, by the bus's clock.
    pub fn event_time() -> Duration {
        Duration::from_nanos(clock::wall())
    }
}

/// The privacy pass's parts, for text that reaches the bus in other ways than as a field.
pub mod privacy {
    pub use crate::payload::to_value::HiddenText;
    pub use crate::privacy::policy::{has_redaction_hooks, withholding_all};
    pub use crate::privacy::scrub::{scrub_debug, without_queries};
    pub use crate::span::quotes::{text_without_quotes, without_quotes};
    use crate::value::class::{Class, classify};

    /// Whether the built-in list takes a field of this name for content.
    pub fn is_content_key(key: &str) -> bool {
        classify(key) == Class::Content
    }

    /// Whether the built-in list takes a field of this name for a credential.
    pub fn is_credential_key(key: &str) -> bool {
        classify(key) == Class::Credential
    }
}

/// Choices among traces that are made after head sampling.
pub mod sampling {
    pub use crate::span::sampler::{Share, keeps_share};
}

/// Locking and blocking, without an async runtime.
pub mod sync {
    pub use crate::bus::flush::block_on;
    pub use crate::ground::lock;
}
