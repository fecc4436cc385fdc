//! Whole traces, for an exporter that takes [`Trace`]s.
//!
//! Each open span has a *top*: its nearest local root, or the first span above it whose parent had
//! closed. Finished spans wait together in a [`Part`] for their top to close. Timers are kept in
//! order, so a tick looks only at the parts that are due.

use std::collections::BTreeMap;
use std::time::Duration;

use rustc_hash::FxHashMap;
use serde::ser::{Serialize, SerializeMap, Serializer};
use spanbus::internal::flat::{Chunk, FlatEvent};
use spanbus::{OwnedEvent, SpanId, TraceId};

use super::Item;
use super::open::{Assembled, Holding, OpenSpans, SpanKey};
use super::sealed::{Assembler, Assembly};
use super::span::WholeSpan;
use crate::stage::Link;

/// A trace that stays open comes out in parts: by this many spans, or after this long.
const MAX_PART_SPANS: usize = 10_000;
const MAX_PART_WAIT: Duration = Duration::from_secs(300);
/// Time for a failure to pass up through the spans above it, before it is shown without them.
pub(crate) const FAILURE_WAIT: Duration = Duration::from_secs(1);

/// The finished spans of one trace in this process.
///
/// A trace comes out when its local root closes. One that stays open comes out in parts: on a
/// flush, at 10,000 spans, after five minutes, or when the sink's memory is full. Spans that
/// outlive their root follow in a part of their own. It serializes as `traceId`, `spans` and `events`.
#[derive(Clone, Debug)]
pub struct Trace {
    trace_id: TraceId,
    spans: Vec<WholeSpan>,
    loose: Vec<OwnedEvent>,
    bytes: usize,
}

/// A trace that was put together from a log, with parents before their children.
pub fn trace_from_log(trace_id: TraceId, spans: Vec<WholeSpan>, loose: Vec<OwnedEvent>) -> Trace {
    Trace { trace_id, spans, loose, bytes: 0 }
}

impl Trace {
    fn new(trace_id: TraceId) -> Self {
        Self { trace_id, spans: Vec::new(), loose: Vec::new(), bytes: 0 }
    }

    fn sort(&mut self) {
        // A span whose start was lost has no place in the order of starts, but has a time.
        if self.spans.iter().all(|span| span.had_start) {
            self.spans.sort_by_key(|span| span.sequence);
        } else {
            self.spans.sort_by_key(|span| (span.start_time(), std::cmp::Reverse(span.end_time())));
        }
    }

    /// The trace's id.
    pub fn trace_id(&self) -> TraceId {
        self.trace_id
    }

    /// Its spans in the order they started, so parents come before their children.
    pub fn spans(&self) -> &[WholeSpan] {
        &self.spans
    }

    /// Its point events that came outside any span, after their span closed, or that did not wait for it.
    pub fn loose_events(&self) -> &[OwnedEvent] {
        &self.loose
    }

    /// For each span, the index of its parent, which is always lower. `None` for a span at the top.
    pub fn parents(&self) -> Vec<Option<usize>> {
        let mut seen = FxHashMap::<SpanId, usize>::default();
        let parent = |(index, span): (usize, &WholeSpan)| {
            let parent = span.event().parent_span_id().and_then(|id| seen.get(&id).copied());
            seen.insert(span.span_id(), index);
            parent
        };
        self.spans.iter().enumerate().map(parent).collect()
    }
}

impl Serialize for Trace {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let mut map = out.serialize_map(Some(3))?;
        map.serialize_entry("traceId", &self.trace_id)?;
        map.serialize_entry("spans", &self.spans)?;
        map.serialize_entry("events", &self.loose)?;
        map.end()
    }
}

impl Item for Trace {
    fn event_count(&self) -> u64 {
        self.spans.iter().map(WholeSpan::event_count).sum::<u64>() + self.loose.len() as u64
    }
}

impl Assembly for Trace {
    type Assembler = Traces;

    fn batch_weight(&self) -> usize {
        2 * (self.spans.len() + self.loose.len())
    }

    fn bytes(&self) -> usize {
        self.bytes
    }

    fn has_failure(&self) -> bool {
        self.spans.iter().map(WholeSpan::event).chain(&self.loose).any(Assembly::has_failure)
    }
}

/// When something is due, and the number of its part to tell equal times apart.
type Timer = (Duration, u64);

/// Finished spans that wait for their top.
struct Part {
    trace: Trace,
    expiry: Timer,
    /// Set while it has a failure that has not been shown.
    showing: Option<Timer>,
}

/// Holds finished spans until the span above them has finished too.
pub struct Traces {
    spans: OpenSpans,
    parts: Parts,
}

/// The finished spans that wait for their tops.
#[derive(Default)]
pub struct Parts {
    /// The top of each open span.
    tops: FxHashMap<SpanKey, SpanId>,
    by_top: FxHashMap<SpanKey, Part>,
    expiries: BTreeMap<Timer, SpanKey>,
    showings: BTreeMap<Timer, SpanKey>,
    parts_made: u64,
    bytes: usize,
    max_bytes: usize,
}

impl Parts {
    /// With none.
    pub fn new(link: &Link) -> Self {
        Self { max_bytes: link.0.options.queue_bytes, ..Self::default() }
    }

    /// Whether any spans wait.
    pub fn is_waiting(&self) -> bool {
        !self.by_top.is_empty()
    }

