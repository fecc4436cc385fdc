//! The time during which a span had a child running. The rest of its duration is its self time.
//!
//! Children can overlap, so their times are kept as stretches that do not. Only the latest stretches are
//! kept apart. The others are folded into one that remembers how much of it was busy, which loses
//! nothing unless a later child reaches back into the middle of it.

use std::collections::VecDeque;

const MAX_STRETCHES: usize = 1024;

#[derive(Debug, Default)]
pub(super) struct Busy {
    /// In order of time.
    stretches: VecDeque<Stretch>,
}

/// In microseconds.
#[derive(Clone, Copy, Debug)]
struct Stretch {
    start: u64,
    end: u64,
    /// The whole length, unless stretches were folded into this one.
    busy: u64,
}

impl Stretch {
    /// How much of the busy time lies from `start` to `end`, taking it to be evenly spread.
    fn busy_within(self, start: u64, end: u64) -> u64 {
        let overlap = self.end.min(end).saturating_sub(self.start.max(start));
        let length = self.end - self.start;
        if self.busy == length {
            return overlap;
        }
        (u128::from(self.busy) * u128::from(overlap) / u128::from(length)) as u64
    }
}

impl Busy {
    /// Notes that a child ran from `start` to `end`.
    pub(super) fn add(&mut self, start: u64, end: u64) {
        if start >= end {
            return;
        }
        let first = self.stretches.partition_point(|stretch| stretch.end < start);
        let after_last = self.stretches.partition_point(|stretch| stretch.start <= end);
        let mut joined = Stretch { start, end, busy: end - start };
        for touched in self.stretches.drain(first..after_last) {
            joined.start = joined.start.min(touched.start);
            joined.end = joined.end.max(touched.end);
            joined.busy += touched.busy - touched.busy_within(start, end);
        }
        joined.busy = joined.busy.min(joined.end - joined.start);
        self.stretches.insert(first, joined);

        if self.stretches.len() > MAX_STRETCHES
            && let Some(oldest) = self.stretches.pop_front()
        {
            self.stretches[0].start = oldest.start;
            self.stretches[0].busy += oldest.busy;
        }
    }

    /// How long some child ran from `start` to `end`.
    pub(super) fn within(&self, start: u64, end: u64) -> u64 {
        self.stretches.iter().map(|stretch| stretch.busy_within(start, end)).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn overlapping_children_count_once_in_any_order() {
        let mut busy = Busy::default();
        for (start, end) in [(50, 60), (10, 20), (15, 30), (90, 120), (30, 35), (52, 55), (70, 70)] {
            busy.add(start, end);
        }
        assert_eq!(busy.within(0, 100), 25 + 10 + 10);
    }

    #[test]
    fn any_number_of_children_fits_and_one_that_covers_them_all_is_still_exact() {
        let mut busy = Busy::default();
        for child in 0..100_000 {
            busy.add(child * 10, child * 10 + 3);
        }
        assert_eq!((busy.within(0, 1_000_000), busy.stretches.len()), (300_000, MAX_STRETCHES));
        busy.add(0, 999_999);
        assert_eq!(busy.within(0, 1_000_000), 999_999);
    }
}
