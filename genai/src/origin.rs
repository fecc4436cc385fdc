//! What an operation keeps about the other [`layers`](crate::layers) that see its work.

use spanbus::ErrorInfo;

/// Who opened an operation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Origin {
    #[default]
    Program,
    /// A framework, through the `tracing` bridge.
    Framework,
    /// A reader of the provider's own request and reply.
    Wire,
}

/// How a call ended, as the reader of the wire saw it.
#[derive(Clone, Debug)]
pub enum Ending {
    /// The reply came whole.
    Finished,
    /// It was dropped first.
    Cancelled,
    /// It failed so.
    Failed(ErrorInfo),
}

/// What an operation knows of the other layers.
#[derive(Default)]
pub(crate) struct Layers {
    pub(crate) origin: Origin,
    pub(crate) last_ending: Option<Ending>,
    /// Whether a model call inside this one has a cost, which a price of its own would repeat.
    pub(crate) has_cost_inside: bool,
}
