//! Which request goes next, and when.
//!
//! While the destination is well, a request leaves at once if none is in flight. Otherwise it waits a
//! moment for that one, so a near receiver gets requests in order and a far one gets many at once.
//! While it is failing, one attempt at a time tries it.

use std::time::Duration;

use super::entry::{Entry, FROM_SPOOL, Purpose};
use super::{Line, Outbox};

/// How long a request waits for those in flight before it goes beside them. A page that is being left
/// cannot wait at all.
const OVERTAKE_AFTER: Duration = Duration::from_millis(if cfg!(target_family = "wasm") { 0 } else { 10 });
/// What a destination that turns bad in the middle of a backlog can cost.
const MAX_BACKLOG_RECORDS_IN_FLIGHT: u64 = 2048;

/// A request that may leave now, or else when one may. `None` is not before a request comes or is answered.
type Choice<T> = Result<T, Option<Duration>>;

fn earlier(one: Option<Duration>, other: Option<Duration>) -> Option<Duration> {
    one.into_iter().chain(other).min()
}

impl Outbox {
    pub(super) fn choose(&self, now: Duration) -> Choice<(&Entry, Purpose)> {
        let most_in_flight = if self.health.is_failing() { 1 } else { self.limits.in_flight };
        if !self.has_waiting() || self.in_flight.len() >= most_in_flight {
            return Err(None);
        }
        if self.health.resumes_at() > now {
            return Err(Some(self.health.resumes_at()));
        }
        let mut chosen = None;
        let mut earliest = None;
        for line in self.lines_in_use() {
            let purpose = line.gate.purpose(now);
            match self.choose_in(line, purpose, now) {
                Ok(entry) => {
                    let tries =
                        if purpose == Purpose::Probe { line.gate.failed_probes } else { entry.attempts };
                    let rank = (if self.health.is_failing() { tries } else { 0 }, entry.place);
                    if chosen.is_none_or(|(best, _)| rank < best) {
                        chosen = Some((rank, (entry, purpose)));
                    }
                }
                Err(time) => earliest = earlier(earliest, time),
            }
        }
        chosen.map(|(_, choice)| choice).ok_or(earliest)
    }

    fn choose_in<'a>(&self, line: &'a Line, purpose: Purpose, now: Duration) -> Choice<&'a Entry> {
        if line.gate.is_closed() {
            let is_at_gate =
                |entry: &Entry| entry.request.kind == line.kind && entry.purpose != Purpose::Delivery;
            if self.in_flight.values().any(is_at_gate) {
                return Err(None);
            }
            if line.gate.health.resumes_at() > now {
                return Err(Some(line.gate.health.resumes_at()));
            }
        }
        let mut waiting = line.waiting.values();
        let entry = match purpose {
            Purpose::Delivery if !self.health.is_failing() => return self.first_ready(line, now),
            Purpose::Probe => waiting.next(),
            // The least tried, so that one request's own fault does not pass for an outage. A trial may be
            // lost, so failures are spared.
            Purpose::Delivery => waiting.min_by_key(|entry| entry.attempts),
            Purpose::Trial => waiting.min_by_key(|entry| (entry.attempts, entry.request.is_urgent)),
            Purpose::SmallTrial => {
                waiting.min_by_key(|entry| (entry.request.is_urgent, entry.request.records))
            }
        };
        entry.ok_or(None)
    }

    fn first_ready<'a>(&self, line: &'a Line, now: Duration) -> Choice<&'a Entry> {
        let mut earliest = None;
        for entry in line.waiting.values() {
            if entry.stored.is_some() && !self.has_room_for_backlog(entry) {
                break;
            }
            let turn = if self.in_flight.is_empty() { now } else { entry.queued_at + OVERTAKE_AFTER };
            let ready_at = turn.max(entry.not_before);
            if ready_at <= now {
                return Ok(entry);
            }
            earliest = earlier(earliest, Some(ready_at));
        }
        Err(earliest)
    }

    /// The first request of a backlog goes alone.
    fn has_room_for_backlog(&self, entry: &Entry) -> bool {
        let mut records: u64 = 0;
        for (_, other) in self.in_flight.range(FROM_SPOOL) {
            records = records.saturating_add(other.request.records);
        }
        let is_within_bound = records.saturating_add(entry.request.records) <= MAX_BACKLOG_RECORDS_IN_FLIGHT;
        records == 0 || (self.is_backlog_flowing && is_within_bound)
    }
}
