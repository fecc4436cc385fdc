use std::any::Any;

use crate::{Context, ErrorInfo, Outcome};

/// State that a typed layer, such as `spanbus-genai`, keeps with one span.
///
/// Code inside the span finds it with [`Context::value`]. The methods are called only for spans
/// of sampled traces, and a panic in one is caught and counted.
pub trait Extension: Any + Send + Sync {
    /// Runs in the span's context just before it closes: the last chance to [`record`](crate::record)
    /// or [`emit`](crate::emit).
    fn before_close(&self) {}

    /// Runs after the closing event, with the closed span's context.
    fn after_close(&self, context: &Context, outcome: Outcome, error: Option<&ErrorInfo>) {
        let _ = (context, outcome, error);
    }
}
