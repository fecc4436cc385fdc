//! What the macros expand to. Not part of the API: only macros of the same version may use it.

use std::any::type_name;
use std::fmt::Display;
use std::mem::ManuallyDrop;

use crate::data::error_info::short_name;
use crate::lifecycle::pool;
use crate::lifecycle::traced::Judge;
use crate::privacy::{limits::FIELDS, pass, policy::class_of};
use crate::{ErrorInfo, Fields, Key, Operation, Payload, Span, ToValue, Traced, UserContext, Value};

pub use futures_core::Stream;

pub use crate::data::to_value::Constant;

pub type Entry = (Key, Value);

pub const fn entry(key: &'static str) -> Entry {
    (Key::from_static(key), Value::Null)
}

/// The payload of a macro whose keys are literals, and known to differ.
#[derive(Debug)]
pub struct Literal(Box<Fields>);

impl Literal {
    #[inline(always)]
    pub fn begin() -> Self {
        Self(pool::fields())
    }

    /// `entry` is a constant, so that it is copied whole and not put together on the stack.
    #[inline(always)]
    pub fn push(&mut self, entry: impl Fn() -> Entry, value: &(impl ToValue + ?Sized)) {
        if self.0.len() >= FIELDS.get() {
            return self.0.mark_cut();
        }
        self.0.entries.extend(std::iter::once(()).map(|()| entry()));
        let class = class_of(&ManuallyDrop::new(entry()).0);
        if !self.0.entries.last_mut().is_some_and(|(_, slot)| pass::field(class, value, slot)) {
            self.0.entries.pop();
        }
    }

    #[inline(always)]
    pub fn end(self) -> Payload {
        Payload::of(self.0)
    }
}

pub fn user_context(payload: Payload) -> UserContext {
    UserContext(payload)
}

pub const fn distinct(mut keys: &[&str]) -> bool {
    while let [key, rest @ ..] = keys {
        let mut others = rest;
        while let [other, more @ ..] = others {
            if same(key.as_bytes(), other.as_bytes()) {
                return false;
            }
            others = more;
        }
        keys = rest;
    }
    true
}

const fn same(mut left: &[u8], mut right: &[u8]) -> bool {
    while let ([a, left_rest @ ..], [b, right_rest @ ..]) = (left, right)
        && *a == *b
    {
        (left, right) = (left_rest, right_rest);
    }
    left.is_empty() && right.is_empty()
}

#[inline(always)]
pub fn run<T>(operation: Operation, f: impl FnOnce() -> T, judge: Judge<T>) -> T {
    operation.run_judged(f, judge)
}

#[inline(always)]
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
/// `(&&&Probe(value)).failure()` finds the first of the three traits below that applies.
#[derive(Debug)]
pub struct Probe<'a, T>(pub &'a T);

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
