//! How a typed layer follows a span's life.

use std::any::Any;

use super::context::Context;
use crate::event::Event;
use crate::ground::callback::catch;

/// State that a typed layer, such as `spanbus-genai`, keeps with one span.
///
/// Code inside the span finds it with [`Context::value`]. The methods are called only for spans
/// that someone may hear, and a panic in one is caught and counted.
pub trait Extension: Any + Send + Sync {
    /// Runs after the `start`, with the span's context. Since that holds the extension, a clone
    /// that is kept must be let go by [`after_close`](Self::after_close).
    fn after_start(&self, context: &Context) {
        let _ = context;
    }

    /// Runs when the span's stream or iterator gives an item.
    fn on_item(&self) {}

    /// Runs in the span's context just before it closes: the last chance to [`record`](crate::record)
    /// or [`emit`](crate::emit).
    fn before_close(&self) {}

    /// Runs after the closing event has been delivered.
    fn after_close(&self, context: &Context, event: &Event<'_>) {
        let _ = (context, event);
    }
}

/// Calls `hook` with the extension of the context's span, if it has one.
#[inline]
pub(super) fn notify(context: &Context, hook: impl FnOnce(&dyn Extension)) {
    if let Some(extension) = context.node.as_ref().and_then(|node| node.extension()) {
        catch("an extension", || hook(extension));
    }
}
