//! Panics that fail no span, and so become a point event.
//!
//! A panic in a span closes that span as it unwinds. One outside any span is reported as it begins. In between
//! is work that was only given a span's context, as a spawned task is: that is reported as it leaves the context.
//! One that is caught inside a span is reported as the span's work returns.

use super::context::Context;
use super::current::with_held;
use super::inside::Recipients;
use super::quotes::without_quotes;
use crate::ground::source::Source;
use crate::payload::Payload;
use crate::payload::error_info::panic::{note, take_unreported};

/// The name of the point event.
pub const PANIC_EVENT: &str = "panic";

/// For the panic hook. `must_report` says that the panic cannot wait for a span to tell of it.
pub fn panic_began(message: &str, location: &str, stack: &str, must_report: bool) {
    note(message, location, stack);
    let context = Context::current();
    if must_report || !is_in_a_span() || context.is_untraced() {
        report(&context);
    }
}

/// Runs `f`, which enters `context`, and reports a panic that leaves it with no span around.
#[inline]
pub(super) fn watch<R>(context: &Context, f: impl FnOnce() -> R) -> R {
    struct Unwinding<'a>(&'a Context);

    impl Drop for Unwinding<'_> {
        fn drop(&mut self) {
            if !is_in_a_span() {
                report(self.0);
            }
        }
    }

    let unwinding = Unwinding(context);
    let result = f();
    std::mem::forget(unwinding);
    result
}

fn is_in_a_span() -> bool {
    with_held(|held| held.node.as_ref().is_some_and(|node| !node.is_remote()))
}

/// Makes the event for the last panic, unless one has told of it or the context is untraced.
#[cold]
pub(super) fn report(context: &Context) {
    let Some(error) = take_unreported().filter(|_| !context.is_untraced()) else { return };
    let error = without_quotes(&error, context);
    let mut payload = Payload::new();
    payload.insert("level", "error");
    payload.insert("message", error.message());
    payload.insert("location", &error.location());
    payload.insert("stack", &error.stack());
    context.emit_to(Recipients::All, |_| Source::UNKNOWN, PANIC_EVENT, payload);
}
