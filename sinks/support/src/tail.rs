use std::collections::VecDeque;
use std::time::Duration;

use rustc_hash::{FxHashMap, FxHashSet};
use spanbus::{EventType, OwnedEvent, Sampler, TraceId};

use crate::Options;

/// Decided traces that are remembered, for their late spans and evaluations.
const REMEMBERED: usize = 50_000;

/// Decides on each trace once its spans in this process have closed: keeps it if any of them failed
/// or was slow, and otherwise by a ratio.
///
/// Undecided traces wait in memory, up to the sink's `queue_bytes`. Past that, and at shutdown, the
/// oldest are kept, since they may yet fail. What is left out counts as skipped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct TailSampling {
    rest: Sampler,
    slow: Duration,
}

impl TailSampling {
    /// Keeps the traces that failed, and of the rest those that `rest` keeps.
    pub const fn new(rest: Sampler) -> Self {
        Self { rest, slow: Duration::MAX }
    }

    /// Also keeps each trace with a span that took this long or longer.
    pub const fn slow(self, slow: Duration) -> Self {
        Self { slow, ..self }
    }
}

#[derive(Default)]
struct Waiting {
    events: Vec<OwnedEvent>,
    bytes: usize,
    open: usize,
    age: u64,
}

/// A set that forgets its oldest members.
#[derive(Default)]
struct Recent(FxHashSet<TraceId>, VecDeque<TraceId>);

impl Recent {
    fn add(&mut self, trace_id: TraceId) {
        if self.0.insert(trace_id) {
            self.1.push_back(trace_id);
        }
        if self.1.len() > REMEMBERED {
            self.1.pop_front().map(|oldest| self.0.remove(&oldest));
        }
    }
}

pub(crate) struct Tail {
    sampling: TailSampling,
    waiting: FxHashMap<TraceId, Waiting>,
    kept: Recent,
    bytes: usize,
    max_bytes: usize,
    clock: u64,
}

impl Tail {
    pub(crate) fn new(sampling: TailSampling, options: &Options) -> Self {
        Self {
            sampling,
            waiting: FxHashMap::default(),
            kept: Recent::default(),
            bytes: 0,
            max_bytes: options.queue_bytes,
            clock: 0,
        }
    }

    /// Moves the events that are now known to be kept to `out`, and returns how many were left out.
    pub(crate) fn add(&mut self, event: OwnedEvent, out: &mut Vec<OwnedEvent>) -> u64 {
        let trace_id = event.trace_id();
        // An event outside any span is a log line, not a trace.
        if event.span_id().is_none() || self.sampling.rest.keeps(trace_id) || self.kept.0.contains(&trace_id)
        {
            out.push(event);
            return 0;
        }
        let notable = event.error().is_some()
            || event.duration().is_some_and(|duration| duration >= self.sampling.slow);
        self.clock += 1;
        let trace =
            self.waiting.entry(trace_id).or_insert_with(|| Waiting { age: self.clock, ..Waiting::default() });
        trace.open = (trace.open + usize::from(event.event_type() == EventType::Start))
            .saturating_sub(usize::from(event.outcome().is_some()));
        trace.bytes += event.approximate_size();
        self.bytes += event.approximate_size();
        trace.events.push(event);
        if notable {
            self.keep(trace_id, out);
        } else if trace.open == 0 {
            return self.take(trace_id).len() as u64;
        } else if self.bytes > self.max_bytes {
            for trace_id in self.by_age() {
                if self.bytes > self.max_bytes - self.max_bytes / 8 {
                    self.keep(trace_id, out);
                }
            }
        }
        0
    }

    pub(crate) fn into_undecided(mut self) -> Vec<OwnedEvent> {
        self.by_age().into_iter().flat_map(|trace_id| self.take(trace_id)).collect()
    }

    fn by_age(&self) -> Vec<TraceId> {
        let mut traces: Vec<_> =
            self.waiting.iter().map(|(trace_id, trace)| (trace.age, *trace_id)).collect();
        traces.sort_unstable();
        traces.into_iter().map(|(_, trace_id)| trace_id).collect()
    }

    fn keep(&mut self, trace_id: TraceId, out: &mut Vec<OwnedEvent>) {
        out.extend(self.take(trace_id));
        self.kept.add(trace_id);
    }

    fn take(&mut self, trace_id: TraceId) -> Vec<OwnedEvent> {
        let trace = self.waiting.remove(&trace_id).unwrap_or_default();
        self.bytes -= trace.bytes;
        trace.events
    }
}
