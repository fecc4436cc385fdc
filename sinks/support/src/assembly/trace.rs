use std::time::Duration;

use rustc_hash::FxHashMap;
use spanbus::{OwnedEvent, SpanId, TraceId};

use super::Item;
use super::sealed::{Assembler, Assembly, Output};
use super::span::{Record, Spans, WholeSpan};
use crate::Options;

/// A trace that stays open comes out in parts: by this many spans, or after this long.
const MAX_PART_SPANS: usize = 10_000;
const MAX_PART_WAIT: Duration = Duration::from_secs(300);

/// The finished spans of one trace in this process.
///
/// A trace comes out when its local root closes. One that stays open comes out in parts: on a
/// flush, at 10,000 spans, after five minutes, or when the sink's memory is full. Spans that
/// outlive their root follow in a part of their own.
#[derive(Clone, Debug)]
pub struct Trace {
    trace_id: TraceId,
    spans: Vec<WholeSpan>,
    loose: Vec<OwnedEvent>,
    bytes: usize,
    since: Duration,
}

impl Trace {
    /// The trace's id.
    pub fn trace_id(&self) -> TraceId {
        self.trace_id
    }

    /// Its spans in the order they started, so parents come before their children.
    pub fn spans(&self) -> &[WholeSpan] {
        &self.spans
    }

    /// Its point events that came outside any span, or after their span closed.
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

impl Item for Trace {
    fn event_count(&self) -> u64 {
        self.spans.iter().map(WholeSpan::event_count).sum::<u64>() + self.loose.len() as u64
    }
}

impl Assembly for Trace {
    type Assembler = Traces;

    fn half_spans(&self) -> usize {
        2 * (self.spans.len() + self.loose.len())
    }

    fn bytes(&self) -> usize {
        self.bytes
    }
}

/// Holds finished spans until the span above them has finished too.
#[derive(Debug)]
pub struct Traces {
    spans: Spans,
    /// The top span of each open one: the nearest local root, or the first whose parent had closed.
    tops: FxHashMap<(TraceId, SpanId), SpanId>,
    parts: FxHashMap<(TraceId, SpanId), Trace>,
    bytes: usize,
    max_bytes: usize,
    max_open: usize,
}

impl Traces {
    fn place(&mut self, record: Record, now: Duration, output: &mut Output<Trace>) {
        let bytes = record.bytes();
        let part = |trace_id| Trace { trace_id, spans: Vec::new(), loose: Vec::new(), bytes: 0, since: now };
        let span = match record {
            Record::Span(span) => span,
            Record::Event(event) => {
                return output.items.push(Trace {
                    bytes,
                    loose: vec![event.clone()],
                    ..part(event.trace_id())
                });
            }
        };
        let (trace_id, span_id) = (span.event().trace_id(), span.span_id());
        let top =
            self.tops.remove(&(trace_id, span_id)).unwrap_or_else(|| self.top_for(span.event(), span_id));
        // Spans that outlive their top still wait for a parent that outlives it too.
        let open_parent =
            span.event().parent_span_id().filter(|parent| self.spans.is_open(trace_id, *parent));
        let waits = top != span_id
            && (open_parent.is_some() || self.spans.is_open(trace_id, top) || span.is_unfinished());
        let held = self.parts.entry((trace_id, top)).or_insert_with(|| part(trace_id));
        held.spans.push(span);
        held.bytes += bytes;
        self.bytes += bytes;
        if !waits || held.spans.len() >= MAX_PART_SPANS {
            self.let_go([(trace_id, top)], output);
        } else if self.bytes > self.max_bytes {
            self.let_go_where(|_| true, output);
        }
    }

    fn top_for(&self, event: &OwnedEvent, span_id: SpanId) -> SpanId {
        let parent = event.parent_span_id().filter(|_| !event.has_remote_parent());
        parent.and_then(|parent| self.tops.get(&(event.trace_id(), parent)).copied()).unwrap_or(span_id)
    }

    fn let_go(&mut self, keys: impl IntoIterator<Item = (TraceId, SpanId)>, output: &mut Output<Trace>) {
        for mut part in keys.into_iter().filter_map(|key| self.parts.remove(&key)) {
            self.bytes -= part.bytes;
            // A span whose start was lost has no place in the order of starts, but has a time.
            if part.spans.iter().all(|span| span.had_start) {
                part.spans.sort_by_key(|span| span.sequence);
            } else {
                part.spans.sort_by_key(|span| (span.start_time(), std::cmp::Reverse(span.end_time())));
            }
            output.items.push(part);
        }
    }

    fn let_go_where(&mut self, ready: impl Fn(&Trace) -> bool, output: &mut Output<Trace>) {
        let parts = self.parts.iter().filter(|(_, part)| ready(part));
        let mut by_age: Vec<_> =
            parts.map(|(key, part)| (part.spans.first().map(|span| span.sequence), *key)).collect();
        by_age.sort_unstable();
        self.let_go(by_age.into_iter().map(|(_, key)| key), output);
    }

    fn place_all(&mut self, records: Output<Record>, now: Duration, output: &mut Output<Trace>) {
        records.items.into_iter().for_each(|record| self.place(record, now, output));
        output.dropped += records.dropped;
    }
}

impl Assembler<Trace> for Traces {
    fn new(options: &Options) -> Self {
        let (tops, parts) = Default::default();
        Self {
            spans: Spans::new(options),
            tops,
            parts,
            bytes: 0,
            max_bytes: options.queue_bytes,
            max_open: options.open_spans,
        }
    }

    fn add(&mut self, event: OwnedEvent, now: Duration, output: &mut Output<Trace>) {
        if let (spanbus::EventType::Start, Some(span_id)) = (event.event_type(), event.span_id()) {
            self.tops.insert((event.trace_id(), span_id), self.top_for(&event, span_id));
        }
        let mut records = Output::default();
        self.spans.add(event, now, &mut records);
        self.place_all(records, now, output);
        if self.tops.len() > self.max_open.saturating_mul(2) {
            self.tops.retain(|(trace_id, span_id), _| self.spans.is_open(*trace_id, *span_id));
        }
    }

    fn tick(&mut self, now: Duration, output: &mut Output<Trace>) {
        self.let_go_where(|part| now.saturating_sub(part.since) >= MAX_PART_WAIT, output);
    }

    fn is_waiting(&self) -> bool {
        !self.parts.is_empty()
    }

    fn release(&mut self, last: bool, output: &mut Output<Trace>) {
        let mut records = Output::default();
        self.spans.release(last, &mut records);
        self.place_all(records, Duration::ZERO, output);
        self.let_go_where(|_| true, output);
    }
}
