//! Latency, failures and usage of the closed spans, by name and by model.

use std::collections::BTreeMap;
use std::time::Duration;

use super::record::Record;
use super::usage::Usage;
use super::wire::{self, millis};

const UNKNOWN_MODEL: &str = "(unknown)";

/// One group's spans so far.
#[derive(Default)]
struct GroupTotals {
    durations: Vec<Duration>,
    failures: usize,
    usage: Usage,
}

pub(super) fn of<'a>(spans: impl Iterator<Item = &'a Record>) -> wire::Summary<'a> {
    let mut operations: BTreeMap<&str, GroupTotals> = BTreeMap::new();
    let mut models: BTreeMap<&str, GroupTotals> = BTreeMap::new();
    for span in spans.filter(|span| span.is_closed()) {
        operations.entry(&span.name).or_default().add(span);
        if let Some(call) = &span.model_call {
            models.entry(call.model.as_deref().unwrap_or(UNKNOWN_MODEL)).or_default().add(span);
        }
    }
    wire::Summary { operations: groups(operations), models: groups(models) }
}

fn groups(tallies: BTreeMap<&str, GroupTotals>) -> Vec<wire::Group<'_>> {
    tallies.into_iter().map(|(name, tally)| tally.into_group(name)).collect()
}

impl GroupTotals {
    fn add(&mut self, span: &Record) {
        self.durations.push(span.end - span.start);
        self.failures += usize::from(span.is_failure());
        if let Some(call) = &span.model_call {
            self.usage.add(call.counted);
        }
    }

    fn into_group(mut self, name: &str) -> wire::Group<'_> {
        self.durations.sort_unstable();
        let count = self.durations.len();
        // The least duration that this share of the spans do not exceed.
        let percentile = |percent: usize| millis(self.durations[(count * percent).div_ceil(100) - 1]);
        wire::Group {
            name,
            count,
            failures: self.failures,
            p50: percentile(50),
            p95: percentile(95),
            p99: percentile(99),
            total: self.durations.iter().copied().map(millis).sum(),
            usage: self.usage,
        }
    }
}
