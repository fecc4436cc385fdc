//! The requests for one destination, and the rules for which goes next. It has no clock, thread or
//! I/O: it is told the time, since it was made, and says what to do.
//!
//! Each kind of record waits in a line of its own, behind a [`gate`], since a destination can refuse or limit
//! one kind and take the others. A failure that is worth another try counts against the [`Health`] of the whole
//! destination. [`order`] picks the next attempt from both.

mod backlog;
mod entry;
mod gate;
mod order;

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

pub(super) use self::entry::{Entry, Purpose};
use self::entry::{Lane, Place};
use self::gate::Gate;
use super::health::Health;
use super::request::{Records, Request};
use super::spool::Stored;

/// A request that the destination keeps failing while it takes others is given up after both of these.
const MAX_STRIKES: u32 = 10;
const MAX_STRIKING_TIME: Duration = Duration::from_secs(300);

/// How full an outbox is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Pressure {
    /// Half full at most.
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

type Entries = BTreeMap<Place, Entry>;

fn has_any(entries: &Entries, places: RangeInclusive<Place>) -> bool {
    entries.range(places).next().is_some()
}

/// The waiting requests of one kind.
struct Line {
    kind: Records,
    gate: Gate,
    waiting: Entries,
}

pub(super) struct Outbox {
    pub(super) health: Health,
    pub(super) limits: Limits,
    lines: Vec<Line>,
    in_flight: Entries,
    /// Those that are being written to the spool.
    storing: Entries,
    /// Whether a request from the spool has been answered since the last failure.
    is_backlog_flowing: bool,
    last_number: u64,
    bytes: usize,
    events: u64,
}

impl Outbox {
    pub(super) fn new(limits: Limits, seed: u64) -> Self {
        let line = |kind| Line { kind, gate: Gate::new(seed), waiting: Entries::new() };
        Self {
            health: Health::new(seed),
            limits,
            lines: Records::all().map(line).collect(),
            in_flight: Entries::new(),
            storing: Entries::new(),
            is_backlog_flowing: false,
            last_number: 0,
            bytes: 0,
            events: 0,
        }
    }

    fn line(&mut self, kind: Records) -> &mut Line {
        &mut self.lines[kind as usize - 1]
    }

    fn lines_in_use(&self) -> impl Iterator<Item = &Line> {
        self.lines.iter().filter(|line| !line.waiting.is_empty())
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
        let lane = match &stored {
            Some(stored) => Lane::from_file(stored.is_in_urgent_file()),
            None if request.is_urgent => Lane::Urgent,
            None => Lane::Ordinary,
        };
        let place = Place { lane, number: self.last_number, part: 0 };
        self.insert(Entry::new(place, Arc::new(request), stored, now));
    }

    /// Puts the parts of a request in flight in its place in the line.
    pub(super) fn split(&mut self, place: Place, parts: [Request; 2]) {
        let Some(whole) = self.land(place) else { return };
        if let Some(stored) = &whole.stored {
            stored.add_part();
        }
        for part in parts {
            self.last_number += 1;
            let place = Place { part: self.last_number, ..whole.place };
            self.insert(Entry { place, request: Arc::new(part), attempts: 0, ..whole.clone() });
        }
    }

    fn insert(&mut self, entry: Entry) {
        self.bytes += entry.bytes();
        self.events += entry.request.events;
        self.line(entry.request.kind).waiting.insert(entry.place, entry);
    }

    fn forget(&mut self, entry: Entry) -> Entry {
        self.bytes -= entry.bytes();
        self.events -= entry.request.events;
        entry
    }

    /// Removes a request in flight.
    fn land(&mut self, place: Place) -> Option<Entry> {
        self.in_flight.remove(&place).map(|entry| self.forget(entry))
    }

    /// Removes the newest ordinary request that is waiting.
    pub(super) fn evict(&mut self) -> Option<Entry> {
        let newest =
            self.lines.iter().filter_map(|line| line.waiting.range(Lane::Ordinary.places()).next_back());
        let (&place, entry) = newest.max_by_key(|(place, _)| **place)?;
        self.line(entry.request.kind).waiting.remove(&place).map(|entry| self.forget(entry))
    }

    pub(super) fn next(&mut self, now: Duration) -> Next {
        let (mut entry, purpose) = match self.choose(now) {
            Ok((entry, purpose)) => (entry.clone(), purpose),
            Err(time) => return time.map_or(Next::Nothing, Next::At),
        };
        if purpose == Purpose::Probe {
            self.last_number += 1;
            let place = Place { lane: Lane::Probe, number: self.last_number, part: 0 };
            entry = Entry::new(place, entry.request, None, now);
        } else {
            self.line(entry.request.kind).waiting.remove(&entry.place);
        }
        entry.purpose = purpose;
        entry.attempts += 1;
        entry.sent_at = now;
        self.in_flight.insert(entry.place, entry.clone());
        Next::Send(entry)
    }

    /// When [`next`](Self::next) will give a request, unless one comes or is answered before.
    pub(super) fn next_send_at(&self, now: Duration) -> Option<Duration> {
        self.choose(now).err().unwrap_or(Some(now))
    }

    /// When the gates will let the first of the waiting requests through.
    pub(super) fn gates_resume_at(&self) -> Duration {
        self.lines_in_use().map(|line| line.gate.health.resumes_at()).min().unwrap_or_default()
    }

