//! Flushing and shutting down all subscribers, and reporting on how it went.

use std::pin::Pin;
use std::task::{self, Poll};
use std::time::Duration;

use super::flush::{Flush, block_on, since};
use super::registry::{self, Entry};
use super::report::{Report, SinkReport, Stats};
use super::subscriber::Subscriber;
use super::violations::VIOLATIONS;
use crate::ground::callback::isolate;
use crate::ground::clock::system;
use crate::ground::diagnostics::{CALLBACK_PANICS, EVENTS_OVER_LIMIT, VALUES_CUT};

/// Flushes that were all started before any is waited for, so that none delays another.
pub(crate) struct Waiting {
    entries: Vec<Entry>,
    flushes: Vec<Flush>,
    began: u64,
    timeout: Duration,
    report: Report,
}

impl Waiting {
    pub(crate) fn begin(
        entries: Vec<Entry>,
        timeout: Duration,
        start: fn(&dyn Subscriber, Duration) -> Flush,
    ) -> Self {
        let start = |entry: &Entry| isolate("a subscriber's flush", || start(entry.subscriber(), timeout));
        let flushes: Vec<_> = entries.iter().filter_map(start).collect();
        let report = Report { incomplete: flushes.len() < entries.len(), ..Report::default() };
        // Read last, so that each subscriber has seen its own deadline pass before we report.
        Self { entries, flushes, began: system::monotonic(), timeout, report }
    }

    fn poll(&mut self, task: &mut task::Context<'_>) -> Poll<()> {
        self.flushes.retain_mut(|flush| {
            let state = isolate("a subscriber's flush", || Pin::new(flush).poll(task));
            self.report.incomplete |= matches!(state, None | Some(Poll::Ready(false)));
            state == Some(Poll::Pending)
        });
        if self.flushes.is_empty() || since(self.began) >= self.timeout {
            Poll::Ready(())
        } else {
            Poll::Pending
        }
    }

    fn finish(self) -> Report {
        let incomplete = self.report.incomplete || !self.flushes.is_empty();
        Report { sinks: reports(&self.entries), incomplete, ..self.report }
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

fn begin_flush(timeout: Duration) -> Waiting {
    let mut waiting =
        Waiting::begin(registry::subscribers(), timeout, |subscriber, timeout| subscriber.flush(timeout));
    waiting.report.violations = VIOLATIONS.list();
    waiting
}

fn begin_drain(timeout: Duration) -> Waiting {
    Waiting::begin(registry::subscribers(), timeout / 2, |subscriber, timeout| subscriber.drain(timeout))
}

fn begin_shutdown(timeout: Duration) -> Waiting {
    let mut waiting = Waiting::begin(registry::remove(|_| true), timeout, |subscriber, timeout| {
        subscriber.shutdown(timeout)
    });
    waiting.report.violations = VIOLATIONS.take();
    waiting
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

fn reports(entries: &[Entry]) -> Vec<SinkReport> {
    let report = |entry: &Entry| isolate("a subscriber's report", || entry.subscriber().report())?;
    entries.iter().filter_map(report).collect()
}
