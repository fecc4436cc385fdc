//! A span's insides, for the typed layer, the bridges and the adapters.

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

pub use crate::ground::source::{identity as source_identity, source_at};
pub use crate::span::current::with_current;
pub use crate::span::extension::Extension;
use crate::span::inside::Recipients;
pub use crate::span::observer::SpanObserver;
pub use crate::span::operation::EXPECTED;
pub use crate::span::panics::{PANIC_EVENT, panic_began};
use crate::span::traced::{fails_on_err, never_fails};
pub use crate::span::unstarted::{Unstarted, unstarted};
use crate::{
    Context, ErrorInfo, Failure, Operation, OwnedEvent, Payload, Source, Span, SpanId, Text, Traced, Value,
};

/// `operation`, with `extension` kept beside its span in the place of any other.
#[inline]
pub fn with_extension(operation: Operation, extension: Arc<impl Extension>) -> Operation {
    operation.with_options(|options| options.extension = Some(extension))
}

/// `operation` with no source, for an integration: a place in spanbus's own code would tell its user nothing.
pub fn without_source(operation: Operation) -> Operation {
    operation.without_location()
}

/// `operation`, made at the place that a bridge was told.
pub fn with_source(operation: Operation, source: Source) -> Operation {
    operation.with_options(|options| options.source = Some(source))
}

/// Whether the context's span is that of a function which has `tracing`'s attribute at this place.
pub fn is_instrumented_at(context: &Context, file: &str, line: u32) -> bool {
    context.is_instrumented_at(file, line)
}

/// Hands an open span to a future, stream or iterator, with which it will close.
pub fn cover<W, T>(span: Span, work: W) -> Traced<W, T> {
    Traced::new(span, work, never_fails)
}

/// Like [`cover`], for work that gives `Result`s.
pub fn try_cover<W, T, E: Failure<How>, How>(span: Span, work: W) -> Traced<W, Result<T, E>> {
    Traced::new(span, work, fails_on_err)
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
    context.add_fingerprints(payload.fingerprints());
}

/// [`Context::emit`] for an event that is about the context's span, and so is left out with it.
pub fn emit_about_span(context: &Context, name: &'static str, payload: Payload) {
    context.emit_to(Recipients::OfItsSpan, |_| Source::UNKNOWN, name, payload);
}

/// [`Context::emit`] for a bridge or an integration. The default `source` is none.
pub fn emit_from(source: Source, context: &Context, name: impl Into<Text>, payload: Payload) {
    context.emit_to(Recipients::All, |_| source, name, payload);
}

/// A point event that a sink makes about the open span of `start`: `fields`, and after them the span's own.
pub fn event_about(start: &OwnedEvent, name: &'static str, age: Duration, fields: Payload) -> OwnedEvent {
    start.point_event_after(age, name, fields)
}

/// [`ErrorInfo::of_error`] with a name of the caller's choosing.
pub fn named_error(name: &'static str, error: &dyn Error) -> ErrorInfo {
    ErrorInfo::with_sources(name, &error, || error.source())
}

/// `event` under another span: a span's event gets a new parent, and a point event a new span.
pub fn moved_under(event: OwnedEvent, span: Option<SpanId>, remote: bool) -> OwnedEvent {
    event.moved_under(span, remote)
}

/// Writes the fields of `event` into a JSON object that has others too.
///
/// # Errors
/// Those of `map`.
pub fn serialize_fields<M: serde::ser::SerializeMap>(
    event: &OwnedEvent,
    map: &mut M,
) -> Result<(), M::Error> {
    event.serialize_fields(map)
}
