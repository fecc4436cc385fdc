//! Telling a JavaScript host when the spans under a context open and close, so that it can keep a request
//! alive until the last has. No subscriber could do this: it hears nothing of left-out or unsampled spans,
//! or else keeps them from being left out.
//!
//! Only WebAssembly looks for a tally, so it costs other targets nothing.

use std::sync::Arc;

use super::context::Context;

/// What a span has done.
#[derive(Clone, Copy, Debug)]
pub enum Change {
    /// It has opened.
    Opened,
    /// It has closed, and subscribers have had its last event.
    Closed,
}

/// Give it to [`Context::with_value`].
#[derive(Clone)]
#[allow(missing_debug_implementations, reason = "it is only a function")]
pub struct Tally(pub Arc<dyn Fn(Change) + Send + Sync>);

#[inline(always)]
pub(super) fn of(context: &Context) -> Option<Tally> {
    if cfg!(target_family = "wasm") { context.value::<Tally>().cloned() } else { None }
}

#[inline(always)]
pub(super) fn tell(tally: Option<Tally>, change: Change) {
    if let Some(Tally(tell)) = tally {
        tell(change);
    }
}
