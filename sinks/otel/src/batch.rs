//! Records that wait to fill a request, and where the request then goes.
//!
//! A [`Target`] is an OTLP receiver's [`Delivery`], or an exporter of the application's. A receiver
//! can fall behind. Then failures get a batch of their own, so that they can be kept when the rest
//! must go, and at last ordinary records are dropped before they are encoded.

use spanbus_sink::internal::delivery::{Delivery, Pressure, Records, Request};
use spanbus_sink::internal::stage::Link;

use crate::own::OwnSpans;
use crate::proto::envelope::Envelope;

pub(crate) enum Target {
    Otlp { delivery: Delivery, envelope: Envelope },
    Own(OwnSpans),
}

/// How many records, and how many of the bus's events they stand for.
#[derive(Clone, Copy, Default)]
pub(crate) struct RecordCount {
    pub(crate) records: u64,
    pub(crate) events: u64,
}

impl RecordCount {
    pub(crate) fn add(&mut self, more: Self) {
        self.records += more.records;
        self.events += more.events;
    }
}

#[derive(Default)]
struct Batch {
    /// Encoded records. The buffer is kept from request to request.
    bytes: Vec<u8>,
    count: RecordCount,
    has_failure: bool,
}

/// The batches for one signal.
pub(crate) struct Batches {
    link: Link,
    kind: Records,
    pub(crate) target: Target,
    pressure: Pressure,
    ordinary: Batch,
    failures: Batch,
    /// Dropped, and not yet in the sink's counts.
    unsent: RecordCount,
}

impl Batches {
    pub(crate) fn new(link: &Link, kind: Records, target: Target) -> Self {
        Self {
            link: link.clone(),
            kind,
            target,
            pressure: Pressure::Low,
            ordinary: Batch::default(),
            failures: Batch::default(),
            unsent: RecordCount::default(),
        }
    }

    /// Counts what was dropped, and asks how far the receiver has fallen behind.
    pub(crate) fn check_pressure(&mut self) {
        if let Target::Otlp { delivery, .. } = &self.target {
            let RecordCount { records, events } = std::mem::take(&mut self.unsent);
            if records > 0 {
                delivery.drop_unsent(self.kind, records, events);
            }
            self.pressure = delivery.pressure();
        }
    }

    /// Whether a record is worth encoding. If it is not, it counts as dropped.
    #[inline]
    pub(crate) fn admits(&mut self, is_failure: bool, events: u64) -> bool {
        let has_room = is_failure || self.pressure != Pressure::Full;
        if !has_room {
            self.unsent.add(RecordCount { records: 1, events });
        }
        has_room
    }

    /// Adds the records that `write` appends.
    #[inline]
    pub(crate) fn add(&mut self, is_failure: bool, write: impl FnOnce(&mut Vec<u8>) -> RecordCount) {
        let is_apart = is_failure && self.pressure != Pressure::Low;
        let batch = if is_apart { &mut self.failures } else { &mut self.ordinary };
        let earlier_bytes = batch.bytes.len();
        let added = write(&mut batch.bytes);
        if batch.bytes.len() > self.link.batch_bytes() {
            batch.send(earlier_bytes, self.kind, &self.target, &self.link);
        }
        batch.count.add(added);
        batch.has_failure |= is_failure;
        if batch.count.records >= self.link.batch_spans() as u64
            || batch.bytes.len() > self.link.batch_bytes()
        {
            batch.send(batch.bytes.len(), self.kind, &self.target, &self.link);
        }
    }

    pub(crate) fn send_all(&mut self) {
        for batch in [&mut self.failures, &mut self.ordinary] {
            batch.send(batch.bytes.len(), self.kind, &self.target, &self.link);
        }
        self.check_pressure();
    }
}

impl Batch {
    /// Sends its first `length` bytes, which are all that its count covers.
    #[cold]
    fn send(&mut self, length: usize, kind: Records, target: &Target, link: &Link) {
        if length == 0 {
            return;
        }
        let RecordCount { records, events } = std::mem::take(&mut self.count);
        let is_urgent = std::mem::take(&mut self.has_failure);
        let request = Request { kind, body: Vec::new(), records, events, is_urgent };
        match target {
            Target::Otlp { delivery, envelope } => {
                delivery.submit(Request { body: envelope.wrap(&self.bytes[..length]), ..request });
            }
            Target::Own(own) => own.send(&self.bytes[..length], &request, link),
        }
        self.bytes.drain(..length);
        // One huge span must not keep its memory for good.
        self.bytes.shrink_to(2 * link.batch_bytes());
    }
}
