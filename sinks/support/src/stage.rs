//! The worker's side of a sink, as the sinks in this project write it.
//!
//! A [`Stage`] gets chunks of flat events, and says through its [`Link`] what became of each event.
//! The stage behind every [`Exporter`](crate::Exporter) is the `Batcher`, which builds owned values.
//! A stage that encodes straight from the records builds none.

use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use spanbus::internal::flat::Chunk;
use spanbus::{DiagnosticKind, Recordings, SinkReport};

use crate::cause::Cause;
use crate::ledger::{Counts, Ledger, Ticket};
use crate::nap::Nap;
use crate::queue::Queue;
use crate::waiter::Deadline;
use crate::warnings::Warnings;
use crate::{Options, lock};

/// Its methods run one at a time. `now` is the worker's time, from any origin.
pub trait Stage: Send + 'static {
    /// Takes the next events.
    fn take(&mut self, events: &Chunk, now: Duration);

    /// Sees the events that tail sampling left out, which are counted already.
    fn left_out(&mut self, _events: &Chunk) {}

    /// The batch delay is over: sends what it has.
    fn tick(&mut self, now: Duration);

    /// Whether a later tick could send anything, even if no event comes.
    fn is_waiting(&self) -> bool {
        false
    }

    /// If it is not waiting: how long until a tick is called for all the same. It keeps no JavaScript host awake.
    fn due_in(&self) -> Option<Duration> {
        None
    }

    /// Sends all finished spans, and the `last` time the unfinished too. Says whether that went well.
    fn flush(&mut self, last: bool) -> bool;

    /// See [`spanbus::Subscriber::ignores_sampling`].
    fn ignores_sampling(&self) -> bool {
        false
    }

    /// This is a forked child: forgets what the parent will send, and goes on with `link`. Threads,
    /// connections and locks that it shared with the parent must be neither used nor dropped.
    fn after_fork(&mut self, link: &Link);
}

/// The stage of a sink that is closed from the start.
pub(crate) struct Nothing;

impl Stage for Nothing {
    fn take(&mut self, _: &Chunk, _: Duration) {}

    fn tick(&mut self, _: Duration) {}

    fn flush(&mut self, _: bool) -> bool {
        true
    }

    fn after_fork(&mut self, _: &Link) {}
}

/// Where a stage's requests go on their own threads, which flush and shutdown must wait for.
pub(crate) trait Outlet: Send + Sync {
    /// Someone waits for a flush, or with `last` for the shutdown, until `deadline`.
    fn hurry(&self, deadline: Deadline, last: bool);

    /// Sends what is due, where there are no threads to do so.
    fn tick(&self);

    /// Whether it holds requests that a later tick would have to send.
    fn needs_ticks(&self) -> bool;

    /// Reaches `ticket` once all that it holds now is settled.
    fn flush(&self, ticket: Ticket);

    /// Delivers what it can before the shutdown's deadline, and closes. False if it was cut short.
    fn finish(&self) -> bool;

    /// Settles all that it holds at once, and takes no more.
    fn close(&self);

    /// Starts the attempts that are due. Each holds `alarm` until it ends. Says when more will be due.
    #[cfg(all(feature = "http", target_family = "wasm"))]
    fn start_due(&self, alarm: &crate::host::alarm::Alarm) -> Option<Duration>;
}

/// What a sink's callers, worker and senders share.
pub(crate) struct Shared {
    pub(crate) options: Options,
    pub(crate) queue: Queue,
    pub(crate) nap: Nap,
    pub(crate) ledger: Ledger,
    pub(crate) warnings: Warnings,
    pub(crate) recordings: Recordings,
    /// The stage owns them.
    pub(crate) outlets: Mutex<Vec<Weak<dyn Outlet>>>,
    #[cfg(all(feature = "http", target_family = "wasm"))]
    pub(crate) has_timekeeper: std::sync::atomic::AtomicBool,
}

/// A stage's way back to its sink.
#[derive(Clone)]
pub struct Link(pub(crate) Arc<Shared>);

impl Link {
    pub(crate) fn new(name: String, options: Options) -> Self {
        Self(Arc::new(Shared {
            queue: Queue::new(&options),
            nap: Nap::new(&options),
            options,
            ledger: Ledger::new(),
            warnings: Warnings::new(name),
            recordings: Recordings::default(),
            outlets: Mutex::default(),
            #[cfg(all(feature = "http", target_family = "wasm"))]
            has_timekeeper: false.into(),
        }))
    }

    /// The most spans in a batch.
    #[inline]
    pub fn batch_spans(&self) -> usize {
        self.0.options.batch_spans.max(1)
    }

    /// The bytes that fill a batch: well under gRPC's usual limit of 4 MiB, and a small part of the queue.
    #[inline]
    pub fn batch_bytes(&self) -> usize {
        (self.0.options.queue_bytes / 8).min(2 << 20)
    }

    /// What the open spans have recorded.
    pub fn recordings(&self) -> &Recordings {
        &self.0.recordings
    }

    /// Says what became of events.
    pub fn count(&self, change: impl FnOnce(&mut Counts)) {
        self.0.ledger.count(change);
    }

    /// Warns the operator, unless that was done a moment ago.
    #[track_caller]
    pub fn warn(&self, message: &str) {
        self.0.warnings.give(DiagnosticKind::Other, message);
    }

    /// The same, for an export that failed.
    #[track_caller]
    pub fn export_failed(&self, cause: &Cause) {
        self.0.warnings.with_cause("export failed", cause);
    }

    /// Whether the shutdown's deadline has passed, so that nothing more should be sent.
    pub fn is_abandoned(&self) -> bool {
        self.0.ledger.is_abandoned()
    }

    pub(crate) fn outlets(&self) -> Vec<Arc<dyn Outlet>> {
        lock(&self.0.outlets).iter().filter_map(Weak::upgrade).collect()
    }

    pub(crate) fn report(&self) -> SinkReport {
        self.0.ledger.report(&self.0.warnings.sink, || self.0.queue.intake())
    }
}
