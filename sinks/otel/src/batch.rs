//! Records that wait to fill a request, and where the request then goes.
//!
//! A [`Target`] is an OTLP receiver's [`Delivery`], or an exporter of the application's. A receiver
//! can fall behind. Then failures get a batch of their own, so that they can be kept when the rest
//! must go, and at last ordinary records are dropped before they are encoded. A request has one scope, so each
//! library has batches of its own.

use spanbus::Library;
use spanbus_sink::internal::delivery::{Delivery, Pressure, Records, Request};
use spanbus_sink::internal::stage::Link;

use crate::own::OwnSpans;
use crate::proto::envelope::Envelope;

/// A log that is replayed can name any number.
const MAX_LIBRARIES: usize = 64;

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
    library: Option<Library>,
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
    /// For each library, the ordinary batch and that of failures. The first pair is for no library.
    pairs: Vec<[Batch; 2]>,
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
            pairs: vec![Default::default()],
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
    pub(crate) fn add(
        &mut self,
        library: Option<&Library>,
        is_failure: bool,
        write: impl FnOnce(&mut Vec<u8>) -> RecordCount,
    ) {
        let is_apart = is_failure && self.pressure != Pressure::Low;
        let place = library.map_or(0, |library| self.place_of(library));
        let batch = &mut self.pairs[place][usize::from(is_apart)];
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

    fn place_of(&mut self, library: &Library) -> usize {
        if let Some(place) = self.pairs.iter().position(|[batch, _]| batch.library.as_ref() == Some(library))
        {
            return place;
        }
        if self.pairs.len() > MAX_LIBRARIES {
            self.send_all();
        }
        self.pairs.push([(); 2].map(|()| Batch { library: Some(library.clone()), ..Batch::default() }));
        self.pairs.len() - 1
    }

    pub(crate) fn send_all(&mut self) {
        for batch in self.pairs.iter_mut().flatten().rev() {
            batch.send(batch.bytes.len(), self.kind, &self.target, &self.link);
        }
        self.pairs.truncate(1);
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
        let scope = crate::scope_of(self.library.as_ref());
        match target {
            Target::Otlp { delivery, envelope } => {
                delivery
                    .submit(Request { body: envelope.under(&scope).wrap(&self.bytes[..length]), ..request });
            }
            Target::Own(own) => own.send(&self.bytes[..length], &scope, &request, link),
        }
        self.bytes.drain(..length);
        // One huge span must not keep its memory for good.
        self.bytes.shrink_to(2 * link.batch_bytes());
    }
}
