//! Tail sampling: deciding on a trace once it is known how it went.
//!
//! A trace's events wait here until one of them is notable, which keeps the trace. One whose spans
//! have all closed waits a little longer, since work that it spawned may yet start and fail.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use rustc_hash::{FxHashMap, FxHashSet};
use spanbus::internal::flat::{Chunk, FlatEvent};
use spanbus::internal::sampling::{Share, keeps_share};
use spanbus::{EventType, Sampler, TraceId};

use crate::{Level, Options};

/// How long a trace with no open span waits before it is left out.
const GRACE: Duration = Duration::from_secs(5);
/// Decided traces that are remembered, for their late spans and evaluations.
const REMEMBERED: usize = 50_000;

/// Keeps a trace if any of its spans in this process failed, logged an error or was slow, and otherwise by a ratio.
/// A trace is left out five seconds after its last span closed, and then counts as skipped.
///
/// Undecided traces wait in memory, up to the sink's `queue_bytes`. Past that, and at shutdown,
/// closed ones are left out at once, and the oldest open ones are kept, since they may yet fail.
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

/// Events whose fate is known.
#[derive(Default)]
pub(crate) struct Decided {
    pub(crate) kept: Chunk,
    pub(crate) left_out: Chunk,
}

/// A place in a line of traces: when it joined, and a number to tell equal times apart.
type Place = (Duration, u64);

struct Undecided {
    events: Chunk,
    open_spans: usize,
    /// In the line of open traces, or if it has no open span, of closed ones.
    place: Place,
}

impl Undecided {
    fn bytes(&self) -> usize {
        size_of::<Self>() + self.events.memory()
    }
}

/// A set that forgets its oldest members.
#[derive(Default)]
struct Recent {
    members: FxHashSet<TraceId>,
    oldest_first: VecDeque<TraceId>,
}

impl Recent {
    fn add(&mut self, trace_id: TraceId) {
        if self.members.insert(trace_id) {
            self.oldest_first.push_back(trace_id);
        }
        if self.oldest_first.len() > REMEMBERED
            && let Some(oldest) = self.oldest_first.pop_front()
        {
            self.members.remove(&oldest);
        }
    }
}

pub(crate) struct Tail {
    sampling: TailSampling,
    undecided: FxHashMap<TraceId, Undecided>,
    open: BTreeMap<Place, TraceId>,
    closed: BTreeMap<Place, TraceId>,
    places_given: u64,
    kept: Recent,
    bytes: usize,
    max_bytes: usize,
    /// A trace that has been open this long is kept, so that it can be seen while it hangs.
    max_open: Duration,
}

impl Tail {
    pub(crate) fn new(sampling: TailSampling, options: &Options) -> Self {
        Self {
            sampling,
            undecided: FxHashMap::default(),
            open: BTreeMap::new(),
            closed: BTreeMap::new(),
            places_given: 0,
            kept: Recent::default(),
            bytes: 0,
            max_bytes: options.queue_bytes,
            max_open: options.still_running_after.unwrap_or(Duration::MAX),
        }
    }

    pub(crate) fn add(&mut self, events: &Chunk, now: Duration) -> Decided {
        let mut decided = self.tick(now);
        for event in events.events() {
            let trace_id = event.trace_id();
            // An event outside any span is a log line, not a trace. One that is not sampled is sent by no stage.
            if event.span_id().is_none()
                || !event.is_sampled()
                || keeps_share(&self.sampling.rest, trace_id, Share::Tail)
                || self.kept.members.contains(&trace_id)
            {
                decided.kept.push_flat(event);
                continue;
            }
            self.hold(event, now);
            let is_slow =
                event.outcome().is_some() && Duration::from_micros(event.duration()) >= self.sampling.slow;
            let is_error_line = event.event_type() == EventType::Event && event.level() == Some(Level::Error);
            if is_slow || is_error_line || event.error().is_some() {
                self.keep(trace_id, &mut decided);
            }
            while self.bytes > self.max_bytes && self.decide_oldest(&mut decided) {}
        }
        decided
    }

    /// Leaves out the closed traces whose grace is over, and keeps those that have stayed open.
    pub(crate) fn tick(&mut self, now: Duration) -> Decided {
        let mut decided = Decided::default();
        while let Some((&(since, _), &trace_id)) = self.closed.first_key_value()
            && now.saturating_sub(since) >= GRACE
        {
            self.release(trace_id, &mut decided.left_out);
        }
        while let Some((_, &trace_id)) = self.open.first_key_value()
            && self.due_in(now) == Some(Duration::ZERO)
        {
            self.keep(trace_id, &mut decided);
        }
        decided
    }

    /// How long until the oldest open trace is kept.
    pub(crate) fn due_in(&self, now: Duration) -> Option<Duration> {
        let ((since, _), _) = self.open.first_key_value()?;
        Some(since.checked_add(self.max_open)?.saturating_sub(now))
    }

    pub(crate) fn is_waiting(&self) -> bool {
        !self.closed.is_empty()
    }

    pub(crate) fn finish(mut self) -> Decided {
        let mut decided = Decided::default();
        while self.decide_oldest(&mut decided) {}
        decided
    }

    fn hold(&mut self, event: FlatEvent<'_>, now: Duration) {
        let trace_id = event.trace_id();
        self.places_given += 1;
        let new_place = (now, self.places_given);
        let trace = self.undecided.entry(trace_id).or_insert_with(|| {
            let trace = Undecided { events: Chunk::default(), open_spans: 0, place: new_place };
            self.bytes += trace.bytes();
            self.closed.insert(new_place, trace_id);
            trace
        });
        self.bytes -= trace.bytes();
        trace.events.push_flat(event);
        self.bytes += trace.bytes();

        let was_open = trace.open_spans > 0;
        if event.event_type() == EventType::Start {
            trace.open_spans += 1;
        } else if event.outcome().is_some() {
            trace.open_spans = trace.open_spans.saturating_sub(1);
        }
        if was_open != (trace.open_spans > 0) {
            let (from, to) = if was_open {
                (&mut self.open, &mut self.closed)
            } else {
                (&mut self.closed, &mut self.open)
            };
            from.remove(&trace.place);
            to.insert(new_place, trace_id);
            trace.place = new_place;
        }
    }

    /// Leaves out the oldest closed trace, or else keeps the oldest open one. False if there is neither.
    fn decide_oldest(&mut self, decided: &mut Decided) -> bool {
        if let Some((_, &trace_id)) = self.closed.first_key_value() {
            self.release(trace_id, &mut decided.left_out);
        } else if let Some((_, &trace_id)) = self.open.first_key_value() {
            self.keep(trace_id, decided);
        } else {
            return false;
        }
        true
    }

    fn keep(&mut self, trace_id: TraceId, decided: &mut Decided) {
        self.release(trace_id, &mut decided.kept);
        self.kept.add(trace_id);
    }

    fn release(&mut self, trace_id: TraceId, into: &mut Chunk) {
        let Some(trace) = self.undecided.remove(&trace_id) else { return };
        self.open.remove(&trace.place);
        self.closed.remove(&trace.place);
        self.bytes -= trace.bytes();
        for event in trace.events.events() {
            into.push_flat(event);
        }
    }
}
