//! Runs other people's code without letting it trace or unwind into the program.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::diagnostics::{CALLBACK_PANICS, Diagnostic, diagnose};
use crate::context::current::mute;
use crate::data::error_info::panic_message;

/// Runs `f` so that it emits nothing. A panic is counted, blamed on `what`, and gives `None`.
///
/// This is how spanbus calls listeners and hooks, and how a sink should call its user's code.
#[inline]
pub fn isolate<R>(what: &'static str, f: impl FnOnce() -> R) -> Option<R> {
    mute(|| catch(what, f))
}

#[inline]
pub(crate) fn catch<R>(what: &'static str, f: impl FnOnce() -> R) -> Option<R> {
    catch_unwind(AssertUnwindSafe(f)).map_err(|payload| caught(what, payload)).ok()
}

#[cold]
fn caught(what: &'static str, payload: Box<dyn Any + Send>) {
    let count = CALLBACK_PANICS.add();
    // The 1st, 10th, 100th …: a listener that always panics must not flood the log.
    if count == 10u64.pow(count.ilog10()) {
        let error = crate::ErrorInfo::new("panic", panic_message(&*payload).unwrap_or_default());
        diagnose(Diagnostic::warning("spanbus", format!("caught in {what} ({count} so far): {error}")));
    }
    discard(payload);
}

/// A panic's payload can panic as it drops.
pub(crate) fn discard(payload: Box<dyn Any + Send>) {
    if let Err(again) = catch_unwind(AssertUnwindSafe(|| drop(payload))) {
        std::mem::forget(again);
    }
}
