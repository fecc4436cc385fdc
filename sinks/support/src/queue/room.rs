//! The queue's two bounds, in events and in bytes, and who may use the last of them.

use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use spanbus::Event;

use crate::sync::{AtomicUsize, Condvar, Mutex, unpoisoned};

/// A worker that makes no room for this long has stalled.
const STALL: Duration = Duration::from_secs(1);

/// How far into a bound an event may go. What tells least is turned away first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Rank {
    /// A start or a point event: seven eighths.
    Ordinary,
    /// A closing event, which alone describes its span: all but a thirty-second.
    Closing,
    /// A failure: all of it.
    Failure,
    /// An event that should wait for room but must not: twice the bound.
    CannotWait,
}

impl Rank {
    pub(super) fn of(event: &Event<'_>) -> Self {
        match event.outcome() {
            None => Self::Ordinary,
            Some(_) if event.error().is_none() => Self::Closing,
            Some(_) => Self::Failure,
        }
    }
}

/// An amount of something, and how much of it is in use.
pub(super) struct Bound {
    /// The most that may be in use for an event of each [`Rank`], in their order.
    ceilings: [usize; 4],
    max: usize,
    used: AtomicUsize,
}

impl Bound {
    fn new(max: usize) -> Self {
        let ceilings = [max - max / 8, max - max / 32, max, max.saturating_mul(2)];
        Self { ceilings, max, used: AtomicUsize::new(0) }
    }

    pub(super) fn ceiling(&self, rank: Rank) -> usize {
        self.ceilings[rank as usize]
    }

    pub(super) fn is_within(&self, rank: Rank) -> bool {
        self.used.load(SeqCst) <= self.ceiling(rank)
    }

    /// Whether more is in use than a worker can clear in a moment, as it has to at shutdown.
    fn has_backlog(&self) -> bool {
        self.used.load(SeqCst) > self.max / 16
    }

    pub(super) fn take(&self, amount: usize, rank: Rank) -> bool {
        let within = |used: usize| used.checked_add(amount).filter(|total| *total <= self.ceiling(rank));
        self.used.fetch_update(SeqCst, SeqCst, within).is_ok()
    }

    /// Counts memory that is in use already, whether or not it fits.
    pub(super) fn add(&self, amount: usize) {
        self.used.fetch_add(amount, SeqCst);
    }

    pub(super) fn release(&self, amount: usize) {
        self.used.fetch_sub(amount, SeqCst);
    }
}

pub(super) struct Room {
    pub(super) events: Bound,
    pub(super) bytes: Bound,
    releases: Mutex<Releases>,
    released: Condvar,
}

#[derive(Default)]
struct Releases {
    /// How often room has been made. A caller that waits sleeps until this changes.
    count: u64,
    /// Someone has waited in vain since the last one.
    is_stalled: bool,
}

impl Room {
    pub(super) fn new(max_events: usize, max_bytes: usize) -> Self {
        Self {
            events: Bound::new(max_events),
            bytes: Bound::new(max_bytes),
            releases: Mutex::default(),
            released: Condvar::new(),
        }
    }

    pub(super) fn has_backlog(&self) -> bool {
        self.events.has_backlog() || self.bytes.has_backlog()
    }

    /// Read this before trying for room, so that no release is missed.
    pub(super) fn releases(&self) -> u64 {
        unpoisoned(self.releases.lock()).count
    }

    pub(super) fn releases_unless_stalled(&self) -> Option<u64> {
        let releases = unpoisoned(self.releases.lock());
        (!releases.is_stalled).then_some(releases.count)
    }

    pub(super) fn wait_for_release(&self, seen: u64) {
        let releases = unpoisoned(self.releases.lock());
        drop(unpoisoned(self.released.wait_while(releases, |releases| releases.count == seen)));
    }

    pub(super) fn wait_for_release_or_stall(&self, seen: u64) {
        let releases = unpoisoned(self.releases.lock());
        let waited = self.released.wait_timeout_while(releases, STALL, |releases| releases.count == seen);
        let (mut releases, _) = unpoisoned(waited);
        releases.is_stalled |= releases.count == seen;
    }

    pub(super) fn announce_release(&self) {
        let mut releases = unpoisoned(self.releases.lock());
        releases.count += 1;
        releases.is_stalled = false;
        drop(releases);
        self.released.notify_all();
    }
}
