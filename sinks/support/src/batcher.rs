//! The general path: the stage that builds owned items, and hands them on in batches. They go to an [`Exporter`],
//! or through the delivery layer to a `Destination`.

use std::time::Duration;

use spanbus::internal::callback::isolate;
use spanbus::internal::flat::Chunk;

use crate::assembly::sealed::{Assembler, Assembly};
use crate::cause::Cause;
use crate::stage::{Link, Stage};
use crate::{Batch, Exporter, Item, Trace};

/// What takes the batches, and counts their events.
pub(crate) trait Output: Send + 'static {
    type Item: Item;

    fn take(&mut self, items: &[Self::Item], link: &Link);

    fn failed_while_open(&mut self, _part: &Trace) {}

    /// Says whether that went well.
    fn flush(&mut self, _link: &Link) -> bool {
        true
    }

    fn after_fork(&mut self, _link: &Link) {}
}

pub(crate) struct Batcher<O: Output> {
    link: Link,
    output: O,
    assembler: <O::Item as Assembly>::Assembler,
    /// Assembled, and waiting for their batch to fill.
    items: Vec<O::Item>,
}

impl<O: Output> Batcher<O> {
    pub(crate) fn new(output: O, link: &Link) -> Self {
        Self { link: link.clone(), output, assembler: Assembler::new(link), items: Vec::new() }
    }

    /// Hands on each full batch, and with `all` the rest too.
    fn send(&mut self, all: bool) {
        let (full_weight, full_bytes) = (self.link.0.options.batch_events(), self.link.batch_bytes());
        let (mut sent, mut weight, mut bytes) = (0, 0, 0);
        for (index, item) in self.items.iter().enumerate() {
            weight += item.batch_weight();
            bytes += item.bytes();
            if weight >= full_weight || bytes >= full_bytes || (all && index + 1 == self.items.len()) {
                if !self.link.is_abandoned() {
                    self.output.take(&self.items[sent..=index], &self.link);
                }
                sent = index + 1;
                weight = 0;
                bytes = 0;
            }
        }
        self.items.drain(..sent);
    }
}

impl<O: Output> Stage for Batcher<O> {
    fn take(&mut self, events: &Chunk, now: Duration) {
        self.assembler.add(events, now, &mut self.items);
        self.send(false);
    }

    fn tick(&mut self, now: Duration) {
        self.assembler.tick(now, &mut self.items, &mut |part| self.output.failed_while_open(part));
        self.send(true);
    }

    fn is_waiting(&self) -> bool {
        self.assembler.is_waiting()
    }

    fn due_in(&self) -> Option<Duration> {
        self.assembler.due_in()
    }

    fn flush(&mut self, last: bool) -> bool {
        self.assembler.release(last, &mut self.items);
        self.send(true);
        self.output.flush(&self.link)
    }

    fn after_fork(&mut self, link: &Link) {
        self.link = link.clone();
        self.assembler = Assembler::new(link);
        self.items.clear();
        self.output.after_fork(link);
    }
}

pub(crate) struct Exporting<E>(pub(crate) E);

impl<E: Exporter> Output for Exporting<E> {
    type Item = E::Item;

    fn take(&mut self, items: &[E::Item], link: &Link) {
        let events = items.iter().map(Item::event_count).sum();
        link.count(|counts| counts.in_flight += events);
        let mut batch = Batch { items, failed: 0, skipped: 0, error: None };
        match isolate("a sink", || self.0.export(&mut batch).map_err(|error| Cause::of_error(&*error))) {
            Some(Ok(())) => {}
            Some(Err(cause)) => {
                batch.failed += events;
                batch.error.get_or_insert(cause);
            }
            None => batch.fail(events, "the exporter panicked"),
        }
        let skipped = batch.skipped.min(events);
        let failed = batch.failed.min(events - skipped);
        link.count(|counts| {
            counts.in_flight -= events;
            counts.skipped += skipped;
            counts.failed += failed;
            counts.delivered += events - skipped - failed;
        });
        if let Some(error) = &batch.error {
            link.export_failed(error);
        }
    }

    fn failed_while_open(&mut self, part: &Trace) {
        isolate("a sink", || self.0.failed_while_open(part));
    }

    fn flush(&mut self, link: &Link) -> bool {
        match isolate("a sink", || self.0.flush().map_err(|error| Cause::of_error(&*error))) {
            Some(Ok(())) => true,
            Some(Err(error)) => {
                link.export_failed(&error);
                false
            }
            None => false,
        }
    }
}
