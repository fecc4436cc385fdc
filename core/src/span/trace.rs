//! The four short forms of [`Operation`].

use futures_core::Stream;

use super::handle::Span;
use super::operation::Operation;
use super::traced::{Traced, fails_on_err};
use crate::bus::registry::has_subscribers;
use crate::ground::text::Text;
use crate::payload::Payload;
use crate::payload::error_info::failure::Failure;

#[inline]
#[track_caller]
fn operation(name: impl Into<Text>, payload: impl Into<Payload>) -> Operation {
    let mut operation = Operation::new(name);
    operation.0.payload = payload.into();
    operation
}

/// Runs `f` in a span: emits `start`, then `end` or `error`, and returns the result untouched.
///
/// ```
/// use spanbus::{payload, trace_operation};
///
/// let port = trace_operation("config.parse", payload! { "key" => "port" }, || "80".parse::<u16>());
/// assert_eq!(port, Ok(80));
/// ```
///
/// # Errors
/// Those of `f`.
#[inline(always)] // With no subscriber, a call of its own would be most of the cost.
#[track_caller]
pub fn trace_operation<T, E: Failure<How>, How>(
    name: impl Into<Text>,
    payload: impl Into<Payload>,
    f: impl FnOnce() -> Result<T, E>,
) -> Result<T, E> {
    if has_subscribers() {
        return operation(name, payload).run_judged(f, fails_on_err);
    }
    // Here the compiler still knows that the payload is empty. After `f` it would test again.
    drop((name, payload));
    f()
}

/// [`trace_operation`] for a future.
///
/// The parent is the context of this call, wherever the future is polled later. The span starts at
/// the first poll, so a future that is never polled emits nothing.
///
/// `f` is called at once. If it emits something or passes its context on, the span starts even without a poll, so
/// that its children have a parent. A future that is dropped early closes as cancelled.
#[inline]
#[track_caller]
pub fn trace_operation_async<W, T, E, How>(
    name: impl Into<Text>,
    payload: impl Into<Payload>,
    f: impl FnOnce() -> W,
) -> Traced<W, Result<T, E>>
where
    W: Future<Output = Result<T, E>>,
    E: Failure<How>,
{
    if has_subscribers() {
        return operation(name, payload).future_judged(f, fails_on_err);
    }
    // As in `trace_operation`: after `f`, the compiler would test again whether the payload is empty.
    drop((name, payload));
    Traced::new(Span::OFF, f(), fails_on_err)
}

/// Traces the stream that `f` returns, from now until it is exhausted or dropped. An `Err` item
/// makes the span end in `error`.
/// It does not stop the stream, and the span closes with the last such item.
#[track_caller]
pub fn trace_stream<W, T, E, How>(
    name: impl Into<Text>,
    payload: impl Into<Payload>,
    f: impl FnOnce() -> W,
) -> Traced<W, Result<T, E>>
where
    W: Stream<Item = Result<T, E>>,
    E: Failure<How>,
{
    Operation::new(name).payload(payload).try_run_each(f)
}

/// [`trace_stream`] for an iterator.
#[track_caller]
pub fn trace_iter<W, T, E, How>(
    name: impl Into<Text>,
    payload: impl Into<Payload>,
    f: impl FnOnce() -> W,
) -> Traced<W::IntoIter, Result<T, E>>
where
    W: IntoIterator<Item = Result<T, E>>,
    E: Failure<How>,
{
    Operation::new(name).payload(payload).try_run_each(|| f().into_iter())
}
