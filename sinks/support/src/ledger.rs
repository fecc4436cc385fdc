//! A sink's books: what became of its events, and which flushes are over.
//!
//! Flushes are numbered by a [`Ticket`]. One is over when every party has reached it: the worker,
//! and each outbox that the worker sends through.

use std::time::Duration;

use spanbus::{RecordCounts, SinkReport};

use crate::sync::{Condvar, Mutex, MutexGuard, unpoisoned};

pub(crate) type Ticket = u64;
/// Reached when the sink has shut down.
pub(crate) const LAST_TICKET: Ticket = Ticket::MAX;

/// Each event that was queued ends up in exactly one of the first four. Until then it is pending.
#[derive(Clone, Debug, Default)]
pub struct Counts {
    pub delivered: u64,
    pub dropped: u64,
    pub failed: u64,
    pub skipped: u64,
    /// Pending, and in an exporter's hands right now.
    pub in_flight: u64,
    /// Pending, and on disk.
    pub spooled: u64,
    records: Vec<RecordCounts>,
}

impl Counts {
    /// The counts for one kind of record.
    pub fn records(&mut self, kind: &str) -> &mut RecordCounts {
        let known = self.records.iter().position(|records| records.kind == kind);
        let index = known.unwrap_or(self.records.len());
        if known.is_none() {
            self.records.push(RecordCounts::new(kind));
        }
        &mut self.records[index]
    }

    fn pending(&self, intake: Intake) -> u64 {
        intake.queued.saturating_sub(self.delivered + self.dropped + self.failed + self.skipped)
    }
}

struct Books {
    counts: Counts,
    /// For each party, the last ticket that it has reached.
    reached: Vec<Ticket>,
    last_failed_flush: Ticket,
    /// The counts are final: later results no longer change them.
    is_abandoned: bool,
}

impl Books {
    fn reached(&self) -> Ticket {
        self.reached.iter().copied().min().unwrap_or(0)
    }

    fn result(&self, ticket: Ticket) -> Option<bool> {
        (self.reached() >= ticket).then_some(self.last_failed_flush < ticket)
    }
}

pub(crate) struct Ledger {
    books: Mutex<Books>,
    ticket_reached: Condvar,
}

impl Ledger {
    /// The party that every sink has.
    pub(crate) const WORKER: usize = 0;

    pub(crate) fn new() -> Self {
        let books =
            Books { counts: Counts::default(), reached: vec![0], last_failed_flush: 0, is_abandoned: false };
        Self { books: Mutex::new(books), ticket_reached: Condvar::new() }
    }

    fn books(&self) -> MutexGuard<'_, Books> {
        unpoisoned(self.books.lock())
    }

    pub(crate) fn count(&self, change: impl FnOnce(&mut Counts)) {
        let mut books = self.books();
        if !books.is_abandoned {
            change(&mut books.counts);
        }
    }

    /// `intake` is read after the counts, so that it covers every event in them.
    pub(crate) fn report(&self, name: &str, intake: impl FnOnce() -> Intake) -> SinkReport {
        let counts = self.books().counts.clone();
        let intake = intake();
        let mut report = SinkReport::new(name);
        report.delivered = counts.delivered;
        report.dropped = counts.dropped + intake.refused;
        report.failed = counts.failed;
        report.skipped = counts.skipped;
        report.pending = counts.pending(intake);
        report.spooled = counts.spooled;
        report.records = counts.records;
        report.records.sort_by(|one, other| one.kind.cmp(&other.kind));
        report
    }

    /// Adds a party that flushes must wait for, and returns its number.
    #[cfg(feature = "http")]
    pub(crate) fn add_party(&self) -> usize {
        let mut books = self.books();
        books.reached.push(0);
        books.reached.len() - 1
    }

    pub(crate) fn reach(&self, party: usize, ticket: Ticket) {
        let mut books = self.books();
        let before = books.reached();
        books.reached[party] = books.reached[party].max(ticket);
        // A sender comes here after every request, and waking a flush for nothing is not cheap.
        if books.reached() > before {
            self.ticket_reached.notify_all();
        }
    }

    /// Call this before the ticket is reached.
    pub(crate) fn fail_flush(&self, ticket: Ticket) {
        self.books().last_failed_flush = ticket;
    }

    /// The last ticket that is over.
    pub(crate) fn reached(&self) -> Ticket {
        self.books().reached()
    }

    /// Whether the ticket's flush went well, if it is over.
    pub(crate) fn result(&self, ticket: Ticket) -> Option<bool> {
        self.books().result(ticket)
    }

    pub(crate) fn wait_for(&self, ticket: Ticket, timeout: Duration) -> Option<bool> {
        let waited =
            self.ticket_reached.wait_timeout_while(self.books(), timeout, |books| books.reached() < ticket);
        unpoisoned(waited).0.result(ticket)
    }

    /// Gives up on a shutdown that missed its deadline: what is being sent has failed, and the rest
    /// is dropped. Returns whether this call did so.
    pub(crate) fn abandon(&self, intake: Intake) -> bool {
        let mut books = self.books();
        if books.reached() == LAST_TICKET || books.is_abandoned {
            return false;
        }
        books.is_abandoned = true;
        let counts = &mut books.counts;
        counts.failed += std::mem::take(&mut counts.in_flight);
        counts.dropped += counts.pending(intake).saturating_sub(counts.spooled);
        true
    }

    pub(crate) fn is_abandoned(&self) -> bool {
        self.books().is_abandoned
    }
}

/// The events that callers have brought.
#[derive(Clone, Copy, Default)]
pub(crate) struct Intake {
    pub(crate) queued: u64,
    pub(crate) refused: u64,
}
