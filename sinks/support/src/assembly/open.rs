//! Pairing each closing event with its span's start and point events, on flat records.
//!
//! Most spans close within the chunk that they start in, and have no point event. Such a span is only
//! *young*: noted on a short stack, and never copied. Any other is *held*: its records are copied
//! into a small chunk of its own, until it closes or the bounds push it out. A point event that there is no
//! room to hold is given out at once, as a loose one. What becomes of a span that stays open is in `overdue`.

use std::time::Duration;

use rustc_hash::FxHashMap;
use spanbus::internal::clock::event_time;
use spanbus::internal::flat::{Chunk, Events, FlatEvent, events_per_span};
use spanbus::{EventType, SpanId, TraceId};

use crate::Level;
use crate::stage::Link;

const MAX_YOUNG: usize = 8;
/// What one span's point events may take, so that it stays under gRPC's usual limit of 4 MiB.
const MAX_SPAN_BYTES: usize = 2 << 20;

/// What tells one span from all others.
pub type SpanKey = (TraceId, SpanId);

/// How a sink uses [`OpenSpans`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Holding {
    /// Point events go with their span, unless it stays open or is full. They then go as logs.
    PointsBriefly,
    /// The destination takes point events only with their span. What cannot be held counts as dropped, and a span that
    /// is full still holds warnings and errors for a while.
    PointsForGood,
    /// Every point event is a loose one.
    Starts,
    /// The same, for a sink that has sent the starts already, and so loses nothing if one is pushed out.
    CopiesOfStarts,
}

/// What [`OpenSpans`] makes of events.
pub enum Assembled<'a> {
    /// A span has started. It comes again as `Span`.
    Started(FlatEvent<'a>),
    /// A span closed, or was still open at shutdown.
    Span(FlatSpan<'a>),
    /// A point event outside any span, after its span closed, or that does not wait for its span.
    Loose(FlatEvent<'a>),
    /// An open span was pushed out, and its start counted as dropped. Its closing event may follow.
    Forgotten(SpanKey),
}

/// The flat form of a [`WholeSpan`](crate::WholeSpan). Times are in microseconds.
pub struct FlatSpan<'a> {
    /// The closing event, or the start if it is unfinished.
    pub event: FlatEvent<'a>,
    /// The start, unless it was never seen or was pushed out.
    pub start: Option<FlatEvent<'a>>,
    /// The span's id.
    pub span_id: SpanId,
    /// Its point events, in order.
    pub points: Events<'a>,
    /// Those that there was no room for, in a sink that has no logs to send them as.
    pub dropped_points: u64,
    /// For an unfinished span, the time of the shutdown, or in a log that of the last event.
    pub end_time: u64,
    /// How many of the bus's events it stands for.
    pub event_count: u64,
    /// The order in which spans started, which a coarse clock cannot tell.
    pub(super) sequence: u64,
}

impl<'a> FlatSpan<'a> {
    /// When it started.
    #[inline]
    pub fn start_time(&self) -> u64 {
        self.event.timestamp().saturating_sub(self.event.duration())
    }
}

struct Young<'a> {
    key: SpanKey,
    sequence: u64,
    start: FlatEvent<'a>,
}

/// It is nearly always the newest, or else not there.
#[inline(always)]
fn take_young<'a>(young: &mut Vec<Young<'a>>, key: SpanKey) -> Option<Young<'a>> {
    let index = young.iter().rposition(|span| span.key.1 == key.1 && span.key.0 == key.0)?;
    if index + 1 == young.len() { young.pop() } else { Some(young.remove(index)) }
}

pub(super) struct Held {
    pub(super) sequence: u64,
    /// The start, and then the point events.
    pub(super) events: Chunk,
    dropped_points: u64,
    /// The age at which it was last reported as still running.
    pub(super) reported_at: Duration,
}

impl Held {
    /// Whether `point` fits in the span's limits, once those are raised by `extra_quarters`.
    fn has_room_for(&self, point: FlatEvent<'_>, extra_quarters: usize) -> bool {
        let raised = |limit: usize| limit.saturating_add(limit.div_ceil(4) * extra_quarters);
        let bytes = self.events.size() + point.as_bytes().len();
        self.events.len() <= raised(events_per_span()) && bytes <= raised(MAX_SPAN_BYTES)
    }

