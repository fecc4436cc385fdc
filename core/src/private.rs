//! What the macros expand to. It is not part of the API.

use std::any::type_name;
use std::error::Error;
use std::fmt::Display;
use std::ops::Deref;

pub use futures_core::Stream;
pub use inventory::submit;

pub use crate::ground::source::{Module, StatedLibrary};
use crate::payload::error_info::ErrorInfo;
use crate::payload::error_info::name::short_name;
pub use crate::payload::literal::{Literal, distinct};
pub use crate::payload::to_value::Constant;
use crate::payload::{Payload, UserContext};
use crate::span::handle::Span;
use crate::span::operation::Operation;
use crate::span::traced::{Judge, Traced};

#[inline]
pub const fn written_in(mut payload: Payload, module: &'static Module) -> Payload {
    payload.module = Some(module);
    payload
}

/// For a function that also has `tracing`'s `#[instrument]`, at this line.
pub fn instrumented_at(operation: Operation, line: u32) -> Operation {
    operation.with_options(|options| options.instrumented_at = Some(line))
}

pub fn user_context(payload: Payload) -> UserContext {
    UserContext(payload)
}

#[inline]
pub fn run<T>(operation: Operation, f: impl FnOnce() -> T, judge: Judge<T>) -> T {
    operation.run_judged(f, judge)
}

#[inline]
pub fn run_async<W: Future>(
    operation: Operation,
    f: impl FnOnce() -> W,
    judge: Judge<W::Output>,
) -> Traced<W, W::Output> {
    operation.future_judged(f, judge)
}

/// Runs `f` and leaves the span open, for a result that holds a stream or iterator.
pub fn run_open<T>(operation: Operation, f: impl FnOnce() -> T) -> (T, Span) {
    operation.run_open(f)
}

pub fn run_open_async<W: Future>(operation: Operation, work: W) -> impl Future<Output = (W::Output, Span)> {
    let traced = operation.run_async(|| work);
    async move {
        let mut traced = std::pin::pin!(traced);
        std::future::poll_fn(|task| traced.as_mut().poll_open(task)).await
    }
}

pub fn conclude<T>(mut span: Span, result: &T, judge: Judge<T>) {
    span.conclude(result, judge);
}

pub fn cover_iterator<W: Iterator>(span: Span, work: W, judge: Judge<W::Item>) -> Traced<W, W::Item> {
    Traced::new(span, work, judge)
}

pub fn cover_stream<W: Stream>(span: Span, work: W, judge: Judge<W::Item>) -> Traced<W, W::Item> {
    Traced::new(span, work, judge)
}

/// Tells a `Result` from other values by its type, so that an alias makes no difference.
/// `(&&&&&Probe(value)).failure()` finds the first of the five traits below that applies.
#[derive(Debug)]
pub struct Probe<'a, T>(pub &'a T);

pub trait StandardError {
    fn failure(&self) -> Option<ErrorInfo>;
}

/// A `Box<dyn Error>` or an `anyhow::Error`, which is no `Error` itself.
pub trait BoxedError {
    fn failure(&self) -> Option<ErrorInfo>;
}

pub trait DisplayedError {
    fn failure(&self) -> Option<ErrorInfo>;
}

pub trait OpaqueError {
    fn failure(&self) -> Option<ErrorInfo>;
}

pub trait NoError {
    fn failure(&self) -> Option<ErrorInfo> {
        None
    }
}

impl<T, E: Error> StandardError for &&&&Probe<'_, Result<T, E>> {
    fn failure(&self) -> Option<ErrorInfo> {
        self.0.as_ref().err().map(ErrorInfo::of_error)
    }
}

impl<T, E: Display + Deref<Target: Error>> BoxedError for &&&Probe<'_, Result<T, E>> {
    fn failure(&self) -> Option<ErrorInfo> {
        let error = self.0.as_ref().err()?;
        Some(ErrorInfo::with_sources(type_name::<E>(), error, || (**error).source()))
    }
}

impl<T, E: Display> DisplayedError for &&Probe<'_, Result<T, E>> {
    fn failure(&self) -> Option<ErrorInfo> {
        self.0.as_ref().err().map(ErrorInfo::of)
    }
}

impl<T, E> OpaqueError for &Probe<'_, Result<T, E>> {
    fn failure(&self) -> Option<ErrorInfo> {
        self.0.is_err().then(|| ErrorInfo::new(short_name(type_name::<E>()), ""))
    }
}

impl<T> NoError for Probe<'_, T> {}
