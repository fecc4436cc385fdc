//! The outbox's side of the spool: which requests should go to disk, and when more should come back.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::entry::{Entry, FROM_SPOOL, Lane, ONLY_IN_MEMORY, Place};
use super::{Line, Outbox, Pressure, has_any};

/// How many requests from the spool may wait for another try while later files are read.
const MAX_PASSED_OVER: usize = 8;

impl Line {
    /// Whether its requests in `places` should go before more are read. A few that keep failing need not.
    fn holds_up(&self, places: RangeInclusive<Place>) -> bool {
        let mut waiting = self.waiting.range(places).enumerate();
        waiting.any(|(index, (_, entry))| entry.attempts == 0 || index >= MAX_PASSED_OVER)
    }
}

impl Outbox {
    /// The first request that would be better off on disk: its destination is down, or memory is short.
    fn first_to_store(&self, now: Duration) -> Option<&Entry> {
        let stores_all = self.pressure() > Pressure::Low || self.health.is_down(now);
        let lines = self.lines_in_use().filter(|line| stores_all || line.gate.health.is_down(now));
        let firsts = lines.filter_map(|line| line.waiting.range(ONLY_IN_MEMORY).next());
        firsts.map(|(_, entry)| entry).min_by_key(|entry| entry.place)
    }

    pub(in crate::delivery) fn has_any_to_store(&self, now: Duration) -> bool {
        self.first_to_store(now).is_some()
    }

    /// Takes the requests for one file. Urgent ones go first, and share no file with ordinary ones.
    pub(in crate::delivery) fn begin_storing(&mut self, most_bytes: usize, now: Duration) -> Vec<Entry> {
        let mut entries: Vec<Entry> = Vec::new();
        let mut bytes = 0;
        while bytes < most_bytes
            && let Some(entry) = self.first_to_store(now).cloned()
            && entries.last().is_none_or(|last| last.place.lane == entry.place.lane)
        {
            self.line(entry.request.kind).waiting.remove(&entry.place);
            bytes += entry.bytes();
            self.storing.insert(entry.place, entry.clone());
            entries.push(entry);
        }
        entries
    }

    /// Removes a request that was written to the spool, or puts it back in the line.
    pub(in crate::delivery) fn end_storing(&mut self, place: Place, was_written: bool) {
        let Some(entry) = self.storing.remove(&place) else { return };
        let entry = self.forget(entry);
        if !was_written {
            self.insert(entry);
        }
    }

    /// A backlog starts with a probe, unless the destination's last answer was good.
    pub(in crate::delivery) fn expect_backlog(&mut self) {
        for line in &mut self.lines {
            line.gate.expect_backlog();
        }
    }

    /// Whether it is time to read another file, unless that [is held up](Self::holds_up_files).
    pub(in crate::delivery) fn has_room_for_a_file(&self, now: Duration) -> bool {
        let has_backlog = |line: &Line| line.holds_up(FROM_SPOOL);
        if self.health.is_down(now) {
            return !has_any(&self.in_flight, FROM_SPOOL) && !self.lines.iter().any(has_backlog);
        }
        self.pressure() == Pressure::Low
            && !self.lines.iter().any(|line| has_backlog(line) && !line.gate.is_closed())
    }

    /// Whether requests from an urgent file, or from an ordinary one, still wait. The two are apart, so that a
    /// limit on transactions leaves no error on disk.
    pub(in crate::delivery) fn holds_up_files(&self, is_urgent: bool) -> bool {
        self.lines_in_use().any(|line| line.holds_up(Lane::from_file(is_urgent).places()))
    }

    /// Whether any request from the spool is unsettled, and its gate has not been found closed since `time`.
    pub(in crate::delivery) fn has_backlog_to_try(&self, time: Duration, now: Duration) -> bool {
        let is_untried =
            |line: &Line| has_any(&line.waiting, FROM_SPOOL) && !line.gate.health.is_down_since(time, now);
        has_any(&self.in_flight, FROM_SPOOL) || self.lines_in_use().any(is_untried)
    }
}
