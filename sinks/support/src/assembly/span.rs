//! Whole spans as owned values, for an exporter that takes [`Record`]s.

use std::time::Duration;

use serde::ser::{Serialize, SerializeMap, Serializer};
use spanbus::internal::flat::Chunk;
use spanbus::internal::span::serialize_fields;
use spanbus::{OwnedEvent, SpanId};

use super::Item;
use super::open::{Assembled, FlatSpan, Holding, OpenSpans};
use super::sealed::{Assembler, Assembly};
use crate::Trace;
use crate::stage::Link;

/// A span with its point events. It serializes as its [`event`](Self::event) does, with those under `events`. One
/// that is unfinished has `"unfinished": true`, and its age as `durationMs`.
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
    /// Whether it was shown while its trace was still open.
    pub(crate) was_shown: bool,
}

/// A whole span, or a point event that belongs to no open span.
#[derive(Clone, Debug)]
pub enum Record {
    /// A span that closed, or was still open at shutdown.
    Span(WholeSpan),
    /// A point event outside any span, after its span closed, or that did not wait for a span that stayed open.
    Event(OwnedEvent),
}

/// A span that was put together from a log.
pub fn span_from_log(
    event: OwnedEvent,
    span_id: SpanId,
    points: Vec<OwnedEvent>,
    end: Duration,
) -> WholeSpan {
    WholeSpan { event, span_id, points, end, sequence: 0, had_start: false, bytes: 0, was_shown: false }
}

impl WholeSpan {
    pub(super) fn new(span: FlatSpan<'_>) -> Self {
        let event = span.event.to_owned();
        let points: Vec<_> = span.points.map(|point| point.to_owned()).collect();
        Self {
            bytes: event.approximate_size() + points.iter().map(OwnedEvent::approximate_size).sum::<usize>(),
            event,
            span_id: span.span_id,
            points,
            end: Duration::from_micros(span.end_time),
            sequence: span.sequence,
            had_start: span.start.is_some(),
            was_shown: false,
        }
    }

    /// The event that describes the span: its closing one, or if it is unfinished, its `start` with all
    /// that it had recorded.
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

    /// When it closed. For an unfinished span, the time of the shutdown.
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

impl Serialize for WholeSpan {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let mut map = out.serialize_map(None)?;
        serialize_fields(&self.event, &mut map)?;
        if self.is_unfinished() {
            map.serialize_entry("unfinished", &true)?;
            map.serialize_entry("durationMs", &(self.duration().as_micros() as f64 / 1000.0))?;
        }
        if !self.points.is_empty() {
            map.serialize_entry("events", &self.points)?;
        }
        map.end()
    }
}

impl Serialize for Record {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Span(span) => span.serialize(out),
            Self::Event(event) => event.serialize(out),
        }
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
    type Assembler = OpenSpans;

    fn batch_weight(&self) -> usize {
        2
    }

    fn bytes(&self) -> usize {
        match self {
            Self::Span(span) => span.bytes,
            Self::Event(event) => event.approximate_size(),
        }
    }

    fn has_failure(&self) -> bool {
        match self {
            Self::Span(span) => span.event.has_failure(),
            Self::Event(event) => event.has_failure(),
        }
    }
}

impl Assembler<Record> for OpenSpans {
    fn new(link: &Link) -> Self {
        Self::new(link, Holding::PointsBriefly)
    }

    fn add(&mut self, events: &Chunk, _: Duration, ready: &mut Vec<Record>) {
        self.add(events, &mut |assembled| ready.extend(record(assembled)));
    }

    fn tick(&mut self, _: Duration, ready: &mut Vec<Record>, _: &mut dyn FnMut(&Trace)) {
        self.tick(&mut |assembled| ready.extend(record(assembled)));
    }

    fn due_in(&self) -> Option<Duration> {
        self.due_in()
    }

    fn release(&mut self, last: bool, ready: &mut Vec<Record>) {
        let out = &mut |assembled: Assembled<'_>| ready.extend(record(assembled));
        if last { self.finish(out) } else { self.flush(out) }
    }
}

fn record(assembled: Assembled<'_>) -> Option<Record> {
    match assembled {
        Assembled::Span(span) => Some(Record::Span(WholeSpan::new(span))),
        Assembled::Loose(event) => Some(Record::Event(event.to_owned())),
        Assembled::Started(_) | Assembled::Forgotten(_) => None,
    }
}
