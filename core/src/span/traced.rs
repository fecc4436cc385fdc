//! A span that belongs to a future, stream or iterator.
//!
//! Each poll or item runs in the span's context. The span closes when the work finishes or is dropped.

use std::fmt;
use std::pin::Pin;
use std::task::{self, Poll, ready};

use futures_core::{FusedStream, Stream};
use pin_project_lite::pin_project;

use super::extension::notify;
use super::handle::{Span, State};
use crate::event::Outcome;
use crate::payload::error_info::ErrorInfo;
use crate::payload::error_info::failure::Failure;

/// Says whether a result or item is a failure.
pub(crate) type Judge<T> = fn(&T) -> Option<ErrorInfo>;

#[inline]
pub(crate) fn never_fails<T>(_: &T) -> Option<ErrorInfo> {
    None
}

#[inline]
pub(crate) fn fails_on_err<T, E: Failure<How>, How>(result: &Result<T, E>) -> Option<ErrorInfo> {
    result.as_ref().err().map(E::to_error_info)
}

const HAS_WORK: &str = "the work is there until the drop";

pin_project! {
    /// A future, stream or iterator `W` of `T`s, inside a span that closes when it is finished or
    /// dropped. It is `Send` if `W` is.
    #[must_use = "it does nothing until it is awaited or iterated"]
    pub struct Traced<W, T> {
        // `None` only while this is being dropped.
        #[pin]
        work: Option<W>,
        span: Span,
        judge: Judge<T>,
    }

    impl<W, T> PinnedDrop for Traced<W, T> {
        #[inline]
        fn drop(this: Pin<&mut Self>) {
            if this.span.state != State::Off {
                this.abandon();
            }
        }
    }
}

impl<W, T> Traced<W, T> {
    #[inline]
    pub(crate) fn new(span: Span, work: W, judge: Judge<T>) -> Self {
        Self { work: Some(work), span, judge }
    }

    #[inline]
    fn step<R>(self: Pin<&mut Self>, step: impl FnOnce(Pin<&mut W>) -> R) -> R {
        let this = self.project();
        let work = this.work.as_pin_mut().expect(HAS_WORK);
        this.span.start_if_unstarted();
        this.span.step(|| step(work))
    }

    /// The work goes first, so that children close before their parent.
    #[cold]
    fn abandon(self: Pin<&mut Self>) {
        let mut this = self.project();
        this.span.step(|| this.work.set(None));
        this.span.cancel();
    }

    fn next_with(&mut self, next: impl FnOnce(&mut W) -> Option<T>) -> Option<T> {
        let item = self.span.step(|| next(self.work.as_mut()?));
        observe(&mut self.span, self.judge, item)
    }
}

impl<W: Future<Output = T>, T> Traced<W, T> {
    #[inline(never)] // Keeps `poll` small enough to be inlined.
    fn poll_in_span(mut self: Pin<&mut Self>, task: &mut task::Context<'_>) -> Poll<T> {
        let result = ready!(self.as_mut().step(|work| work.poll(task)));
        let this = self.project();
        this.span.conclude(&result, *this.judge);
        Poll::Ready(result)
    }

    /// Polls the future, and gives up the span, still open, with its result.
    pub(crate) fn poll_open(mut self: Pin<&mut Self>, task: &mut task::Context<'_>) -> Poll<(T, Span)> {
        let result = ready!(self.as_mut().step(|work| work.poll(task)));
        Poll::Ready((result, std::mem::replace(self.project().span, Span::OFF)))
    }
}

/// A failed item does not end the span: more may follow.
fn observe<T>(span: &mut Span, judge: Judge<T>, item: Option<T>) -> Option<T> {
    match &item {
        Some(item) if span.is_open() => {
            notify(span.context(), |extension| extension.on_item());
            if let Some(error) = judge(item) {
                span.context().record_error(error);
            }
        }
        Some(_) => {}
        None => span.close(Outcome::Ok, None),
    }
    item
}

impl<W: Future<Output = T>, T> Future for Traced<W, T> {
    type Output = T;

    #[inline]
    fn poll(self: Pin<&mut Self>, task: &mut task::Context<'_>) -> Poll<T> {
        // With no subscriber, this saves a fifth of the instructions.
        if self.span.state == State::Off {
            return self.project().work.as_pin_mut().expect(HAS_WORK).poll(task);
        }
        self.poll_in_span(task)
    }
}

impl<W: Stream<Item = T>, T> Stream for Traced<W, T> {
    type Item = T;

    fn poll_next(mut self: Pin<&mut Self>, task: &mut task::Context<'_>) -> Poll<Option<T>> {
        let item = ready!(self.as_mut().step(|work| work.poll_next(task)));
        let this = self.project();
        Poll::Ready(observe(this.span, *this.judge, item))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.work.as_ref().map_or((0, None), W::size_hint)
    }
}

impl<W: FusedStream<Item = T>, T> FusedStream for Traced<W, T> {
    fn is_terminated(&self) -> bool {
        !self.span.is_open() && self.work.as_ref().is_none_or(W::is_terminated)
    }
}

impl<W: Iterator<Item = T>, T> Iterator for Traced<W, T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        self.next_with(W::next)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.work.as_ref().map_or((0, None), W::size_hint)
    }
}

impl<W: DoubleEndedIterator<Item = T>, T> DoubleEndedIterator for Traced<W, T> {
    fn next_back(&mut self) -> Option<T> {
        self.next_with(W::next_back)
    }
}

impl<W: ExactSizeIterator<Item = T>, T> ExactSizeIterator for Traced<W, T> {}

impl<W: std::iter::FusedIterator<Item = T>, T> std::iter::FusedIterator for Traced<W, T> {}

impl<W, T> fmt::Debug for Traced<W, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Traced").field("span", &self.span).finish_non_exhaustive()
    }
}
