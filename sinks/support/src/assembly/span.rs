use std::time::Duration;

use rustc_hash::FxHashMap;
use spanbus::{EventType, OwnedEvent, SpanId, TraceId};

use super::Item;
use super::sealed::{Assembler, Assembly, Output};
use crate::Options;

/// A span with its point events.
#[derive(Clone, Debug)]
pub struct WholeSpan {
    event: OwnedEvent,
    span_id: SpanId,
    points: Vec<OwnedEvent>,
    end: Duration,
    /// The order in which spans started, which a coarse clock cannot tell.
    pub(super) sequence: u64,
    /// Whether its `start` is among the events it stands for.
    pub(super) had_start: bool,
    pub(super) bytes: usize,
}

/// A whole span, or a point event that belongs to no open span.
#[derive(Clone, Debug)]
pub enum Record {
    /// A span that closed, or was still open at shutdown.
    Span(WholeSpan),
    /// A point event outside any span, or after its span closed.
    Event(OwnedEvent),
}

impl WholeSpan {
    /// The event that describes the span: its closing one, or its `start` if it is unfinished.
    pub fn event(&self) -> &OwnedEvent {
        &self.event
    }

    /// The span's id.
    pub fn span_id(&self) -> SpanId {
        self.span_id
    }

    /// Its point events, in order.
    pub fn point_events(&self) -> &[OwnedEvent] {
        &self.points
    }

    /// Whether it was still open at shutdown.
    pub fn is_unfinished(&self) -> bool {
        self.event.outcome().is_none()
    }

    /// When it started, since the Unix epoch.
    pub fn start_time(&self) -> Duration {
        self.event.timestamp().saturating_sub(self.event.duration().unwrap_or_default())
    }

    /// When it closed. For an unfinished span, the time of the last event that the sink saw.
    pub fn end_time(&self) -> Duration {
        self.end
    }

    /// From start to end.
    pub fn duration(&self) -> Duration {
        self.end.saturating_sub(self.start_time())
    }

    /// How many of the bus's events went into this.
    pub fn event_count(&self) -> u64 {
        u64::from(self.had_start) + u64::from(!self.is_unfinished()) + self.points.len() as u64
    }
}

impl Record {
    /// The span, if this is one.
    pub fn as_span(&self) -> Option<&WholeSpan> {
        if let Self::Span(span) = self { Some(span) } else { None }
    }
}

impl Item for Record {
    fn event_count(&self) -> u64 {
        self.as_span().map_or(1, WholeSpan::event_count)
    }
}

impl Assembly for Record {
    type Assembler = Spans;

    fn half_spans(&self) -> usize {
        2
    }

    fn bytes(&self) -> usize {
        match self {
            Self::Span(span) => span.bytes,
            Self::Event(event) => event.approximate_size(),
        }
    }
}

/// Holds each open span's start and point events.
#[derive(Debug)]
pub struct Spans {
    open: FxHashMap<(TraceId, SpanId), WholeSpan>,
    bytes: usize,
    sequence: u64,
    latest: Duration,
    max_open: usize,
    max_bytes: usize,
}

impl Spans {
    /// Forgets the oldest eighth or more. Sorting for that many at once keeps the cost per span flat.
    #[cold]
    fn evict(&mut self, output: &mut Output<Record>) {
        let mut by_age: Vec<_> = self.open.iter().map(|(key, span)| (span.sequence, *key)).collect();
        by_age.sort_unstable();
        for (_, key) in by_age {
            if self.open.len() <= self.max_open - self.max_open / 8
                && self.bytes <= self.max_bytes - self.max_bytes / 8
            {
                break;
            }
            output.dropped += self.forget(key).map_or(0, |span| span.event_count());
        }
    }

    fn forget(&mut self, key: (TraceId, SpanId)) -> Option<WholeSpan> {
        self.open.remove(&key).inspect(|span| self.bytes -= span.bytes)
    }

    fn begin(&mut self, event: OwnedEvent, span_id: SpanId) -> WholeSpan {
        self.sequence += 1;
        let (end, bytes, had_start) =
            (event.timestamp(), event.approximate_size(), event.outcome().is_none());
        WholeSpan { event, span_id, points: Vec::new(), end, sequence: self.sequence, had_start, bytes }
    }

    pub(super) fn is_open(&self, trace_id: TraceId, span_id: SpanId) -> bool {
        self.open.contains_key(&(trace_id, span_id))
    }
}

impl Assembler<Record> for Spans {
    fn new(options: &Options) -> Self {
        let (max_open, max_bytes) = (options.open_spans, options.queue_bytes);
        Self {
            open: FxHashMap::default(),
            bytes: 0,
            sequence: 0,
            latest: Duration::ZERO,
            max_open,
            max_bytes,
        }
    }

    fn add(&mut self, event: OwnedEvent, _: Duration, output: &mut Output<Record>) {
        self.latest = self.latest.max(event.timestamp());
        let Some(span_id) = event.span_id() else { return output.items.push(Record::Event(event)) };
        let key = (event.trace_id(), span_id);
        if event.outcome().is_some() {
            let mut span = self.begin(event, span_id);
            if let Some(opened) = self.forget(key) {
                span.bytes += opened.points.iter().map(OwnedEvent::approximate_size).sum::<usize>();
                (span.points, span.sequence, span.had_start) = (opened.points, opened.sequence, true);
            }
            return output.items.push(Record::Span(span));
        }
        if event.event_type() == EventType::Start {
            let span = self.begin(event, span_id);
            self.bytes += span.bytes;
            if let Some(twin) = self.open.insert(key, span) {
                self.bytes -= twin.bytes;
                output.dropped += twin.event_count();
            }
        } else if let Some(span) = self.open.get_mut(&key) {
            span.bytes += event.approximate_size();
            self.bytes += event.approximate_size();
            span.points.push(event);
        } else {
            output.items.push(Record::Event(event));
        }
        if self.open.len() > self.max_open || self.bytes > self.max_bytes {
            self.evict(output);
        }
    }

    fn release(&mut self, last: bool, output: &mut Output<Record>) {
        if last {
            let mut unfinished: Vec<_> =
                self.open.drain().map(|(_, span)| WholeSpan { end: self.latest, ..span }).collect();
            unfinished.sort_unstable_by_key(|span| std::cmp::Reverse(span.sequence));
            output.items.extend(unfinished.into_iter().map(Record::Span));
            self.bytes = 0;
        }
    }
}
