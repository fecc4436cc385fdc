//! What spanbus's bridges, sinks and command share with the typed layer. **It is not for users:** any release may
//! change it, so only crates of exactly this version use it.

/// Tracing a model call from its request and reply.
pub mod call {
    #[cfg(feature = "exchange")]
    pub use crate::exchange::{reading::Reading, server::Server};
    pub use crate::prices::{add_cost, cost_of};
    pub use crate::providers::messages::read_messages;
}

/// One call that a program, a framework and a client each see.
pub mod layers {
    pub use crate::layers::{framework_operation, last_ending, tool_around};
    pub use crate::origin::Ending;
}

/// Adding up usage without counting a nested call twice.
pub mod nesting {
    pub use crate::nesting::{ClosedSpan, Layer, Nesting, Spent, Usage, count_once};
}

/// The settings in force.
pub mod settings {
    pub use crate::prices::with_more_prices;

    /// Whether [`Settings::withhold_all`](crate::Settings::withhold_all) is in force.
    pub fn withholds_all() -> bool {
        crate::settings::with_settings(|settings| settings.withhold_all)
    }
}

/// Reading a typed operation back from its fields.
pub mod conventions {
    use crate::Kind;
    pub use crate::fingerprint::MAX_MESSAGES;

    /// [`keys::is_content`](crate::keys::is_content), for a key that has not been checked to be UTF-8.
    #[inline]
    pub fn names_content(key: &[u8]) -> bool {
        crate::keys::names_content(key)
    }

    /// The kind that a value of `gen_ai.operation.name` stands for.
    #[inline]
    pub fn kind_of_operation(operation: &str) -> Kind {
        Kind::of_operation(operation)
    }

    /// The keys that name what an operation of this kind works on, the best first.
    #[inline]
    pub fn subject_keys(kind: Kind) -> &'static [spanbus::Key] {
        kind.subject_keys()
    }
}

/// Log lines that are content.
pub mod logs {
    pub use crate::log_targets::{ContentTargets, as_content, is_an_echo};
}
