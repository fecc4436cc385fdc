//! The figures of the spans that share a value of the field grouped by.

use super::histogram::Histogram;

/// Times are in microseconds.
#[derive(Debug, Default)]
pub(super) struct Group {
    pub(super) count: u64,
    pub(super) errors: u64,
    pub(super) durations: Histogram,
    pub(super) total_time: u64,
    pub(super) self_time: u64,
    pub(super) spent: Spent,
}

/// What model calls used.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Spent {
    pub(super) input_tokens: u64,
    pub(super) output_tokens: u64,
    pub(super) cost: f64,
}

impl Group {
    pub(super) fn add(&mut self, duration: u64, self_time: u64, has_failed: bool, spent: Spent) {
        self.count += 1;
        self.errors += u64::from(has_failed);
        self.durations.add(duration);
        self.total_time = self.total_time.saturating_add(duration);
        self.self_time = self.self_time.saturating_add(self_time);
        self.spent.add(spent);
    }
}

impl Spent {
    pub(super) fn add(&mut self, more: Self) {
        self.input_tokens = self.input_tokens.saturating_add(more.input_tokens);
        self.output_tokens = self.output_tokens.saturating_add(more.output_tokens);
        self.cost += more.cost;
    }
}