    /// Takes what [`OpenSpans`] has made, and appends to `ready` the traces that are then whole.
    pub fn add(&mut self, assembled: Assembled<'_>, now: Duration, ready: &mut Vec<Trace>) {
        match assembled {
            Assembled::Started(event) => {
                if let Some(span_id) = event.span_id() {
                    self.tops.insert((event.trace_id(), span_id), self.top_for(event, span_id));
                }
            }
            Assembled::Forgotten(key) => {
                self.tops.remove(&key);
            }
            Assembled::Loose(event) => {
                let event = event.to_owned();
                let mut trace = Trace::new(event.trace_id());
                trace.bytes = event.approximate_size();
                trace.loose.push(event);
                ready.push(trace);
            }
            Assembled::Span(span) => {
                let known_top = self.tops.remove(&(span.event.trace_id(), span.span_id));
                let top = known_top.unwrap_or_else(|| self.top_for(span.event, span.span_id));
                self.place(WholeSpan::new(span), top, now, ready);
            }
        }
    }

    fn top_for(&self, event: FlatEvent<'_>, span_id: SpanId) -> SpanId {
        match event.parent_span_id() {
            Some(parent) if !event.has_remote_parent() => {
                self.tops.get(&(event.trace_id(), parent)).copied().unwrap_or(span_id)
            }
            _ => span_id,
        }
    }

    fn place(&mut self, span: WholeSpan, top: SpanId, now: Duration, ready: &mut Vec<Trace>) {
        let trace_id = span.event().trace_id();
        let key = (trace_id, top);
        let is_open = |span_id: SpanId| self.tops.contains_key(&(trace_id, span_id));
        // Spans that outlive their top still wait for a parent that outlives it too.
        let waits = top != span.span_id()
            && (is_open(top) || span.event().parent_span_id().is_some_and(is_open) || span.is_unfinished());

        let part = self.by_top.entry(key).or_insert_with(|| {
            self.parts_made += 1;
            let expiry = (now.saturating_add(MAX_PART_WAIT), self.parts_made);
            self.expiries.insert(expiry, key);
            Part { trace: Trace::new(trace_id), expiry, showing: None }
        });
        if waits && span.event().error().is_some() && part.showing.is_none() {
            let showing = (now.saturating_add(FAILURE_WAIT), part.expiry.1);
            self.showings.insert(showing, key);
            part.showing = Some(showing);
        }
        self.bytes += span.bytes;
        part.trace.bytes += span.bytes;
        part.trace.spans.push(span);
        if !waits || part.trace.spans.len() >= MAX_PART_SPANS {
            self.let_go(key, ready);
        } else if self.bytes > self.max_bytes {
            self.let_go_until(Duration::MAX, ready);
        }
    }

    fn let_go(&mut self, key: SpanKey, ready: &mut Vec<Trace>) {
        let Some(mut part) = self.by_top.remove(&key) else { return };
        self.expiries.remove(&part.expiry);
        if let Some(showing) = part.showing {
            self.showings.remove(&showing);
        }
        self.bytes -= part.trace.bytes;
        part.trace.sort();
        ready.push(part.trace);
    }

    /// Lets go of the parts that expire by `time`, oldest first.
    pub fn let_go_until(&mut self, time: Duration, ready: &mut Vec<Trace>) {
        while let Some(key) = pop_due(&mut self.expiries, time) {
            self.let_go(key, ready);
        }
    }

    fn show_failures(&mut self, now: Duration, failed: &mut dyn FnMut(&Trace)) {
        while let Some(key) = pop_due(&mut self.showings, now) {
            let Some(part) = self.by_top.get_mut(&key) else { continue };
            part.showing = None;
            part.trace.sort();
            failed(&part.trace);
            for span in &mut part.trace.spans {
                span.was_shown = true;
            }
        }
    }
}

fn pop_due(timers: &mut BTreeMap<Timer, SpanKey>, now: Duration) -> Option<SpanKey> {
    let first = timers.first_entry()?;
    let (due, _) = *first.key();
    (due <= now).then(|| first.remove())
}

impl Assembler<Trace> for Traces {
    fn new(link: &Link) -> Self {
        Self { spans: OpenSpans::new(link, Holding::PointsBriefly), parts: Parts::new(link) }
    }

    fn add(&mut self, events: &Chunk, now: Duration, ready: &mut Vec<Trace>) {
        self.spans.add(events, &mut |assembled| self.parts.add(assembled, now, ready));
    }

    fn tick(&mut self, now: Duration, ready: &mut Vec<Trace>, failed: &mut dyn FnMut(&Trace)) {
        self.spans.tick(&mut |assembled| self.parts.add(assembled, now, ready));
        self.parts.let_go_until(now, ready);
        self.parts.show_failures(now, failed);
    }

    fn is_waiting(&self) -> bool {
        self.parts.is_waiting()
    }

    fn due_in(&self) -> Option<Duration> {
        self.spans.due_in()
    }

    fn release(&mut self, last: bool, ready: &mut Vec<Trace>) {
        let out = &mut |assembled: Assembled<'_>| self.parts.add(assembled, Duration::ZERO, ready);
        if last {
            self.spans.finish(out)
        } else {
            self.spans.flush(out)
        }
        self.parts.let_go_until(Duration::MAX, ready);
    }
}

/// Whether `span` was in its trace when that was last shown for a failure.
pub fn was_shown(span: &WholeSpan) -> bool {
    span.was_shown
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tick_takes_the_timers_that_are_due_and_stops_at_the_first_that_is_not() {
        let key = |number: u64| (TraceId::new(number.into()).unwrap(), SpanId::new(number).unwrap());
        let mut timers: BTreeMap<_, _> =
            (1..=100).map(|at| ((Duration::from_secs(at), at), key(at))).collect();
        let due: Vec<_> = std::iter::from_fn(|| pop_due(&mut timers, Duration::from_secs(2))).collect();
        assert_eq!((due, timers.len()), (vec![key(1), key(2)], 98));
    }
}
