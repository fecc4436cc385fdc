//! Telling a JavaScript host when the spans under a context open and close, so that it can keep a request
//! alive until the last has. No subscriber could do this: it hears nothing of left-out or unsampled spans,
//! or else keeps them from being left out.
//!
//! Only WebAssembly looks for an observer, so it costs other targets nothing.

use std::sync::Arc;

use super::context::Context;

/// Hears of every span that opens under a context, once it has been given to [`Context::with_value`].
#[derive(Clone)]
#[allow(missing_debug_implementations, reason = "it is only two functions")]
pub struct SpanObserver {
    /// Called when a span has opened.
    pub on_open: Arc<dyn Fn() + Send + Sync>,
    /// Called when it has closed, and subscribers have had its last event.
    pub on_close: Arc<dyn Fn() + Send + Sync>,
}

#[inline]
fn of(context: &Context) -> Option<&SpanObserver> {
    if cfg!(target_family = "wasm") { context.value() } else { None }
}

#[inline]
pub(super) fn opened(context: &Context) {
    if let Some(observer) = of(context) {
        (observer.on_open)();
    }
}

#[inline]
pub(super) fn closed(context: &Context) {
    if let Some(observer) = of(context) {
        (observer.on_close)();
    }
}
