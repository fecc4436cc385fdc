use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::{Context, Poll};

use futures_core::Stream;
use spanbus::{Event, OwnedEvent, SinkReport, Subscriber, Subscription};
use tokio::sync::{Semaphore, mpsc};

/// Subscribes, and gives the events as a stream that holds at most `capacity`. While it is full,
/// new events are dropped and counted.
///
/// The stream ends after [`spanbus::shutdown`]. If the task that reads it traces, wrap that task
/// with `Context::current().untraced().bind(…)`, or it will hear itself.
pub fn events(capacity: usize) -> Events {
    let (sender, receiver) = mpsc::channel(capacity.clamp(1, Semaphore::MAX_PERMITS));
    let counts = Arc::<Counts>::default();
    Events { _subscription: spanbus::attach(Feed { sender, counts: counts.clone() }), receiver, counts }
}

/// The bus's events as a [`Stream`]. Made by [`events`]; dropping it unsubscribes.
#[derive(Debug)]
#[must_use = "dropping the stream unsubscribes"]
pub struct Events {
    _subscription: Subscription,
    receiver: mpsc::Receiver<OwnedEvent>,
    counts: Arc<Counts>,
}

impl Events {
    /// How many events were dropped because the stream was full.
    pub fn lagged(&self) -> u64 {
        self.counts.lagged.load(Relaxed)
    }
}

impl Stream for Events {
    type Item = OwnedEvent;

    fn poll_next(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<Option<OwnedEvent>> {
        self.receiver.poll_recv(task)
    }
}

#[derive(Debug, Default)]
struct Counts {
    sent: AtomicU64,
    lagged: AtomicU64,
}

struct Feed {
    sender: mpsc::Sender<OwnedEvent>,
    counts: Arc<Counts>,
}

impl Subscriber for Feed {
    fn on_event(&self, event: &Event<'_>) {
        if let Ok(place) = self.sender.try_reserve() {
            self.counts.sent.fetch_add(1, Relaxed);
            place.send(event.to_owned());
        } else if self.counts.lagged.fetch_add(1, Relaxed) == 0 {
            spanbus::diagnose(spanbus::Diagnostic::warning(
                "stream",
                "the reader lags: events are being dropped and counted",
            ));
        }
    }

    fn report(&self) -> Option<SinkReport> {
        let mut report = SinkReport::new("stream");
        (report.delivered, report.dropped) =
            (self.counts.sent.load(Relaxed), self.counts.lagged.load(Relaxed));
        Some(report)
    }
}
