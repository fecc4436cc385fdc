//! Work that carries a context with it, and no span of its own.

use std::pin::Pin;
use std::task::{self, Poll};

use futures_core::Stream;
use pin_project_lite::pin_project;

use super::context::Context;
use crate::payload::UserContext;

impl Context {
    /// Wraps a future, stream or iterator so that each step of it, and its drop, runs in this
    /// context.
    pub fn bind<W>(self, work: W) -> InContext<W> {
        InContext::new(self, work)
    }
}

/// [`run_with_context`](crate::run_with_context) for a future: the context covers the call of `f` and every poll.
pub fn run_with_context_async<W: Future>(
    context: impl Into<UserContext>,
    f: impl FnOnce() -> W,
) -> InContext<W> {
    let context = Context::current().with_user(context);
    let work = context.enter(f);
    context.bind(work)
}

pin_project! {
    /// A future, stream or iterator that runs in a [`Context`]. Made by [`Context::bind`].
    #[derive(Debug)]
    #[must_use = "it does nothing until it is awaited or iterated"]
    pub struct InContext<W> {
        context: Context,
        // `None` only while dropping.
        #[pin]
        work: Option<W>,
    }

    impl<W> PinnedDrop for InContext<W> {
        fn drop(this: Pin<&mut Self>) {
            let mut this = this.project();
            this.context.enter(|| this.work.set(None));
        }
    }
}

impl<W> InContext<W> {
    pub(super) fn new(context: Context, work: W) -> Self {
        Self { context, work: Some(work) }
    }

    #[inline]
    fn step<R>(self: Pin<&mut Self>, step: impl FnOnce(Pin<&mut W>) -> R) -> R {
        let this = self.project();
        let work = this.work.as_pin_mut().expect("present until dropped");
        this.context.run(|| step(work))
    }
}

impl<W: Future> Future for InContext<W> {
    type Output = W::Output;

    #[inline]
    fn poll(self: Pin<&mut Self>, task: &mut task::Context<'_>) -> Poll<W::Output> {
        self.step(|work| work.poll(task))
    }
}

impl<W: Stream> Stream for InContext<W> {
    type Item = W::Item;

    fn poll_next(self: Pin<&mut Self>, task: &mut task::Context<'_>) -> Poll<Option<W::Item>> {
        self.step(|work| work.poll_next(task))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.work.as_ref().map_or((0, None), W::size_hint)
    }
}

impl<W: Iterator> Iterator for InContext<W> {
    type Item = W::Item;

    fn next(&mut self) -> Option<W::Item> {
        self.context.run(|| self.work.as_mut()?.next())
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.work.as_ref().map_or((0, None), W::size_hint)
    }
}
