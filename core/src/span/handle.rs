//! The owner's end of a span.
//!
//! Contexts share a span's node, but exactly one [`Span`] owns it, and only that can close it.
//! Closing turns the handle off, which is what makes a span close once.

use std::any::Any;
use std::fmt::{self, Display};
use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use super::context::Context;
use super::node::NodeRef;
use super::tally::{self, Change};
use super::traced::{Traced, fails_on_err, never_fails};
use super::{close, start};
use crate::event::Outcome;
use crate::ground::callback::is_muted;
use crate::payload::error_info::ErrorInfo;

/// What a handle still has to do.
#[derive(Clone, Copy, PartialEq, Eq)]
// A whole word leaves `Span` no padding, which would be copied in slow pieces.
#[repr(usize)]
pub(super) enum Role {
    /// Nothing: no one listened, or the span has closed.
    Off,
    /// The span makes no events, but passes its context on.
    Unrecorded,
    /// The span's trace is not sampled, so it makes an event only if it fails.
    Watched,
    /// A future's span before the first poll.
    Unstarted,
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
    /// Empty when the role is `Off`, so that dropping such a span is one comparison.
    pub(super) context: ManuallyDrop<Context>,
    pub(super) role: Role,
}

impl Span {
    pub(super) const OFF: Self = Self::new(Context::EMPTY, Role::Off);

    #[inline(always)]
    pub(super) const fn new(context: Context, role: Role) -> Self {
        Self { context: ManuallyDrop::new(context), role }
    }

    #[inline(always)]
    pub(super) const fn unrecorded(context: Context) -> Self {
        Self::new(context, Role::Unrecorded)
    }

    /// Makes a handle that is off carry `context`.
    #[cold]
    pub(super) fn pass_on(&mut self, context: &Context) {
        *self = Self::unrecorded(context.clone());
    }

    /// The context inside this span: the parent for its children, and the place to record and emit.
    pub fn context(&self) -> &Context {
        &self.context
    }

    /// Whether this span makes events. If not, as when no one listens, its context is its parent's.
    pub fn is_recording(&self) -> bool {
        self.is_open() && self.context.is_sampled()
    }

    /// Runs `f` inside this span, which stays open.
    pub fn run<R>(&self, f: impl FnOnce() -> R) -> R {
        self.context.run(f)
    }

    /// Closes the span as a success, unless an error was recorded.
    #[inline]
    pub fn finish(mut self) {
        self.close(Outcome::Ok, None);
    }

    /// Closes the span with `error`, named after its type.
    pub fn fail<E: Display + ?Sized>(mut self, error: &E) {
        let error = self.is_open().then(|| ErrorInfo::of(error));
        self.close(Outcome::Error, error);
    }

    /// Closes the span with an error of any name.
    pub fn fail_with(mut self, error: ErrorInfo) {
        self.close(Outcome::Error, Some(error));
    }

    /// Hands the span to a future, stream or iterator, with which it will close.
    pub fn cover<W, T>(self, work: W) -> Traced<W, T> {
        Traced::new(self, work, never_fails)
    }

    /// Like [`cover`](Self::cover), for work that gives `Result`s.
    pub fn try_cover<W, T, E: Display>(self, work: W) -> Traced<W, Result<T, E>> {
        Traced::new(self, work, fails_on_err)
    }

    /// Whether the span has yet to make its closing event.
    #[inline(always)]
    pub(crate) fn is_open(&self) -> bool {
        !matches!(self.role, Role::Off | Role::Unrecorded)
    }

    /// Runs one step of the span's work. A panic closes the span, and goes on.
    #[inline(always)]
    pub(crate) fn step<R>(&mut self, f: impl FnOnce() -> R) -> R {
        if self.role == Role::Off {
            return f();
        }
        self.closing_on_panic(|context| context.enter(f))
    }

    /// Lends `f` the context. If it panics, the span closes and the panic goes on.
    #[inline(always)]
    pub(super) fn closing_on_panic<R>(&mut self, f: impl FnOnce(&Context) -> R) -> R {
        let mut result = None;
        if let Err(panic) = catch_unwind(AssertUnwindSafe(|| result = Some(f(&self.context)))) {
            self.close_and_resume(panic);
        }
        result.expect("the work has run")
    }

    #[cold]
    fn close_and_resume(&mut self, panic: Box<dyn Any + Send>) -> ! {
        let error = self.is_open().then(|| ErrorInfo::panic(Some(&*panic)));
        self.close(Outcome::Panicked, error);
        resume_unwind(panic)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn start_if_unstarted(&mut self) {
        if self.role == Role::Unstarted && !is_muted() {
            self.role = Role::Started;
            start::start_own(&mut self.context);
        }
    }

    /// Closes the span by what `judge` makes of its work's result.
    #[inline(always)]
    pub(crate) fn conclude<T>(&mut self, result: &T, judge: impl FnOnce(&T) -> Option<ErrorInfo>) {
        if self.is_open() {
            let error = judge(result);
            self.close(if error.is_some() { Outcome::Error } else { Outcome::Ok }, error);
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn close(&mut self, outcome: Outcome, error: Option<ErrorInfo>) {
        if self.is_open() {
            self.role = Role::Off;
            let tally = tally::of(&self.context);
            close::close(&mut self.context, outcome, error);
            tally::tell(tally, Change::Closed);
        }
    }

    /// Closes a span whose work was dropped. One that never started stays silent, unless its
    /// context has gone elsewhere: what runs there will need a parent.
    pub(super) fn cancel(&mut self) {
        let unseen = |node: &NodeRef| node.start.get().is_none() && node.is_unique();
        if self.role == Role::Unstarted && self.context.node.as_ref().is_some_and(unseen) {
            self.role = Role::Unrecorded;
            tally::tell(tally::of(&self.context), Change::Closed);
        }
        self.close(Outcome::Cancelled, None);
    }

    #[inline(never)]
    fn abandon(&mut self) {
        if matches!(self.role, Role::Started | Role::Watched) && std::thread::panicking() {
            self.close(Outcome::Panicked, Some(ErrorInfo::panic(None)));
        }
        self.cancel();
        *self.context = Context::EMPTY;
    }
}

impl Drop for Span {
    #[inline(always)]
    fn drop(&mut self) {
        if self.role != Role::Off {
            self.abandon();
        }
    }
}

impl fmt::Debug for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Span").field(self.context()).finish()
    }
}
