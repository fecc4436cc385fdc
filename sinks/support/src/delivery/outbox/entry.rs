//! A request in an outbox, and its place in the order of sending.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use crate::delivery::request::Request;
use crate::delivery::spool::Stored;

/// What an entry takes beside its body.
const ENTRY_BYTES: usize = 256;

/// Which requests go first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Lane {
    Probe,
    Urgent,
    Ordinary,
    FromUrgentFile,
    FromOrdinaryFile,
}

impl Lane {
    pub(super) fn from_file(is_urgent: bool) -> Self {
        if is_urgent { Self::FromUrgentFile } else { Self::FromOrdinaryFile }
    }

    pub(super) const fn places(self) -> RangeInclusive<Place> {
        self.through(self)
    }

    const fn through(self, last: Self) -> RangeInclusive<Place> {
        Place { lane: self, number: 0, part: 0 }..=Place { lane: last, number: u64::MAX, part: u64::MAX }
    }
}

pub(super) const ONLY_IN_MEMORY: RangeInclusive<Place> = Lane::Urgent.through(Lane::Ordinary);
pub(super) const FROM_SPOOL: RangeInclusive<Place> = Lane::FromUrgentFile.through(Lane::FromOrdinaryFile);

/// An entry's place in the line.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::delivery) struct Place {
    pub(super) lane: Lane,
    /// The order of submission. The parts of a split request share one.
    pub(super) number: u64,
    pub(super) part: u64,
}

/// What an attempt is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::delivery) enum Purpose {
    Delivery,
    /// It has no data, and asks whether the destination would take a request like the entry's.
    Probe,
    /// It goes alone through a closed gate, which opens if it is taken.
    Trial,
    /// A trial that will probably be refused, and so should hold a single record.
    SmallTrial,
}

#[derive(Clone)]
pub(in crate::delivery) struct Entry {
    pub(in crate::delivery) place: Place,
    pub(in crate::delivery) request: Arc<Request>,
    /// Its copy on disk, if it was read from the spool.
    pub(in crate::delivery) stored: Option<Arc<Stored>>,
    pub(in crate::delivery) attempts: u32,
    /// Of the latest attempt.
    pub(in crate::delivery) purpose: Purpose,
    pub(super) queued_at: Duration,
    pub(super) sent_at: Duration,
    pub(super) not_before: Duration,
    /// Failures that came while the destination seemed well, which suggest that the fault is its own.
    pub(super) strikes: u32,
    pub(super) first_strike: Duration,
}

impl Entry {
    pub(super) fn new(place: Place, request: Arc<Request>, stored: Option<Stored>, now: Duration) -> Self {
        Self {
            place,
            request,
            stored: stored.map(Arc::new),
            attempts: 0,
            purpose: Purpose::Delivery,
            queued_at: now,
            sent_at: now,
            not_before: now,
            strikes: 0,
            first_strike: now,
        }
    }

    pub(in crate::delivery) fn bytes(&self) -> usize {
        self.request.body.capacity() + ENTRY_BYTES
    }
}
