//! The owner's end of a span.
//!
//! Contexts share a span's node, but exactly one [`Span`] owns it, and only that can close it.
//! Closing turns the handle off, which is what makes a span close once.

use std::fmt;
use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use super::context::Context;
use super::node::NodeRef;
use super::{close, observer, panics, start};
use crate::event::Outcome;
use crate::ground::callback::is_muted;
use crate::payload::error_info::ErrorInfo;
use crate::payload::error_info::failure::Failure;
use crate::payload::error_info::panic::noted_so_far;

/// What a handle still has to do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    /// Nothing: no one listened, or the span has closed. Its context is empty.
    Off,
    /// The span makes no events, but passes its context on.
    PassingOn,
    /// A future's span before the first poll.
    Unstarted,
    /// It owes a close, whether or not it made a `start` event.
    Started,
    /// Started by a destructor during a panic, which is therefore not this span's.
    StartedWhilePanicking,
}

/// An open span, to finish by hand. Made by [`Operation::start`](crate::Operation::start).
///
/// It is never current by itself: use [`run`](Self::run), or bind its [`context`](Self::context) to
/// a future. Dropping it closes the span as cancelled, or as panicked during a panic.
#[must_use = "dropping a span closes it as cancelled: call `finish` or `fail`"]
pub struct Span {
    /// Empty once the span is off, so the drop has only the state to look at.
    context: ManuallyDrop<Context>,
    pub(super) state: State,
}

impl Span {
    pub(super) const OFF: Self = Self::new(Context::EMPTY, State::Off);

    #[inline]
    pub(super) const fn new(context: Context, state: State) -> Self {
        Self { context: ManuallyDrop::new(context), state }
    }

    pub(super) const fn passing_on(context: Context) -> Self {
        Self::new(context, State::PassingOn)
    }

    /// The context inside this span: the parent for its children, and the place to record and emit.
    #[inline]
    pub fn context(&self) -> &Context {
        &self.context
    }

    /// Whether this span is open, in a trace that is recorded. When no one listens it is not, and its context is
    /// its parent's.
    pub fn is_recording(&self) -> bool {
        self.is_open() && self.context.is_recording()
    }

    /// Runs `f` inside this span, which stays open.
    pub fn run<R>(&self, f: impl FnOnce() -> R) -> R {
        self.context.enter(f)
    }

    /// Closes the span as a success, unless an error was recorded.
    #[inline]
    pub fn finish(mut self) {
        self.close(Outcome::Ok, None);
    }

    /// Closes the span with `error`, named after its type.
    pub fn fail<E: Failure<How> + ?Sized, How>(mut self, error: &E) {
        let error = self.is_open().then(|| error.to_error_info());
        self.close(Outcome::Error, error);
    }

    /// Closes the span with an error of any name.
    pub fn fail_with(mut self, error: ErrorInfo) {
        self.close(Outcome::Error, Some(error));
    }

    /// Whether the span has yet to make its closing event.
    #[inline]
    pub(crate) fn is_open(&self) -> bool {
        !matches!(self.state, State::Off | State::PassingOn)
    }

    /// Runs one step of the span's work. A panic closes the span, and goes on.
    #[inline]
    pub(crate) fn step<R>(&mut self, f: impl FnOnce() -> R) -> R {
        if self.state == State::Off {
            return f();
        }
        let panics_before = noted_so_far();
        let result = catch_unwind(AssertUnwindSafe(|| self.context.enter(f))).unwrap_or_else(|panic| {
            let error = self.is_open().then(|| ErrorInfo::panic(Some(&*panic)));
            self.close(Outcome::Panicked, error);
            resume_unwind(panic)
        });
        if noted_so_far() != panics_before {
            panics::report(&self.context);
        }
        result
    }

    #[inline]
    pub(super) fn start_if_unstarted(&mut self) {
        if self.state == State::Unstarted && !is_muted() {
            self.state = State::Started;
            start::ensure_started(&self.context);
        }
    }

    /// Closes the span by what `judge` makes of its work's result.
    #[inline]
    pub(crate) fn conclude<T>(&mut self, result: &T, judge: impl FnOnce(&T) -> Option<ErrorInfo>) {
        if self.is_open() {
            let error = judge(result);
            self.close(if error.is_some() { Outcome::Error } else { Outcome::Ok }, error);
        }
    }

    #[inline]
    pub(super) fn close(&mut self, outcome: Outcome, error: Option<ErrorInfo>) {
        if self.is_open() {
            self.state = State::Off;
            close::close(std::mem::take(&mut *self.context), outcome, error);
        }
    }

    /// Closes a span whose work was dropped. One that never started stays silent, unless its
    /// context has gone elsewhere: what runs there will need a parent.
    pub(super) fn cancel(&mut self) {
        let is_unseen = |node: &NodeRef| node.start.get().is_none() && node.is_unique();
        if self.state == State::Unstarted && self.context.node.as_ref().is_some_and(is_unseen) {
            self.state = State::PassingOn;
            observer::closed(&self.context);
        }
        self.close(Outcome::Cancelled, None);
    }

    /// Closes the span if it is still open, and lets go of its context.
    fn release(&mut self) {
        if self.state == State::Started && std::thread::panicking() {
            self.close(Outcome::Panicked, Some(ErrorInfo::panic(None)));
        }
        self.cancel();
        *self.context = Context::EMPTY;
    }
}

impl Drop for Span {
    #[inline]
    fn drop(&mut self) {
        if self.state != State::Off {
            self.release();
        }
    }
}

impl fmt::Debug for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Span").field(self.context()).finish()
    }
}
