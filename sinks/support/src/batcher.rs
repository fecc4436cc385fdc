//! The general path: the stage that builds owned items, and hands them to an [`Exporter`] in batches.

use std::time::Duration;

use spanbus::internal::callback::isolate;
use spanbus::internal::flat::Chunk;

use crate::assembly::sealed::{Assembler, Assembly};
use crate::cause::Cause;
use crate::stage::{Link, Stage};
use crate::{Batch, Exporter, Item};

pub(crate) struct Batcher<E: Exporter> {
    link: Link,
    exporter: E,
    assembler: <E::Item as Assembly>::Assembler,
    /// Assembled, and waiting for their batch to fill.
    items: Vec<E::Item>,
}

impl<E: Exporter> Batcher<E> {
    pub(crate) fn new(exporter: E, link: &Link) -> Self {
        Self { link: link.clone(), exporter, assembler: Assembler::new(link), items: Vec::new() }
    }

    /// Exports each full batch, and with `all` the rest too.
    fn send(&mut self, all: bool) {
        let mut items = std::mem::take(&mut self.items);
        let (full_weight, full_bytes) = (self.link.0.options.batch_events(), self.link.batch_bytes());
        let (mut sent, mut weight, mut bytes) = (0, 0, 0);
        for (index, item) in items.iter().enumerate() {
            weight += item.batch_weight();
            bytes += item.bytes();
            if weight >= full_weight || bytes >= full_bytes || (all && index + 1 == items.len()) {
                self.export(&items[sent..=index]);
                sent = index + 1;
                weight = 0;
                bytes = 0;
            }
        }
        items.drain(..sent);
        self.items = items;
    }

    fn export(&mut self, items: &[E::Item]) {
        if self.link.is_abandoned() {
            return;
        }
        let events = items.iter().map(Item::event_count).sum();
        self.link.count(|counts| counts.in_flight += events);
        let mut batch = Batch { items, failed: 0, skipped: 0, error: None };
        match isolate("a sink", || self.exporter.export(&mut batch).map_err(|error| Cause::of_error(&*error)))
        {
            Some(Ok(())) => {}
            Some(Err(cause)) => {
                batch.failed += events;
                batch.error.get_or_insert(cause);
            }
            None => batch.fail(events, "the exporter panicked"),
        }
        let skipped = batch.skipped.min(events);
        let failed = batch.failed.min(events - skipped);
        self.link.count(|counts| {
            counts.in_flight -= events;
            counts.skipped += skipped;
            counts.failed += failed;
            counts.delivered += events - skipped - failed;
        });
        if let Some(error) = &batch.error {
            self.link.export_failed(error);
        }
    }
}

impl<E: Exporter> Stage for Batcher<E> {
    fn take(&mut self, events: &Chunk, now: Duration) {
        self.assembler.add(events, now, &mut self.items);
        self.send(false);
    }

    fn tick(&mut self, now: Duration) {
        self.assembler.tick(now, &mut self.items, &mut |part| {
            isolate("a sink", || self.exporter.failed_while_open(part));
        });
        self.send(true);
    }

    fn is_waiting(&self) -> bool {
        self.assembler.is_waiting()
    }

    fn flush(&mut self, last: bool) -> bool {
        self.assembler.release(last, &mut self.items);
        self.send(true);
        match isolate("a sink", || self.exporter.flush().map_err(|error| Cause::of_error(&*error))) {
            Some(Ok(())) => true,
            Some(Err(error)) => {
                self.link.export_failed(&error);
                false
            }
            None => false,
        }
    }

    fn after_fork(&mut self, link: &Link) {
        self.link = link.clone();
        self.assembler = Assembler::new(link);
        self.items.clear();
    }
}
