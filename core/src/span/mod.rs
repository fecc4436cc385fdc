//! The seventh layer: a span, from its start to its one closing event.
//!
//! To follow one operation, read these in order:
//!
//! | file | step |
//! |---|---|
//! | [`trace`] | `trace_operation` describes the span as an [`operation`], and runs the work in it |
//! | [`open`] | makes the span's [`node`] under the [`current`] context |
//! | [`start`] | announces it: at once, or for a future at its first poll |
//! | [`handle`] | `Span` makes its [`context`] current while the work runs; [`traced`] does so for each poll |
//! | [`inside`] | the work adds fields and point events |
//! | [`close`] | makes the closing event |
//! | [`deliver`] | hands each event to the subscribers |
//!
//! Every span opens in `open::open` and closes in `close::close`, whichever form made it.

pub(crate) mod adapter;
pub(crate) mod bound;
mod close;
pub(crate) mod context;
pub(crate) mod current;
mod deliver;
pub(crate) mod extension;
pub(crate) mod handle;
pub(crate) mod inside;
mod node;
mod open;
pub(crate) mod operation;
pub(crate) mod quotes;
pub(crate) mod sampler;
mod start;
pub(crate) mod tally;
pub(crate) mod trace;
pub(crate) mod traced;
#[allow(missing_docs, missing_debug_implementations, reason = "for `__private`")]
pub(crate) mod unstarted;
mod w3c;
mod work;
