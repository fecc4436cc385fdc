//! The `none` backend, by which a deployment turns tracing off.

use super::{Backend, BackendType};

pub(crate) const NAME: &str = "none";

impl Backend {
    /// Sends nowhere. It lets `init` succeed where nothing else names a backend.
    pub fn none() -> Self {
        Self::of_type(NAME)
    }
}

pub(super) fn describe() -> BackendType {
    BackendType::that_may_be_off(NAME, |_| Ok(None))
}
