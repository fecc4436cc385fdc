//! Flushing and shutting down all subscribers, and reporting on how it went.

use std::pin::Pin;
use std::task::{self, Poll};
use std::time::Duration;

use super::flush::{Flush, block_on, since};
use super::registry::{self, SharedSubscriber};
use super::report::{Report, SinkReport, Stats};
use super::subscriber::Subscriber;
use super::violations::VIOLATIONS;
use crate::ground::callback::isolate;
use crate::ground::clock::system;
use crate::ground::counters::{CALLBACK_PANICS, EVENTS_OVER_LIMIT, VALUES_CUT};

/// Flushes that were all started before any is waited for, so that none delays another.
pub(crate) struct Flushes {
    subscribers: Vec<SharedSubscriber>,
    pending: Vec<Flush>,
    began: u64,
    timeout: Duration,
    report: Report,
}

impl Flushes {
    pub(crate) fn begin(
        subscribers: Vec<SharedSubscriber>,
        timeout: Duration,
        start: fn(&dyn Subscriber, Duration) -> Flush,
    ) -> Self {
        let start = |one: &SharedSubscriber| isolate("a subscriber's flush", || start(&*one.0, timeout));
        let pending: Vec<_> = subscribers.iter().filter_map(start).collect();
        let report = Report { incomplete: pending.len() < subscribers.len(), ..Report::default() };
        // Read last, so that each subscriber has seen its own deadline pass before we report.
        Self { subscribers, pending, began: system::monotonic(), timeout, report }
    }

    fn poll(&mut self, task: &mut task::Context<'_>) -> Poll<()> {
        self.pending.retain_mut(|flush| {
            let state = isolate("a subscriber's flush", || Pin::new(flush).poll(task));
            self.report.incomplete |= matches!(state, None | Some(Poll::Ready(false)));
            state == Some(Poll::Pending)
        });
        if self.pending.is_empty() || since(self.began) >= self.timeout {
            Poll::Ready(())
        } else {
            Poll::Pending
        }
    }

    fn finish(self) -> Report {
        let incomplete = self.report.incomplete || !self.pending.is_empty();
        Report { sinks: reports(&self.subscribers), incomplete, ..self.report }
    }

    pub(crate) fn block(mut self) -> Report {
        let left = self.timeout.saturating_sub(since(self.began));
        block_on(std::future::poll_fn(|task| self.poll(task)), left);
        self.finish()
    }

    async fn wait(mut self) -> Report {
        std::future::poll_fn(|task| self.poll(task)).await;
        self.finish()
    }
}

fn begin_flush(timeout: Duration) -> Flushes {
    let mut flushes =
        Flushes::begin(registry::subscribers(), timeout, |subscriber, timeout| subscriber.flush(timeout));
    flushes.report.violations = VIOLATIONS.list();
    flushes
}

fn begin_drain(timeout: Duration) -> Flushes {
    Flushes::begin(registry::subscribers(), timeout / 2, |subscriber, timeout| subscriber.drain(timeout))
}

fn begin_shutdown(timeout: Duration) -> Flushes {
    let mut flushes = Flushes::begin(registry::remove(|_| true), timeout, |subscriber, timeout| {
        subscriber.shutdown(timeout)
    });
    flushes.report.violations = VIOLATIONS.take();
    flushes
}

/// Has every subscriber deliver what it holds, and blocks for at most `timeout`.
pub fn flush(timeout: Duration) -> Report {
    begin_flush(timeout).block()
}

/// [`flush`], awaited on any executor. The work starts with this call.
pub fn flush_async(timeout: Duration) -> impl Future<Output = Report> + Send {
    begin_flush(timeout).wait()
}

/// Takes every subscriber off the bus and has it deliver what it holds, unfinished spans too.
/// Blocks for at most `timeout`. The bus stays usable.
pub fn shutdown(timeout: Duration) -> Report {
    let began = system::monotonic();
    begin_drain(timeout).block();
    begin_shutdown(timeout.saturating_sub(since(began))).block()
}

/// [`shutdown`], awaited on any executor.
pub async fn shutdown_async(timeout: Duration) -> Report {
    let began = system::monotonic();
    begin_drain(timeout).wait().await;
    begin_shutdown(timeout.saturating_sub(since(began))).wait().await
}

/// Reads the counters. It waits for nothing.
pub fn stats() -> Stats {
    Stats {
        sinks: reports(&registry::subscribers()),
        callback_panics: CALLBACK_PANICS.get(),
        values_cut: VALUES_CUT.get(),
        events_over_limit: EVENTS_OVER_LIMIT.get(),
    }
}

fn reports(subscribers: &[SharedSubscriber]) -> Vec<SinkReport> {
    let report = |one: &SharedSubscriber| isolate("a subscriber's report", || one.0.report())?;
    subscribers.iter().filter_map(report).collect()
}
