//! The worker's side: from the queue, through assembly, to the exporter.

use std::sync::Arc;
use std::time::{Duration, Instant};

use spanbus::{EventType, OwnedEvent, isolate};

use crate::assembly::sealed::{Assembler, Assembly, Output};
use crate::queue::{Job, LAST_TICKET};
use crate::sink::Shared;
use crate::tail::Tail;
use crate::{Batch, Exporter, Item, Options};

/// Keeps a batch of large spans under gRPC's usual limit of 4 MiB.
const MAX_BATCH_BYTES: usize = 2 << 20;

/// A pipeline, with its exporter's type put out of sight.
pub(crate) trait Work: Send {
    /// Does the queued jobs, and sends a batch that is due by `now`. False once shut down.
    fn advance(&mut self, now: &dyn Fn() -> Duration) -> bool;

    /// The worker thread's whole life.
    fn run(&mut self);
}

pub(crate) struct Pipeline<E: Exporter> {
    shared: Arc<Shared>,
    /// `None` once shut down.
    exporter: Option<E>,
    tail: Option<Tail>,
    assembler: <E::Item as Assembly>::Assembler,
    output: Output<E::Item>,
    batch_halves: usize,
    delay: Duration,
    due: Duration,
    /// Whether any event came since the last tick.
    active: bool,
}

impl<E: Exporter> Pipeline<E> {
    pub(crate) fn new(shared: Arc<Shared>, exporter: E, options: &Options) -> Self {
        Self {
            shared,
            exporter: Some(exporter),
            tail: options.tail_sampling.map(|sampling| Tail::new(sampling, options)),
            assembler: Assembler::new(options),
            output: Output::default(),
            batch_halves: options.batch_spans.max(1).saturating_mul(2),
            delay: options.batch_delay,
            due: Duration::ZERO,
            active: false,
        }
    }

    fn perform(&mut self, job: Job, now: Duration) {
        match job {
            Job::Events(mut chunk) => {
                self.active = true;
                match &mut self.tail {
                    Some(tail) => {
                        let mut kept = Vec::new();
                        let skipped =
                            chunk.events.drain(..).map(|event| tail.add(event, &mut kept)).sum::<u64>();
                        self.shared.queue.count(|counts| counts.skipped += skipped);
                        self.assemble(kept, now);
                    }
                    None => self.assemble(chunk.events.drain(..), now),
                }
                self.shared.queue.give_back(chunk);
                self.send(false);
            }
            Job::Flush(ticket) => {
                let flushed = self.flush(false);
                self.shared.queue.reach(ticket, flushed);
            }
            Job::Shutdown => {
                let undecided = self.tail.take().map(Tail::into_undecided);
                self.assemble(undecided.into_iter().flatten(), now);
                let flushed = self.flush(true);
                isolate("a sink", || self.exporter = None);
                if !self.shared.queue.is_abandoned() {
                    self.shared.sum_up();
                }
                self.shared.queue.reach(LAST_TICKET, flushed);
            }
        }
    }

    fn assemble(&mut self, events: impl IntoIterator<Item = OwnedEvent>, now: Duration) {
        for event in events {
            if let (EventType::Start, Some(exporter)) = (event.event_type(), &mut self.exporter) {
                isolate("a sink", || exporter.started(&event));
            }
            self.assembler.add(event, now, &mut self.output);
        }
    }

    /// Says whether the exporter's own flush went well.
    fn flush(&mut self, last: bool) -> bool {
        self.assembler.release(last, &mut self.output);
        self.send(true);
        let flushed = isolate("a sink", || self.exporter.as_mut().map_or(Ok(()), E::flush).map_err(describe));
        flushed.is_some_and(|flushed| {
            flushed.inspect_err(|error| self.shared.complaints.export_failed(error)).is_ok()
        })
    }

    /// Exports each full batch, and with `all` the rest too.
    fn send(&mut self, all: bool) {
        if self.output.dropped > 0 {
            let dropped = std::mem::take(&mut self.output.dropped);
            self.shared.queue.count(|counts| counts.dropped += dropped);
            self.shared
                .complaints
                .once("too much is held for open spans: the oldest lose their start and point events");
        }
        let mut items = std::mem::take(&mut self.output.items);
        let (mut sent, mut halves, mut bytes) = (0, 0, 0);
        for (index, item) in items.iter().enumerate() {
            (halves, bytes) = (halves + item.half_spans(), bytes + item.bytes());
            if halves >= self.batch_halves || bytes >= MAX_BATCH_BYTES || (all && index + 1 == items.len()) {
                self.export(&items[sent..=index]);
                (sent, halves, bytes) = (index + 1, 0, 0);
            }
        }
        items.drain(..sent);
        self.output.items = items;
    }

    fn export(&mut self, items: &[E::Item]) {
        let Some(exporter) = self.exporter.as_mut().filter(|_| !self.shared.queue.is_abandoned()) else {
            return;
        };
        let events = items.iter().map(Item::event_count).sum();
        self.shared.queue.count(|counts| counts.in_flight = events);
        let mut batch = Batch { items, failed: 0, skipped: 0, error: None };
        match isolate("a sink", || exporter.export(&mut batch).map_err(describe)) {
            Some(Ok(())) => {}
            Some(Err(error)) => batch.fail(events, error),
            None => batch.fail(events, "the exporter panicked"),
        }
        let skipped = batch.skipped.min(events);
        let failed = batch.failed.min(events - skipped);
        self.shared.queue.count(|counts| {
            counts.in_flight = 0;
            counts.skipped += skipped;
            counts.failed += failed;
            counts.delivered += events - skipped - failed;
        });
        batch.error.iter().for_each(|error| self.shared.complaints.export_failed(error));
    }
}

impl<E: Exporter> Work for Pipeline<E> {
    fn advance(&mut self, now: &dyn Fn() -> Duration) -> bool {
        while self.exporter.is_some() {
            let now = now();
            // Without a worker, time comes from events, and the first one sets the pace.
            if self.due.is_zero() {
                self.due = now.saturating_add(self.delay);
            }
            let due = now >= self.due || self.delay.is_zero();
            let job = self.shared.queue.pop(due);
            let drained = job.is_none();
            job.into_iter().for_each(|job| self.perform(job, now));
            if due {
                self.assembler.tick(now, &mut self.output);
                // Behind a backlog, the next chunk will fill the batch at once.
                if !self.shared.queue.has_jobs() {
                    self.send(true);
                    self.due = now.saturating_add(self.delay);
                }
            }
            if drained {
                return true;
            }
        }
        false
    }

    fn run(&mut self) {
        let origin = Instant::now();
        loop {
            let due = self.due;
            if !self.advance(&|| origin.elapsed()) {
                return;
            }
            // After a whole delay without events, sleep until the next one in place of polling.
            if self.due != due && !std::mem::take(&mut self.active) && !self.assembler.is_waiting() {
                self.shared.queue.idle();
                self.due = origin.elapsed().saturating_add(self.delay);
            }
            self.shared.queue.nap(self.due.saturating_sub(origin.elapsed()).max(Duration::from_millis(1)));
        }
    }
}

/// An error with its causes, which usually hold the part worth reading.
fn describe(error: crate::ExportError) -> String {
    let causes = std::iter::successors(error.source(), |cause| cause.source()).take(8);
    causes.fold(error.to_string(), |text, cause| format!("{text}: {cause}"))
}
