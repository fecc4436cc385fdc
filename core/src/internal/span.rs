//! A span's insides, for the typed layer, the bridges and the adapters.

use std::error::Error;
use std::fmt::Display;
use std::sync::Arc;

pub use crate::payload::error_info::panic::note as note_panic;
pub use crate::span::current::with_current;
pub use crate::span::extension::Extension;
use crate::span::inside::Recipients;
pub use crate::span::observer::SpanObserver;
use crate::span::traced::{fails_on_err, never_fails};
pub use crate::span::unstarted::{Unstarted, unstarted};
use crate::{Context, ErrorInfo, Operation, OwnedEvent, Payload, Span, SpanId, Traced, Value};

/// `operation`, with `extension` kept beside its span in the place of any other.
#[inline]
pub fn with_extension(operation: Operation, extension: Arc<impl Extension>) -> Operation {
    operation.extension(extension)
}

/// Hands an open span to a future, stream or iterator, with which it will close.
pub fn cover<W, T>(span: Span, work: W) -> Traced<W, T> {
    Traced::new(span, work, never_fails)
}

/// Like [`cover`], for work that gives `Result`s.
pub fn try_cover<W, T, E: Display>(span: Span, work: W) -> Traced<W, Result<T, E>> {
    Traced::new(span, work, fails_on_err)
}

/// Whether anyone would hear of it if the context's span failed, even in a trace that is not sampled.
#[inline]
pub fn can_fail(context: &Context) -> bool {
    context.can_fail()
}

/// Whether both contexts are inside the very same span. Ids cannot tell, since a span that is left out has its parent's.
#[inline]
pub fn is_same_span(one: &Context, other: &Context) -> bool {
    one.is_in_span_of(other)
}

/// The value that the context's open span has under `key` so far.
pub fn span_field(context: &Context, key: &str) -> Option<Value> {
    context.field(key)
}

/// Makes the context's span watch its errors for the content in `payload`, which it will record later.
#[inline]
pub fn watch_for_quotes(context: &Context, payload: &Payload) {
    if !payload.fingerprints().is_empty() {
        context.add_fingerprints(payload.fingerprints());
    }
}

/// [`Context::emit`] for an event that is about the context's span, and so is left out with it.
pub fn emit_about_span(context: &Context, name: &'static str, payload: Payload) {
    context.emit_to(Recipients::OfItsSpan, name, payload);
}

/// [`ErrorInfo::of_error`] with a name of the caller's choosing.
pub fn named_error(name: &'static str, error: &dyn Error) -> ErrorInfo {
    ErrorInfo::with_sources(name, &error, || error.source())
}

/// `event` under another span: a span's event gets a new parent, and a point event a new span.
pub fn moved_under(event: OwnedEvent, span: Option<SpanId>, remote: bool) -> OwnedEvent {
    event.moved_under(span, remote)
}