    /// Someone waits for a flush until `time`.
    pub(super) fn hurry_until(&mut self, time: Duration) {
        self.health.hurry_until(time);
        for line in &mut self.lines {
            line.gate.health.hurry_until(time);
        }
    }

    /// The attempts in flight that left at `time` or before.
    #[cfg(target_family = "wasm")]
    pub(super) fn sent_by(&self, time: Duration) -> Vec<Entry> {
        self.in_flight.values().filter(|entry| entry.sent_at <= time).cloned().collect()
    }

    /// Whether this very attempt is in flight, and has not been given up for a later one.
    pub(super) fn awaits(&self, attempt: &Entry) -> bool {
        self.in_flight.get(&attempt.place).is_some_and(|entry| entry.attempts == attempt.attempts)
    }

    /// The number of the latest request.
    pub(super) fn last_number(&self) -> u64 {
        self.last_number
    }

    /// Whether any request up to `number` is neither settled nor on disk.
    pub(super) fn holds_any_up_to(&self, number: u64) -> bool {
        let up_to = |lane| Place { lane, number: 0, part: 0 }..=Place { lane, number, part: u64::MAX };
        let waiting = self.lines_in_use().map(|line| &line.waiting);
        let mut all = waiting.chain([&self.in_flight, &self.storing]);
        all.any(|entries| has_any(entries, up_to(Lane::Urgent)) || has_any(entries, up_to(Lane::Ordinary)))
    }

    pub(super) fn has_waiting(&self) -> bool {
        self.lines_in_use().next().is_some()
    }

    pub(super) fn has_in_flight(&self) -> bool {
        !self.in_flight.is_empty()
    }

    /// Removes every request, urgent ones first.
    pub(super) fn take_all(&mut self) -> Vec<Entry> {
        let mut all = std::mem::take(&mut self.in_flight);
        all.retain(|_, entry| entry.purpose != Purpose::Probe);
        all.append(&mut self.storing);
        for line in &mut self.lines {
            all.append(&mut line.waiting);
        }
        self.bytes = 0;
        self.events = 0;
        all.into_values().collect()
    }
}

/// What came of an attempt.
impl Outbox {
    /// The destination took a request, or found fault with it.
    pub(super) fn note_well(&mut self, entry: &Entry) {
        self.health.answered();
        self.line(entry.request.kind).gate.answered(entry);
        self.is_backlog_flowing |= entry.stored.is_some();
    }

    /// No kind of request leaves until a probe for it has been answered well.
    pub(super) fn note_down(&mut self) {
        self.is_backlog_flowing = false;
        for line in &mut self.lines {
            line.gate.ask_for_probe();
        }
    }

    /// Removes a request in flight that has had its last answer.
    pub(super) fn answered(&mut self, place: Place) -> Option<Entry> {
        let entry = self.land(place)?;
        self.note_well(&entry);
        Some(entry)
    }

    /// Removes a request in flight that is lost because the destination is down.
    pub(super) fn refused(&mut self, place: Place, now: Duration) -> Option<Entry> {
        let entry = self.land(place)?;
        self.line(entry.request.kind).gate.refused(&entry, now);
        self.note_down();
        Some(entry)
    }

    /// Puts a request in flight back in the line, or gives it back if it is not worth another try.
    pub(super) fn failed(&mut self, place: Place, pause: Option<Duration>, now: Duration) -> Option<Entry> {
        let mut entry = self.land(place)?;
        if !self.health.is_failing() && pause.is_none() {
            if entry.strikes == 0 {
                entry.first_strike = now;
            }
            entry.strikes += 1;
            // One strike is most often an outage's start, after which failures are to go first.
            if entry.strikes > 1 || !entry.request.is_urgent {
                entry.not_before = now + self.health.backoff_after(entry.strikes);
            }
        }
        self.health.failed(entry.sent_at, pause, now);
        self.line(entry.request.kind).gate.failed(now);
        self.is_backlog_flowing = false;
        if entry.strikes >= MAX_STRIKES && now - entry.first_strike >= MAX_STRIKING_TIME {
            return Some(entry);
        }
        self.insert(entry);
        None
    }

    /// Ends an attempt as if it had not been made, and holds its kind back for `pause`.
    pub(super) fn postponed(&mut self, attempt: &Entry, pause: Duration, now: Duration) {
        self.health.answered();
        self.line(attempt.request.kind).gate.health.failed(attempt.sent_at, Some(pause), now);
        if attempt.purpose == Purpose::Probe {
            self.in_flight.remove(&attempt.place);
        } else if let Some(entry) = self.land(attempt.place) {
            self.insert(Entry { attempts: entry.attempts - 1, ..entry });
        }
    }

    pub(super) fn probe_passed(&mut self, probe: &Entry) {
        self.in_flight.remove(&probe.place);
        self.line(probe.request.kind).gate.probe_passed();
    }

    pub(super) fn probe_failed(&mut self, probe: &Entry, pause: Option<Duration>, now: Duration) {
        self.in_flight.remove(&probe.place);
        self.line(probe.request.kind).gate.probe_failed(probe, now);
        self.note_down();
        if pause.is_some() {
            self.health.failed(probe.sent_at, pause, now);
        }
    }
}

#[cfg(test)]
mod tests;
