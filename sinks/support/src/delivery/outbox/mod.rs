//! The requests for one destination, and the rules for which goes next. It has no clock, thread or
//! I/O: it is told the time, since it was made, and says what to do.
//!
//! While the destination is well, a request leaves at once if none is in flight. Otherwise it waits a
//! moment for that one, so a near receiver gets requests in order and a far one gets many at once.
//! While it is failing, one request at a time tries it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::health::Health;
use super::request::Request;
use super::spool::Stored;

/// How long a request waits for those in flight before it goes beside them. A page that is being left
/// cannot wait at all.
const OVERTAKE_AFTER: Duration = Duration::from_millis(if cfg!(target_family = "wasm") { 0 } else { 10 });
/// A request that the destination keeps failing while it takes others is given up after both of these.
const MAX_STRIKES: u32 = 10;
const MAX_STRIKING_TIME: Duration = Duration::from_secs(300);
/// What an entry takes beside its body.
const ENTRY_BYTES: usize = 256;

/// Which requests go first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Lane {
    Urgent,
    Ordinary,
    FromSpool,
}

/// An entry's place in the line.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Place {
    lane: Lane,
    /// The order of submission. The parts of a split request share one.
    number: u64,
    part: u64,
}

impl Place {
    fn first_in(lane: Lane) -> Self {
        Self { lane, number: 0, part: 0 }
    }
}

#[derive(Clone)]
pub(super) struct Entry {
    pub(super) place: Place,
    pub(super) request: Arc<Request>,
    /// Its copy on disk, if it was read from the spool.
    pub(super) stored: Option<Arc<Stored>>,
    pub(super) attempts: u32,
    queued_at: Duration,
    sent_at: Duration,
    not_before: Duration,
    /// Failures that came while the destination seemed well, which suggest that the fault is its own.
    strikes: u32,
    first_strike: Duration,
}

impl Entry {
    pub(super) fn bytes(&self) -> usize {
        self.request.body.capacity() + ENTRY_BYTES
    }
}

/// How full an outbox is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Pressure {
    Low,
    /// Over half: failures should go in requests of their own, which can then be kept apart.
    Crowded,
    /// It takes only urgent requests, in the place of ordinary ones.
    Full,
}

pub(super) enum Next {
    Send(Entry),
    /// Nothing before this time.
    At(Duration),
    /// Nothing until a request comes or is answered.
    Nothing,
}

#[derive(Clone, Copy)]
pub(super) struct Limits {
    pub(super) bytes: usize,
    pub(super) events: u64,
    pub(super) in_flight: usize,
}

pub(super) struct Outbox {
    pub(super) health: Health,
    pub(super) limits: Limits,
    waiting: BTreeMap<Place, Entry>,
    in_flight: BTreeMap<Place, Entry>,
    /// Those that are being written to the spool.
    storing: BTreeMap<Place, Entry>,
    last_number: u64,
    bytes: usize,
    events: u64,
}