    pub(super) fn start(&self) -> FlatEvent<'_> {
        self.events.records().next().expect("a span is held with its start")
    }

    pub(super) fn points(&self) -> Events<'_> {
        let mut events = self.events.events();
        events.next();
        events
    }

    pub(super) fn bytes(&self) -> usize {
        size_of::<(SpanKey, Self)>() + self.events.memory()
    }
}

/// The spans that have started and not closed.
pub struct OpenSpans {
    pub(super) link: Link,
    pub(super) holding: Holding,
    pub(super) held: FxHashMap<SpanKey, Held>,
    pub(super) held_bytes: usize,
    /// By the bus's clock: when a held span may next be overdue, and when they were last looked at.
    pub(super) next_due: Duration,
    pub(super) last_look: Duration,
    sequence: u64,
    latest_time: u64,
}

impl OpenSpans {
    /// With no span open.
    pub fn new(link: &Link, holding: Holding) -> Self {
        Self {
            link: link.clone(),
            holding,
            held: FxHashMap::default(),
            held_bytes: 0,
            next_due: Duration::ZERO,
            last_look: Duration::ZERO,
            sequence: 0,
            latest_time: 0,
        }
    }

    /// Takes the next events, and gives `out` what they come to.
    #[inline]
    pub fn add(&mut self, chunk: &Chunk, out: &mut impl FnMut(Assembled<'_>)) {
        let mut young: Vec<Young<'_>> = Vec::with_capacity(MAX_YOUNG);
        for event in chunk.records() {
            self.latest_time = self.latest_time.max(event.timestamp());
            let is_loose = matches!(self.holding, Holding::Starts | Holding::CopiesOfStarts)
                && event.event_type() == EventType::Event;
            let Some(span_id) = event.span_id().filter(|_| !is_loose) else {
                out(Assembled::Loose(event));
                continue;
            };
            let key = (event.trace_id(), span_id);
            if let Some(start) = event.implied_start() {
                self.sequence += 1;
                out(Assembled::Started(start));
                out(Assembled::Span(FlatSpan {
                    event,
                    start: Some(start),
                    span_id,
                    points: Events::default(),
                    dropped_points: 0,
                    end_time: event.timestamp(),
                    event_count: 2,
                    sequence: self.sequence,
                }));
                continue;
            }
            let as_young = take_young(&mut young, key);
            if event.outcome().is_some() {
                self.close(key, event, as_young, out);
                continue;
            }
            if let Some(span) = as_young {
                self.hold(&span);
            }
            if event.event_type() == EventType::Start {
                // A log that was read twice can start a span twice.
                self.forget(key, out);
                if young.len() == MAX_YOUNG {
                    self.hold(&young.remove(0));
                }
                self.sequence += 1;
                young.push(Young { key, sequence: self.sequence, start: event });
                out(Assembled::Started(event));
            } else {
                self.add_point(key, event, out);
            }
            self.keep_within_bounds(out);
        }
        for span in &young {
            self.hold(span);
        }
        self.keep_within_bounds(out);
    }

    fn add_point(&mut self, key: SpanKey, point: FlatEvent<'_>, out: &mut impl FnMut(Assembled<'_>)) {
        let Some(span) = self.held.get_mut(&key) else { return out(Assembled::Loose(point)) };
        let has_logs = self.holding != Holding::PointsForGood;
        if span.has_room_for(point, 0)
            || (!has_logs && point.level() >= Some(Level::Warn) && span.has_room_for(point, 1))
        {
            self.held_bytes -= span.bytes();
            span.events.push_flat(point);
            self.held_bytes += span.bytes();
            self.next_due = Duration::ZERO;
        } else {
            span.dropped_points += u64::from(!has_logs);
            self.overflow(point, out);
        }
    }

