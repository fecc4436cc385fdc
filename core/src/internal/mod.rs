//! What spanbus's other crates build on. **It is not for users:** any release may change it, so only crates of
//! exactly this version use it.

pub mod hosts;
pub mod privacy;
pub mod received;
pub mod span;

pub use crate::event::flat;
pub use crate::event::json::repeated;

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

/// Whose traces these are, as a sink knows from its address and the tower layers must know to continue one.
pub mod organization {
    use crate::ground::installed::Installed;

    static ID: Installed<String> = Installed::empty();

    /// Names the organization, in the place of any other.
    pub fn set(id: String) {
        ID.replace(id);
    }

    /// Whether an organization is named, and it is not `id`.
    pub fn differs_from(id: &str) -> bool {
        ID.with(|own| own.is_some_and(|own| own != id))
    }
}

/// Sharing traces with the application's own OpenTelemetry tracer, which may export `tracing`'s spans too.
pub mod other_tracer {
    use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

    use crate::{Context, Operation};

    /// The field that is `true` on a span which that tracer exports, so that our OTLP sink must not.
    pub const HAS_TWIN: &str = "spanbus.otel_twin";

    static SHARES_TRACES: AtomicBool = AtomicBool::new(false);

    /// For the adapter that joins the two.
    #[inline]
    pub fn note_shared_traces() {
        if !shares_traces() {
            SHARES_TRACES.store(true, Relaxed);
        }
    }

    /// Whether that adapter has been asked for a context.
    #[inline]
    pub fn shares_traces() -> bool {
        SHARES_TRACES.load(Relaxed)
    }

    /// `operation` with the ids of `twin`, which is that tracer's span for the same work.
    pub fn with_ids_of(operation: Operation, twin: Context) -> Operation {
        operation.with_options(|options| options.twin = Some(twin))
    }
}

/// Randomness that must not be guessed.
pub mod random {
    pub use crate::ground::random::secret;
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

/// Showing users' text.
pub mod text {
    pub use crate::ground::text::{CUT, needs_escape, prefix, suffix};
}