impl Outbox {
    pub(super) fn new(limits: Limits, seed: u64) -> Self {
        Self {
            health: Health::new(seed),
            limits,
            waiting: BTreeMap::new(),
            in_flight: BTreeMap::new(),
            storing: BTreeMap::new(),
            last_number: 0,
            bytes: 0,
            events: 0,
        }
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(super) fn pressure(&self) -> Pressure {
        let is_over = |parts: u64| {
            self.bytes as u64 > self.limits.bytes as u64 / parts || self.events > self.limits.events / parts
        };
        if is_over(1) {
            Pressure::Full
        } else if is_over(2) {
            Pressure::Crowded
        } else {
            Pressure::Low
        }
    }

    /// Adds a request, whatever the pressure.
    pub(super) fn add(&mut self, request: Request, stored: Option<Stored>, now: Duration) {
        self.last_number += 1;
        let lane = match (&stored, request.is_urgent) {
            (Some(_), _) => Lane::FromSpool,
            (None, true) => Lane::Urgent,
            (None, false) => Lane::Ordinary,
        };
        self.insert(Entry {
            place: Place { lane, number: self.last_number, part: 0 },
            request: Arc::new(request),
            stored: stored.map(Arc::new),
            attempts: 0,
            queued_at: now,
            sent_at: now,
            not_before: now,
            strikes: 0,
            first_strike: now,
        });
    }

    /// Adds one part of `whole`, which has been removed.
    pub(super) fn add_part(&mut self, whole: &Entry, part: Request) {
        self.last_number += 1;
        let place = Place { part: self.last_number, ..whole.place };
        self.insert(Entry { place, request: Arc::new(part), attempts: 0, ..whole.clone() });
    }

    fn insert(&mut self, entry: Entry) {
        self.bytes += entry.bytes();
        self.events += entry.request.events;
        self.waiting.insert(entry.place, entry);
    }

    fn forget(&mut self, entry: Entry) -> Entry {
        self.bytes -= entry.bytes();
        self.events -= entry.request.events;
        entry
    }

    /// Removes the newest ordinary request that is waiting.
    pub(super) fn evict(&mut self) -> Option<Entry> {
        let ordinary = Place::first_in(Lane::Ordinary)..Place::first_in(Lane::FromSpool);
        let place = *self.waiting.range(ordinary).next_back()?.0;
        self.waiting.remove(&place).map(|entry| self.forget(entry))
    }

    pub(super) fn next(&mut self, now: Duration) -> Next {
        if !self.has_one_to_send() {
            return Next::Nothing;
        }
        let place = match self.choose(now) {
            Ok(place) => place,
            Err(time) => return Next::At(time),
        };
        let Some(mut entry) = self.waiting.remove(&place) else { return Next::Nothing };
        entry.attempts += 1;
        entry.sent_at = now;
        self.in_flight.insert(place, entry.clone());
        Next::Send(entry)
    }

    /// When [`next`](Self::next) will give a request, unless one comes or is answered before.
    pub(super) fn next_send_at(&self, now: Duration) -> Option<Duration> {
        self.has_one_to_send().then(|| self.choose(now).err().unwrap_or(now))
    }

    /// Whether a request is waiting, and there is room for it in flight.
    fn has_one_to_send(&self) -> bool {
        let most_in_flight = if self.health.is_failing() { 1 } else { self.limits.in_flight };
        self.has_waiting() && self.in_flight.len() < most_in_flight
    }

    /// The request to send now, or else when there will be one.
    fn choose(&self, now: Duration) -> Result<Place, Duration> {
        if self.health.resumes_at() > now {
            return Err(self.health.resumes_at());
        }
        if self.health.is_failing() {
            // The least tried, so that one request's own fault does not pass for an outage.
            let least_tried = self.waiting.values().min_by_key(|entry| entry.attempts);
            return least_tried.map(|entry| entry.place).ok_or(Duration::MAX);
        }
        let mut earliest = Duration::MAX;
        for entry in self.waiting.values() {
            let turn = if self.in_flight.is_empty() { now } else { entry.queued_at + OVERTAKE_AFTER };
            let ready_at = turn.max(entry.not_before);
            if ready_at <= now {
                return Ok(entry.place);
            }
            earliest = earliest.min(ready_at);
        }
        Err(earliest)
    }

    /// The requests in flight that left at `time` or before.
    #[cfg(target_family = "wasm")]
    pub(super) fn sent_by(&self, time: Duration) -> Vec<Entry> {
        self.in_flight.values().filter(|entry| entry.sent_at <= time).cloned().collect()
    }

    /// Whether this very attempt is in flight, and has not been given up for a later one.
    #[cfg(target_family = "wasm")]
    pub(super) fn awaits(&self, attempt: &Entry) -> bool {
        self.in_flight.get(&attempt.place).is_some_and(|entry| entry.attempts == attempt.attempts)
    }

    /// Removes a request in flight that has had its last answer.
    pub(super) fn answered(&mut self, place: Place) -> Option<Entry> {
        self.in_flight.remove(&place).map(|entry| self.forget(entry))
    }

    /// Puts a request in flight back in the line, or gives it back if it is not worth another try.
    pub(super) fn failed(&mut self, place: Place, pause: Option<Duration>, now: Duration) -> Option<Entry> {
        let mut entry = self.in_flight.remove(&place)?;
        if !self.health.is_failing() && pause.is_none() {
            if entry.strikes == 0 {
                entry.first_strike = now;
            }
            entry.strikes += 1;
            entry.not_before = now + self.health.backoff_after(entry.strikes);
        }
        self.health.failed(entry.sent_at, pause, now);
        if entry.strikes >= MAX_STRIKES && now - entry.first_strike >= MAX_STRIKING_TIME {
            return Some(self.forget(entry));
        }
        self.waiting.insert(place, entry);
        None
    }

    /// Takes waiting requests that are not on disk, urgent ones first, to be written there.
    pub(super) fn begin_storing(&mut self, most_bytes: usize) -> Vec<Entry> {
        let mut entries = Vec::new();
        let mut bytes = 0;
        while bytes < most_bytes
            && let Some(first) = self.waiting.first_entry()
            && first.key().lane != Lane::FromSpool
        {
            let entry = first.remove();
            bytes += entry.bytes();
            self.storing.insert(entry.place, entry.clone());
            entries.push(entry);
        }
        entries
    }

    /// Removes a request that was written to the spool, or puts it back in the line.
    pub(super) fn end_storing(&mut self, place: Place, was_written: bool) {
        let Some(entry) = self.storing.remove(&place) else { return };
        if was_written {
            self.forget(entry);
        } else {
            self.waiting.insert(place, entry);
        }
    }

    /// Removes every request, urgent ones first.
    pub(super) fn take_all(&mut self) -> Vec<Entry> {
        self.waiting.append(&mut self.in_flight);
        self.waiting.append(&mut self.storing);
        self.bytes = 0;
        self.events = 0;
        std::mem::take(&mut self.waiting).into_values().collect()
    }

    /// The number of the latest request.
    pub(super) fn last_number(&self) -> u64 {
        self.last_number
    }

    /// Whether any request up to `number` is neither settled nor on disk.
    pub(super) fn holds_any_up_to(&self, number: u64) -> bool {
        [&self.waiting, &self.in_flight, &self.storing].into_iter().any(|entries| {
            [Lane::Urgent, Lane::Ordinary].into_iter().any(|lane| {
                entries.range(Place::first_in(lane)..=Place { lane, number, part: u64::MAX }).next().is_some()
            })
        })
    }

    pub(super) fn has_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    pub(super) fn has_in_flight(&self) -> bool {
        !self.in_flight.is_empty()
    }

    /// Whether any request that was read from the spool is unsettled.
    pub(super) fn holds_any_from_spool(&self) -> bool {
        let from_spool = Place::first_in(Lane::FromSpool)..;
        [&self.waiting, &self.in_flight]
            .into_iter()
            .any(|entries| entries.range(from_spool.clone()).next().is_some())
    }

    /// Whether any request from the spool has yet to leave for the first time or again.
    pub(super) fn has_waiting_from_spool(&self) -> bool {
        self.waiting.last_key_value().is_some_and(|(place, _)| place.lane == Lane::FromSpool)
    }

    pub(super) fn has_waiting_to_store(&self) -> bool {
        self.waiting.first_key_value().is_some_and(|(place, _)| place.lane != Lane::FromSpool)
    }
}

#[cfg(test)]
mod tests;
