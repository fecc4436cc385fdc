//! Who listens, and how events reach them.

pub(crate) mod diagnostics;
pub(crate) mod flush;
pub(crate) mod isolate;
pub(crate) mod registry;
pub(crate) mod report;
pub(crate) mod subscriber;
