use std::fmt;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use spanbus::{Event, Flush, SinkReport, Subscriber, isolate};

use crate::ledger::Complaints;
use crate::pipeline::{Pipeline, Work};
use crate::queue::{Pushed, Queue};
use crate::waiter::{Deadline, Waiter};
use crate::{Exporter, Options, lock};

const DROP_TIMEOUT: Duration = Duration::from_secs(5);

pub(crate) struct Shared {
    pub(crate) queue: Queue,
    pub(crate) complaints: Complaints,
}

impl Shared {
    pub(crate) fn sum_up(&self) {
        self.complaints.sum_up(&self.queue.report(&self.complaints.sink));
    }
}

type Slot = Mutex<Option<Box<dyn Work>>>;

/// An [`Exporter`] behind a bounded queue. Put it on the bus with [`spanbus::attach`].
///
/// Dropping it shuts it down, waiting up to five seconds. When a shutdown misses its deadline,
/// what was being sent counts as failed and the rest as dropped.
pub struct Sink {
    shared: Arc<Shared>,
    /// The pipeline, where there is no worker. Whoever runs it takes it out, so no lock is held.
    threadless: Option<Arc<Slot>>,
    /// Set by the first shutdown; `None` inside where there is no clock to keep a deadline by.
    closing: OnceLock<Option<Deadline>>,
}

impl Sink {
    /// Starts a sink. Reports and diagnostics call it `name`.
    pub fn new(name: impl Into<String>, exporter: impl Exporter, mut options: Options) -> Self {
        options.worker_thread &= !cfg!(target_family = "wasm");
        let shared =
            Arc::new(Shared { queue: Queue::new(&options), complaints: Complaints::new(name.into()) });
        let slot: Arc<Slot> =
            Arc::new(Mutex::new(Some(Box::new(Pipeline::new(shared.clone(), exporter, &options)))));
        let has_worker = options.worker_thread && spawn_worker(&shared, slot.clone());
        Self { shared, threadless: (!has_worker).then_some(slot), closing: OnceLock::new() }
    }

    /// Does the worker's job on this thread, unless another call is doing it.
    fn advance(&self, slot: &Slot, now: Duration) {
        loop {
            let Some(mut pipeline) = lock(slot).take() else { return };
            if isolate("a sink", || pipeline.advance(&|| now)) != Some(true) {
                return;
            }
            *lock(slot) = Some(pipeline);
            // A job may have come after the last look, from a caller that found the slot empty.
            if !self.shared.queue.has_jobs() {
                return;
            }
        }
    }

    fn request(&self, close: bool, timeout: Duration) -> Flush {
        let deadline = (!cfg!(target_family = "wasm")).then(|| Deadline::after(timeout));
        if close {
            self.closing.get_or_init(|| deadline);
        }
        let ticket = self.shared.queue.request(close);
        if let Some(slot) = &self.threadless {
            self.advance(slot, Duration::ZERO);
        }
        match deadline {
            Some(deadline) => Flush::until(Waiter::new(self.shared.clone(), ticket, deadline)),
            None => Flush::until(std::future::ready(self.shared.queue.result(ticket) == Some(true))),
        }
    }

    fn give_up_if_late(&self) {
        let late = self.closing.get().copied().flatten().is_some_and(|deadline| deadline.left().is_zero());
        if late && self.shared.queue.abandon() {
            self.shared.sum_up();
        }
    }
}

fn spawn_worker(shared: &Shared, slot: Arc<Slot>) -> bool {
    let work = move || {
        let pipeline = lock(&slot).take();
        isolate("a sink", || pipeline.map(|mut pipeline| pipeline.run()));
    };
    let name = format!("spanbus-{}", shared.complaints.sink.replace('\0', ""));
    let spawned = std::thread::Builder::new().name(name).spawn(work);
    spawned
        .inspect_err(|error| {
            shared.complaints.once(&format!("no worker thread ({error}): callers will export"))
        })
        .is_ok()
}

impl Subscriber for Sink {
    fn on_event(&self, event: &Event<'_>) {
        if self.shared.queue.push(event.to_owned(), event.approximate_size()) == Pushed::FirstDropped {
            self.shared
                .complaints
                .once("the queue is full: events are being dropped, and counted in `spanbus::stats()`");
        }
        if let Some(slot) = &self.threadless {
            self.advance(slot, event.timestamp());
        }
    }

    fn flush(&self, timeout: Duration) -> Flush {
        self.request(false, timeout)
    }

    fn shutdown(&self, timeout: Duration) -> Flush {
        self.request(true, timeout)
    }

    fn report(&self) -> Option<SinkReport> {
        self.give_up_if_late();
        Some(self.shared.queue.report(&self.shared.complaints.sink))
    }
}

impl Drop for Sink {
    fn drop(&mut self) {
        if self.closing.get().is_none() {
            self.shutdown(DROP_TIMEOUT).wait(DROP_TIMEOUT);
        }
        self.give_up_if_late();
    }
}

impl fmt::Debug for Sink {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Sink").field(&self.shared.queue.report(&self.shared.complaints.sink)).finish()
    }
}