    /// For a point event that cannot go with its span.
    fn overflow(&self, point: FlatEvent<'_>, out: &mut impl FnMut(Assembled<'_>)) {
        if self.holding != Holding::PointsForGood {
            out(Assembled::Loose(point));
        } else {
            self.link.count(|counts| counts.dropped += 1);
            self.link.warn("a span has more point events than can be held, and this backend takes no logs");
        }
    }

    /// Gives out every open span as unfinished, with what it has recorded, and children before their parents.
    pub fn finish(&mut self, out: &mut impl FnMut(Assembled<'_>)) {
        let mut unfinished: Vec<_> = self.held.drain().collect();
        unfinished.sort_unstable_by_key(|(_, span)| std::cmp::Reverse(span.sequence));
        self.held_bytes = 0;
        let (now, so_far) = (event_time().as_micros() as u64, self.link.0.recordings.so_far());
        for ((_, span_id), span) in &unfinished {
            let start = span.start();
            let as_it_stands = Chunk::of(&so_far(start.to_owned()));
            out(Assembled::Span(FlatSpan {
                event: as_it_stands.records().next().unwrap_or(start),
                start: Some(start),
                span_id: *span_id,
                points: span.points(),
                dropped_points: span.dropped_points,
                end_time: if start.is_live() { now.max(self.latest_time) } else { self.latest_time },
                event_count: span.events.len() as u64,
                sequence: span.sequence,
            }));
        }
    }

    /// The start of an open span. Call it between two calls of [`add`](Self::add).
    pub fn start_of(&self, key: SpanKey) -> Option<FlatEvent<'_>> {
        self.held.get(&key).map(Held::start)
    }

    #[inline]
    fn close(
        &mut self,
        key: SpanKey,
        event: FlatEvent<'_>,
        young: Option<Young<'_>>,
        out: &mut impl FnMut(Assembled<'_>),
    ) {
        let mut span = FlatSpan {
            event,
            span_id: key.1,
            points: Events::default(),
            dropped_points: 0,
            end_time: event.timestamp(),
            event_count: 1,
            sequence: 0,
            start: None,
        };
        let held = if young.is_none() { self.release(key) } else { None };
        if let Some(young) = young {
            span.start = Some(young.start);
            span.sequence = young.sequence;
            span.event_count += 1;
        } else if let Some(held) = &held {
            span.start = Some(held.start());
            span.sequence = held.sequence;
            span.points = held.points();
            span.dropped_points = held.dropped_points;
            span.event_count += held.events.len() as u64;
        } else {
            self.sequence += 1;
            span.sequence = self.sequence;
        }
        out(Assembled::Span(span));
    }

    fn hold(&mut self, span: &Young<'_>) {
        let mut events = Chunk::default();
        events.push_flat(span.start);
        let held = Held { sequence: span.sequence, events, dropped_points: 0, reported_at: Duration::ZERO };
        self.next_due = Duration::ZERO;
        self.held_bytes += held.bytes();
        self.held.insert(span.key, held);
    }

    #[inline]
    fn release(&mut self, key: SpanKey) -> Option<Held> {
        if self.held.is_empty() {
            return None;
        }
        let held = self.held.remove(&key)?;
        self.held_bytes -= held.bytes();
        Some(held)
    }

    #[inline]
    fn forget(&mut self, key: SpanKey, out: &mut impl FnMut(Assembled<'_>)) {
        if let Some(held) = self.release(key) {
            self.link.count(|counts| counts.dropped += u64::from(self.holding != Holding::CopiesOfStarts));
            for point in held.points() {
                self.overflow(point, out);
            }
            out(Assembled::Forgotten(key));
        }
    }

    #[inline]
    fn keep_within_bounds(&mut self, out: &mut impl FnMut(Assembled<'_>)) {
        let options = &self.link.0.options;
        if self.held.len() > options.open_spans || self.held_bytes > options.queue_bytes {
            self.forget_oldest(out);
        }
    }

    /// Forgets an eighth or more. Sorting for that many at once keeps the cost per span flat.
    #[cold]
    fn forget_oldest(&mut self, out: &mut impl FnMut(Assembled<'_>)) {
        if self.holding != Holding::CopiesOfStarts {
            self.link.warn("too much is held for open spans: the oldest are let go of until they close");
        }
        let options = &self.link.0.options;
        let spans_to_keep = options.open_spans - options.open_spans / 8;
        let bytes_to_keep = options.queue_bytes - options.queue_bytes / 8;
        let mut by_age: Vec<_> = self.held.iter().map(|(key, span)| (span.sequence, *key)).collect();
        by_age.sort_unstable();
        for (_, key) in by_age {
            if self.held.len() <= spans_to_keep && self.held_bytes <= bytes_to_keep {
                break;
            }
            self.forget(key, out);
        }
    }
}
