//! A panic as an error.
//!
//! What unwinds is only the panic's message. Where it began is told to the panic hook alone, which
//! this crate leaves untouched. A sink that has a hook leaves a [`note`] for the spans on the way up.

use std::any::Any;
use std::cell::Cell;

use super::ErrorInfo;
use crate::ground::limits::MAX_NAME;
use crate::ground::text::Text;
use crate::privacy::policy::with_policy;

const MAX_STACK_BYTES: usize = 16 << 10;

thread_local! {
    /// This thread's last panic that was noted.
    static LAST: Cell<Option<ErrorInfo>> = const { Cell::new(None) };
}

/// Notes the panic that this thread is beginning. A policy that drops messages leaves only the name.
pub fn note(message: &str, location: &str, stack: &str) {
    let mut error = ErrorInfo::new("panic", message);
    if with_policy(|policy| policy.error_messages) {
        error.0.location = Text::bounded(location, MAX_NAME);
        error.0.stack = Text::bounded(stack, MAX_STACK_BYTES);
    }
    // A thread that is ending has no span left to tell.
    let _ = LAST.try_with(|last| last.set(Some(error)));
}

impl ErrorInfo {
    /// The panic that is unwinding. A destructor that runs meanwhile has no `payload` to give.
    #[cold]
    pub(crate) fn panic(payload: Option<&(dyn Any + Send)>) -> Self {
        let error = Self::new("panic", payload.and_then(message).unwrap_or_default());
        let noted = LAST.try_with(|last| {
            let noted = last.take();
            last.set(noted.clone());
            noted
        });
        // `resume_unwind` calls no hook, so the note can be of an earlier panic.
        noted.ok().flatten().filter(|noted| payload.is_none() || *noted == error).unwrap_or(error)
    }
}

fn message(payload: &(dyn Any + Send)) -> Option<&str> {
    let literal = payload.downcast_ref::<&str>().copied();
    literal.or_else(|| payload.downcast_ref::<String>().map(String::as_str))
}
