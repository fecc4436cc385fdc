//! A span's description, and the ways to run work in it. Each way opens the span, runs the work
//! through its handle, and closes it or hands it to a [`Traced`].

use std::fmt::{self, Display};
use std::mem::ManuallyDrop;
use std::sync::Arc;

use super::context::Context;
use super::extension::Extension;
use super::handle::{Role, Span};
use super::open::{Starts, open};
use super::traced::{Judge, Traced, fails_on_err, never_fails};
use crate::bus::registry::has_subscribers;
use crate::event::{Link, SpanKind};
use crate::ground::diagnostics::VALUES_CUT;
use crate::ground::limits::{FIELDS, MAX_NAME};
use crate::ground::rarely;
use crate::ground::spares::{self, Spares};
use crate::ground::text::Text;
use crate::payload::Payload;
use crate::payload::error_info::ErrorInfo;

/// Describes a span and then runs work in it: the general form under
/// [`trace_operation`](crate::trace_operation) and its kin.
///
/// The `try_` methods are for work that gives a `Result`, whose `Err` becomes the span's error.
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
pub struct Operation {
    pub(super) name: Text,
    pub(super) payload: Payload,
    pub(super) kind: Option<SpanKind>,
    pub(super) options: Option<Box<Options>>,
}

/// What few operations set. Boxed, so that the others stay cheap to move.
#[derive(Default)]
pub(super) struct Options {
    pub(super) parent: Option<Context>,
    pub(super) links: Vec<Link>,
    pub(super) extension: Option<Arc<dyn Extension>>,
}

thread_local! {
    static SPARE_OPTIONS: Spares<Box<Options>> = const { Spares::new() };
}

impl Options {
    #[inline]
    fn spare() -> Box<Self> {
        spares::take(&SPARE_OPTIONS).unwrap_or_default()
    }

    /// Keeps the box for another operation. Its parts must have been taken.
    pub(super) fn recycle(self: Box<Self>) {
        debug_assert!(self.parent.is_none() && self.links.is_empty() && self.extension.is_none());
        spares::keep(&SPARE_OPTIONS, self);
    }
}

impl Operation {
    /// An operation of this name, under the current context.
    #[inline(always)]
    pub fn new(name: impl Into<Text>) -> Self {
        Self { name: name.into().within(MAX_NAME), payload: Payload::new(), kind: None, options: None }
    }

    /// Adds fields.
    #[inline]
    pub fn payload(mut self, payload: impl Into<Payload>) -> Self {
        if has_subscribers() {
            self.payload.merge(payload.into());
        }
        self
    }

    /// Sets the span's kind.
    #[inline]
    pub fn kind(mut self, kind: SpanKind) -> Self {
        self.kind = Some(kind);
        self
    }

    /// Takes the parent span and the user context from `parent`, not from the current context.
    #[inline]
    pub fn parent(mut self, parent: Context) -> Self {
        self.options.get_or_insert_with(Options::spare).parent = Some(parent);
        self
    }

    /// Links to the span of `other`, if it has one.
    pub fn link(mut self, other: &Context) -> Self {
        if let Some((trace_id, span_id)) = other.trace_id().zip(other.span_id()) {
            let links = &mut self.options.get_or_insert_with(Options::spare).links;
            if links.len() < FIELDS.get() {
                links.push(Link { trace_id, span_id });
            } else {
                VALUES_CUT.add();
            }
        }
        self
    }

    /// Keeps `extension` with the span, in the place of any other.
    #[inline]
    pub fn extension(mut self, extension: Arc<impl Extension>) -> Self {
        self.options.get_or_insert_with(Options::spare).extension = Some(extension);
        self
    }

    /// Starts the span, to be finished by hand.
    pub fn start(self) -> Span {
        let mut span = Span::OFF;
        self.open(Starts::Now, &mut span);
        match span.role {
            // The handle's context is used by hand, so it has to be right with no one listening.
            Role::Off => span = Span::unrecorded(Context::current()),
            Role::Started if std::thread::panicking() => span.role = Role::StartedWhilePanicking,
            Role::Watched if std::thread::panicking() => span.role = Role::StartedWhilePanicking,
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
    pub fn try_run<T, E: Display>(self, f: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
        self.run_judged(f, fails_on_err)
    }

    /// Calls `f` now, and runs its future in the span, which starts at the first poll.
    #[inline]
    pub fn run_async<W: Future>(self, f: impl FnOnce() -> W) -> Traced<W, W::Output> {
        self.future_judged(f, never_fails)
    }

    /// Like [`run_async`](Self::run_async); the span fails if the future does.
    #[inline]
    pub fn try_run_async<W, T, E>(self, f: impl FnOnce() -> W) -> Traced<W, Result<T, E>>
    where
        W: Future<Output = Result<T, E>>,
        E: Display,
    {
        self.future_judged(f, fails_on_err)
    }

    /// Starts the span and calls `f`. The span lasts until the stream or iterator that `f` returns
    /// is exhausted or dropped.
    pub fn run_each<W, T>(self, f: impl FnOnce() -> W) -> Traced<W, T> {
        let (work, span) = self.run_open(f);
        span.cover(work)
    }

    /// Like [`run_each`](Self::run_each); the span fails if any item is an `Err`, with the last one.
    pub fn try_run_each<W, T, E: Display>(self, f: impl FnOnce() -> W) -> Traced<W, Result<T, E>> {
        let (work, span) = self.run_open(f);
        span.try_cover(work)
    }

    #[inline(always)]
    pub(crate) fn run_open<T>(self, f: impl FnOnce() -> T) -> (T, Span) {
        let mut span = Span::OFF;
        self.open(Starts::Now, &mut span);
        (span.step(f), span)
    }

    #[inline(always)]
    pub(crate) fn run_judged<T>(
        self,
        f: impl FnOnce() -> T,
        judge: impl FnOnce(&T) -> Option<ErrorInfo>,
    ) -> T {
        let mut span = Span::OFF;
        self.open(Starts::Now, &mut span);
        let result = span.step(f);
        span.conclude(&result, judge);
        result
    }

    #[inline(always)]
    pub(crate) fn future_judged<W: Future>(
        self,
        f: impl FnOnce() -> W,
        judge: Judge<W::Output>,
    ) -> Traced<W, W::Output> {
        Traced::build(|span| self.open(Starts::WhenPolled, span), f, judge)
    }

    /// Fills in `span`, which is off.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn open(self, starts: Starts, span: &mut Span) {
        let mut operation = ManuallyDrop::new(self);
        if has_subscribers() {
            open(&mut operation, starts, span);
        } else if let Some(parent) = operation.options.as_ref().and_then(|options| options.parent.as_ref()) {
            span.pass_on(parent);
        }
        // Most often nothing is left to free, and testing for that is cheaper than a call of `drop`.
        if rarely(
            operation.name.is_on_heap() || operation.payload.is_allocated() || operation.options.is_some(),
        ) {
            drop(ManuallyDrop::into_inner(operation));
        }
    }
}

impl fmt::Debug for Operation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Operation")
            .field("name", &self.name)
            .field("payload", &self.payload)
            .finish_non_exhaustive()
    }
}
