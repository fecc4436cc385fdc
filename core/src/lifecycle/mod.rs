//! A span, from its start to its one closing event.

pub(crate) mod current;
mod dispatch;
pub(crate) mod extension;
pub(crate) mod node;
mod open;
pub(crate) mod operation;
pub(crate) mod pool;
pub(crate) mod span;
pub(crate) mod trace;
pub(crate) mod traced;
