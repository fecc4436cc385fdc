//! A span's description, and the ways to run work in it. Each way opens the span, runs the work
//! through its handle, and closes it or hands it to a [`Traced`].

use std::fmt;
use std::panic::Location;

use super::context::Context;
use super::handle::{Span, State};
use super::open::{Description, Options, open};
use super::traced::{Judge, Traced, fails_on_err, never_fails};
use crate::bus::registry::has_subscribers;
use crate::event::SpanKind;
use crate::ground::limits::MAX_NAME;
use crate::ground::text::Text;
use crate::payload::Payload;
use crate::payload::error_info::ErrorInfo;
use crate::payload::error_info::failure::Failure;
use crate::value::key::Key;

/// The field that is `true` on a span whose failure should wake no one.
pub const EXPECTED: &str = "error.expected";

/// Describes a span and then runs work in it: the general form under
/// [`trace_operation`](crate::trace_operation) and its kin.
///
/// The `try_` methods are for work that gives a `Result`, whose `Err` becomes the span's error.
///
/// Put `#[track_caller]` on a function that makes an operation for its caller, and the source is that caller's.
///
/// ```
/// use spanbus::{Operation, SpanKind, payload};
///
/// let rows = Operation::new("db.query")
///     .kind(SpanKind::Client)
///     .payload(payload! { "table" => "users" })
///     .run(|| 3);
/// assert_eq!(rows, 3);
/// ```
#[must_use = "an operation does nothing until it is run or started"]
pub struct Operation(pub(super) Description);

impl Operation {
    /// An operation of this name, under the current context.
    #[inline]
    #[track_caller]
    pub fn new(name: impl Into<Text>) -> Self {
        Self(Description {
            name: name.into().within(MAX_NAME),
            payload: Payload::new(),
            location: Some(Location::caller()),
            options: None,
        })
    }

    /// Adds fields.
    #[inline]
    pub fn payload(mut self, payload: impl Into<Payload>) -> Self {
        if has_subscribers() {
            self.0.payload.merge(payload.into());
        }
        self
    }

    /// Sets the span's kind.
    #[inline]
    pub fn kind(mut self, kind: SpanKind) -> Self {
        if has_subscribers() {
            self.0.options.get_or_insert_default().kind = Some(kind);
        }
        self
    }

    /// Takes the parent span and the user context from `parent`, not from the current context.
    #[inline]
    pub fn parent(mut self, parent: Context) -> Self {
        self.0.options.get_or_insert_default().parent = Some(parent);
        self
    }

    /// Links to the span of `other`, if it has one.
    pub fn link(self, other: &Context) -> Self {
        self.with_options(|options| other.add_link_to(&mut options.links))
    }

    /// Says that this operation fails in the usual run of things, as a cache or a first attempt does. Its span still
    /// fails, and has the field `error.expected`, but Sentry gets no event unless an operation above fails too.
    pub fn expect_failures(self) -> Self {
        let mut mark = Payload::new();
        if has_subscribers() {
            mark.insert(const { Key::from_static(EXPECTED) }, &true);
        }
        self.payload(mark)
    }

    #[inline]
    pub(crate) fn with_options(mut self, change: impl FnOnce(&mut Options)) -> Self {
        change(self.0.options.get_or_insert_default());
        self
    }

    pub(crate) fn without_location(mut self) -> Self {
        self.0.location = None;
        self
    }

    /// Starts the span, to be finished by hand.
    pub fn start(self) -> Span {
        let mut span = self.open();
        span.start_if_unstarted();
        match span.state {
            // The handle's context is used by hand, so it has to be right with no one listening.
            State::Off => span = Span::passing_on(Context::current()),
            State::Started if std::thread::panicking() => span.state = State::StartedWhilePanicking,
            _ => {}
        }
        span
    }

    /// Runs `f` in the span.
    #[inline]
    pub fn run<T>(self, f: impl FnOnce() -> T) -> T {
        self.run_judged(f, never_fails)
    }

    /// Runs `f` in the span, which fails if `f` does.
    #[inline]
    pub fn try_run<T, E: Failure<How>, How>(self, f: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
        self.run_judged(f, fails_on_err)
    }

    /// Calls `f` now, and runs its future in the span, which starts at the first poll.
    #[inline]
    pub fn run_async<W: Future>(self, f: impl FnOnce() -> W) -> Traced<W, W::Output> {
        self.future_judged(f, never_fails)
    }

    /// Like [`run_async`](Self::run_async); the span fails if the future does.
    #[inline]
    pub fn try_run_async<W, T, E, How>(self, f: impl FnOnce() -> W) -> Traced<W, Result<T, E>>
    where
        W: Future<Output = Result<T, E>>,
        E: Failure<How>,
    {
        self.future_judged(f, fails_on_err)
    }

    /// Starts the span and calls `f`. The span lasts until the stream or iterator that `f` returns
    /// is exhausted or dropped.
    pub fn run_each<W, T>(self, f: impl FnOnce() -> W) -> Traced<W, T> {
        let (work, span) = self.run_open(f);
        Traced::new(span, work, never_fails)
    }

    /// Like [`run_each`](Self::run_each); the span fails if any item is an `Err`, with the last one.
    pub fn try_run_each<W, T, E: Failure<How>, How>(self, f: impl FnOnce() -> W) -> Traced<W, Result<T, E>> {
        let (work, span) = self.run_open(f);
        Traced::new(span, work, fails_on_err)
    }

    /// Starts the span, runs `f` in it, and leaves it open.
    #[inline]
    pub(crate) fn run_open<T>(self, f: impl FnOnce() -> T) -> (T, Span) {
        let mut span = self.open();
        span.start_if_unstarted();
        (span.step(f), span)
    }

    #[inline]
    pub(crate) fn run_judged<T>(
        self,
        f: impl FnOnce() -> T,
        judge: impl FnOnce(&T) -> Option<ErrorInfo>,
    ) -> T {
        let (result, mut span) = self.run_open(f);
        span.conclude(&result, judge);
        result
    }

    #[inline]
    pub(crate) fn future_judged<W: Future>(
        self,
        f: impl FnOnce() -> W,
        judge: Judge<W::Output>,
    ) -> Traced<W, W::Output> {
        let mut span = self.open();
        let work = span.step(f);
        Traced::new(span, work, judge)
    }

    #[inline(always)] // Saves 25 instructions a span, which go on moving the operation.
    fn open(self) -> Span {
        if has_subscribers() {
            return open(self.0);
        }
        self.0.options.and_then(|options| options.parent).map_or(Span::OFF, Span::passing_on)
    }
}

impl fmt::Debug for Operation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Operation")
            .field("name", &self.0.name)
            .field("payload", &self.0.payload)
            .finish_non_exhaustive()
    }
}
