//! A panic as an error.
//!
//! What unwinds is only the panic's message. Where it began is told to the panic hook alone, which
//! this crate leaves untouched. The sinks' hook leaves a [`note`] for the spans on the way up.

use std::any::Any;
use std::cell::{Cell, RefCell};

use super::ErrorInfo;
use crate::ground::limits::MAX_NAME;
use crate::ground::source::without_build_folders;
use crate::ground::text::Text;
use crate::privacy::policy::with_policy;
use crate::privacy::scrub::scrub_debug;

const MAX_STACK_BYTES: usize = 16 << 10;

struct Note {
    error: ErrorInfo,
    /// Whether any event has told of it.
    is_reported: bool,
}

thread_local! {
    /// This thread's last panic that was noted.
    static LAST: RefCell<Option<Note>> = const { RefCell::new(None) };
    static NOTED: Cell<u32> = const { Cell::new(0) };
}

/// A number that changes with each panic that this thread notes.
#[inline]
pub(crate) fn noted_so_far() -> u32 {
    NOTED.get()
}

/// `unwrap` prints an error's `Debug` form, with all its fields.
fn with_message(message: &str) -> ErrorInfo {
    let bounded = ErrorInfo::new("panic", message);
    ErrorInfo::new("panic", scrub_debug(bounded.message()))
}

/// Notes the panic that this thread is beginning. A policy that drops messages leaves only the name.
pub(crate) fn note(message: &str, location: &str, stack: &str) {
    NOTED.set(NOTED.get().wrapping_add(1));
    let mut error = with_message(message);
    if with_policy(|policy| policy.error_messages) {
        error.0.location = Text::bounded(without_build_folders(location), MAX_NAME);
        error.0.stack = Text::bounded(stack, MAX_STACK_BYTES);
    }
    // A thread that is ending has no span left to tell.
    let _ = LAST.try_with(|last| last.replace(Some(Note { error, is_reported: false })));
}

/// The noted panic, if it `fits`. It then counts as reported.
fn report_if(fits: impl FnOnce(&Note) -> bool) -> Option<ErrorInfo> {
    let report = |last: &RefCell<Option<Note>>| {
        let mut last = last.borrow_mut();
        let note = last.as_mut().filter(|note| fits(note))?;
        note.is_reported = true;
        Some(note.error.clone())
    };
    LAST.try_with(report).ok()?
}

/// The noted panic, unless an event has told of it.
pub(crate) fn take_unreported() -> Option<ErrorInfo> {
    report_if(|note| !note.is_reported)
}

impl ErrorInfo {
    /// The panic that is unwinding. A destructor that runs meanwhile has no `payload` to give.
    #[cold]
    pub(crate) fn panic(payload: Option<&(dyn Any + Send)>) -> Self {
        let error = with_message(payload.and_then(message).unwrap_or_default());
        // `resume_unwind` calls no hook, so the note can be of an earlier panic.
        report_if(|note| payload.is_none() || note.error == error).unwrap_or(error)
    }
}

fn message(payload: &(dyn Any + Send)) -> Option<&str> {
    let literal = payload.downcast_ref::<&str>().copied();
    literal.or_else(|| payload.downcast_ref::<String>().map(String::as_str))
}
