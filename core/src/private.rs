//! What the macros expand to, and what the other spanbus crates share with this one. It is not part
//! of the API: only crates of exactly this version may use it.

use std::any::type_name;
use std::error::Error;
use std::fmt::Display;
use std::ops::Deref;

pub use futures_core::Stream;

pub use crate::bus::flush::block_on;
pub use crate::bus::subscription::attach_filtered;
pub use crate::event::flat;
pub use crate::ground::{lock, rarely};
use crate::payload::error_info::ErrorInfo;
use crate::payload::error_info::name::short_name;
pub use crate::payload::error_info::panic::note as note_panic;
pub use crate::payload::literal::{Blank, Literal, distinct};
pub use crate::payload::to_value::Constant;
pub use crate::payload::to_value::HiddenText;
use crate::payload::{Payload, UserContext};
pub use crate::privacy::policy::{has_redaction_hooks, withholding_all};
pub use crate::privacy::scrub::without_queries;
use crate::span::context::Context;
use crate::span::handle::Span;
use crate::span::operation::Operation;
pub use crate::span::quotes::{text_without_quotes, without_quotes};
pub use crate::span::sampler::{Share, keeps_share};
pub use crate::span::tally::{Change, Tally};
use crate::span::traced::{Judge, Traced};
pub use crate::span::unstarted::{Unstarted, unstarted};
use crate::value::class::{Class, classify};

/// Whether the built-in list takes a field of this name for content.
pub fn is_content_key(key: &str) -> bool {
    classify(key) == Class::Content
}

/// Whether the built-in list takes a field of this name for a credential.
pub fn is_credential_key(key: &str) -> bool {
    classify(key) >= Class::CredentialOrCount
}

pub fn user_context(payload: Payload) -> UserContext {
    UserContext(payload)
}

/// Lends `f` the current context, which [`Context::current`] would clone. Inside a listener or hook it is
/// not marked as untraced, so ask [`can_fail`] before any use of it.
#[inline]
pub fn with_current<R>(f: impl FnOnce(&Context) -> R) -> R {
    crate::span::current::with_current(f)
}

/// Whether anyone would hear of it if the context's span failed, even in a trace that is not sampled.
#[inline]
pub fn can_fail(context: &Context) -> bool {
    context.can_fail()
}

/// `parts` as one text. A short one takes no allocation on the way.
#[inline]
pub fn joined_text(parts: &[&str]) -> crate::Text {
    crate::Text::joined(parts)
}

/// [`ErrorInfo::of_error`] with a name of the caller's choosing.
pub fn named_error(name: &'static str, error: &dyn Error) -> ErrorInfo {
    ErrorInfo::with_sources(name, &error, || error.source())
}

/// Makes the context's span watch its errors for the content in `payload`, which it will record later.
#[inline]
pub fn watch_for_quotes(context: &Context, payload: &Payload) {
    if !payload.prints().is_empty() {
        context.add_prints(payload.prints());
    }
}

pub fn installed_sampler() -> crate::Sampler {
    crate::Sampler::installed()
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

/// The value that the context's open span has under `key` so far.
pub fn span_field(context: &Context, key: &str) -> Option<crate::Value> {
    context.field(key)
}

/// The time since the Unix epoch, by the bus's clock.
pub fn wall_time() -> std::time::Duration {
    std::time::Duration::from_nanos(crate::ground::clock::wall())
}

/// The host's clocks, whatever clock the bus was given. Those of `std::time` panic in WebAssembly.
pub mod host_clock {
    use std::time::{Duration, SystemTime};

    use crate::ground::clock::system;

    /// The time since some fixed moment.
    pub fn monotonic() -> Duration {
        Duration::from_nanos(system::monotonic())
    }

    /// The time since the Unix epoch.
    pub fn since_epoch() -> Duration {
        Duration::from_nanos(system::wall())
    }

    /// What `SystemTime::now` gives elsewhere.
    pub fn now() -> SystemTime {
        SystemTime::UNIX_EPOCH + since_epoch()
    }
}

/// [`Context::emit`] for an event that is about the context's span, and so is left out with it.
pub fn emit_about_span(context: &Context, name: &'static str, payload: Payload) {
    context.emit_to(crate::span::inside::Audience::OfItsSpan, name, payload);
}
