//! One trace's events, from however many processes, gathered into spans.
//!
//! The sinks' own assembler ends a trace at its process's edge, which is right for them and not for
//! merged logs. Here a span hangs from its parent wherever that ran.

use std::time::{Duration, Instant};

use rustc_hash::{FxHashMap, FxHashSet};
use spanbus::{EventType, OwnedEvent, SpanId};
use spanbus_sink::Trace;
use spanbus_sink::internal::assembly::{span_from_log, trace_from_log};

use super::order::parents_first;
use crate::logs::Repeats;

#[derive(Default)]
pub(super) struct Gathered {
    repeats: Repeats,
    /// The starts of the spans that have not closed.
    open: FxHashMap<SpanId, Arrived>,
    /// Closing events, each with the place of its span's start.
    closed: Vec<Arrived>,
    points: Vec<OwnedEvent>,
    arrivals: u64,
    bytes: usize,
    last_added: Option<Instant>,
}

struct Arrived {
    /// The order in which spans started, which a coarse clock cannot tell.
    place: u64,
    event: OwnedEvent,
}

impl Gathered {
    pub(super) fn add(&mut self, event: OwnedEvent) {
        self.arrivals += 1;
        self.last_added = Some(Instant::now());
        if self.repeats.is_repeat(&event) {
            return;
        }
        self.bytes += event.approximate_size();
        match (event.event_type(), event.span_id()) {
            (EventType::Event, _) | (_, None) => self.points.push(event),
            (EventType::Start, Some(span_id)) => {
                self.open.insert(span_id, Arrived { place: self.arrivals, event });
            }
            (_, Some(span_id)) => {
                let place = self.open.remove(&span_id).map_or(self.arrivals, |start| start.place);
                self.closed.push(Arrived { place, event });
            }
        }
    }

    /// How many events it has been given, repeats too.
    pub(super) fn arrivals(&self) -> u64 {
        self.arrivals
    }

    /// How long ago its last event was read.
    pub(super) fn idle(&self) -> Duration {
        self.last_added.map_or(Duration::ZERO, |time| time.elapsed())
    }

    /// The size of the events added since the last part was taken.
    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(super) fn events_since_part(&self) -> usize {
        self.closed.len() + self.points.len()
    }

    /// Takes out all but the open spans, as a part to print on its own.
    pub(super) fn take_finished(&mut self) -> Self {
        Self {
            closed: std::mem::take(&mut self.closed),
            points: std::mem::take(&mut self.points),
            bytes: std::mem::take(&mut self.bytes),
            ..Self::default()
        }
    }

    /// `None` if it has no event. An unfinished span ends at `latest`.
    pub(super) fn into_trace(self, latest: Duration) -> Option<Trace> {
        let mut spans = self.closed;
        spans.extend(self.open.into_values());
        // In logs that were joined out of order, a span's start comes after its close.
        let mut seen = FxHashSet::default();
        spans.retain(|span| seen.insert(span.event.span_id()));
        spans.sort_by_key(|span| (start_time(&span.event), span.place));
        let events = parents_first(spans.into_iter().map(|span| span.event).collect());
        let trace_id = events.first().or(self.points.first())?.trace_id();

        let mut points_by_span: FxHashMap<SpanId, Vec<OwnedEvent>> =
            events.iter().filter_map(|event| Some((event.span_id()?, Vec::new()))).collect();
        let mut loose = Vec::new();
        let mut points = self.points;
        points.sort_by_key(OwnedEvent::timestamp);
        for point in points {
            match point.span_id().and_then(|span_id| points_by_span.get_mut(&span_id)) {
                Some(points) => points.push(point),
                None => loose.push(point),
            }
        }

        let mut whole_spans = Vec::new();
        for event in events {
            let Some(span_id) = event.span_id() else { continue };
            let end = if event.outcome().is_some() { event.timestamp() } else { latest };
            let points = points_by_span.remove(&span_id).unwrap_or_default();
            whole_spans.push(span_from_log(event, span_id, points, end));
        }
        Some(trace_from_log(trace_id, whole_spans, loose))
    }
}

fn start_time(event: &OwnedEvent) -> Duration {
    event.timestamp().saturating_sub(event.duration().unwrap_or_default())
}
