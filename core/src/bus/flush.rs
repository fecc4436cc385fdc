use std::fmt;
use std::pin::Pin;
use std::task::{self, Poll, Waker};
use std::time::Duration;

use super::diagnostics::VIOLATIONS;
use super::isolate::isolate;
use super::registry::{self, Entry};
use super::report::{Report, SinkReport};
use super::subscriber::Subscriber;
use crate::clock::system;

/// A subscriber's flush, under way. It resolves to whether the work finished in time.
///
/// The work goes on whether or not this is awaited.
pub struct Flush(Option<Pin<Box<dyn Future<Output = bool> + Send>>>);

impl Flush {
    /// There is nothing to wait for.
    pub fn done() -> Self {
        Self(None)
    }

    /// `finished` resolves to true when the work is done, or to false if it fails or the deadline
    /// comes. It must
    /// work on any executor.
    pub fn until(finished: impl Future<Output = bool> + Send + 'static) -> Self {
        Self(Some(Box::pin(finished)))
    }

    /// Blocks for at most `timeout`, and says whether the work finished. WebAssembly cannot block,
    /// so there it only looks.
    pub fn wait(mut self, timeout: Duration) -> bool {
        block(timeout, |task| Pin::new(&mut self).poll(task)) == Some(true)
    }
}

impl Future for Flush {
    type Output = bool;

    fn poll(mut self: Pin<&mut Self>, task: &mut task::Context<'_>) -> Poll<bool> {
        self.0.as_mut().map_or(Poll::Ready(true), |finished| finished.as_mut().poll(task))
    }
}

impl fmt::Debug for Flush {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Flush").finish_non_exhaustive()
    }
}

fn block<T>(timeout: Duration, mut poll: impl FnMut(&mut task::Context<'_>) -> Poll<T>) -> Option<T> {
    use std::sync::{Arc, Condvar, Mutex};

    /// Not `thread::park`, which would take a wake-up meant for the caller's executor.
    #[derive(Default)]
    struct Signal(Mutex<bool>, Condvar);

    impl task::Wake for Signal {
        fn wake(self: Arc<Self>) {
            *crate::lock(&self.0) = true;
            self.1.notify_one();
        }
    }

    let (signal, began) = (Arc::new(Signal::default()), system::monotonic());
    let waker = Waker::from(signal.clone());
    loop {
        if let Poll::Ready(result) = poll(&mut task::Context::from_waker(&waker)) {
            return Some(result);
        }
        let left = timeout.saturating_sub(since(began));
        if left.is_zero() || cfg!(target_family = "wasm") {
            return None;
        }
        if let Ok((mut woken, _)) = signal.1.wait_timeout_while(crate::lock(&signal.0), left, |woken| !*woken)
        {
            *woken = false;
        }
    }
}

fn since(began: u64) -> Duration {
    Duration::from_nanos(system::monotonic().saturating_sub(began))
}

pub(crate) fn reports(entries: &[Entry]) -> Vec<SinkReport> {
    let report = |entry: &Entry| isolate("a subscriber's report", || entry.subscriber().report())?;
    entries.iter().filter_map(report).collect()
}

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
        block(self.timeout.saturating_sub(since(self.began)), |task| self.poll(task));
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
