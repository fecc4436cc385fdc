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
//! | [`inside`] | the work records on the node's [`late`] part, and makes point events |
//! | [`close`] | makes the closing event |
//! | [`audience`] | hands each event to those who are to hear it |
//!
//! Every span opens in `open::open` and closes in `close::close`, whichever form made it.

pub(crate) mod adapter;
mod audience;
pub(crate) mod bound;
mod close;
pub(crate) mod context;
pub(crate) mod current;
pub(crate) mod extension;
pub(crate) mod handle;
pub(crate) mod inside;
mod late;
mod node;
pub(crate) mod observer;
mod open;
pub(crate) mod operation;
pub(crate) mod panics;
pub(crate) mod quotes;
pub(crate) mod sampler;
mod start;
mod start_time;
mod strays;
pub(crate) mod trace;
pub(crate) mod traced;
pub(crate) mod unstarted;
mod view;
mod w3c;
