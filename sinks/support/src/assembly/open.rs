//! Pairing each closing event with its span's start and point events, on flat records.
//!
//! Most spans close within the chunk that they start in, and have no point event. Such a span is only
//! *young*: noted on a short stack, and never copied. Any other is *held*: its records are copied
//! into a small chunk of its own, until it closes or the bounds push it out. A point event that there is no
//! room to hold is given out at once, as a loose one.

use rustc_hash::FxHashMap;
use spanbus::internal::flat::{Chunk, Events, FlatEvent, events_per_span};
use spanbus::{EventType, SpanId, TraceId};

use crate::Level;
use crate::stage::Link;

const MAX_YOUNG: usize = 8;
/// What one span's point events may take, so that it stays under gRPC's usual limit of 4 MiB.
const MAX_SPAN_BYTES: usize = 2 << 20;

/// What tells one span from all others.
pub type SpanKey = (TraceId, SpanId);

/// What [`OpenSpans`] makes of events.
pub enum Assembled<'a> {
    /// A span has started. It comes again as `Span`.
    Started(FlatEvent<'a>),
    /// A span closed, or was still open at shutdown.
    Span(FlatSpan<'a>),
    /// A point event outside any span, after its span closed, or past what is held for its span.
    Loose(FlatEvent<'a>),
    /// An open span was pushed out, and its start counted as dropped. Its closing event may follow.
    Forgotten(SpanKey),
}

/// The flat form of a [`WholeSpan`](crate::WholeSpan). Times are in microseconds.
pub struct FlatSpan<'a> {
    /// The closing event, or the start if it is unfinished.
    pub event: FlatEvent<'a>,
    /// The span's id.
    pub span_id: SpanId,
    /// Its point events, in order.
    pub points: Events<'a>,
    /// Those that there was no room for, in a sink that has no logs to send them as.
    pub dropped_points: u64,
    /// For an unfinished span, the time of the last event that the sink saw.
    pub end_time: u64,
    /// How many of the bus's events it stands for.
    pub event_count: u64,
    /// The order in which spans started, which a coarse clock cannot tell.
    pub(super) sequence: u64,
    pub(super) had_start: bool,
}

impl<'a> FlatSpan<'a> {
    #[inline(always)]
    fn of_one_record(event: FlatEvent<'a>, span_id: SpanId, sequence: u64) -> Self {
        let (points, end_time) = (Events::default(), event.timestamp());
        Self {
            event,
            span_id,
            points,
            dropped_points: 0,
            end_time,
            event_count: 2,
            sequence,
            had_start: true,
        }
    }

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

fn is_trouble(point: FlatEvent<'_>) -> bool {
    let level = point.payload().get(Level::KEY).and_then(|level| Level::named(level.as_str()?));
    level >= Some(Level::Warn)
}

struct Held {
    sequence: u64,
    /// The start, and then the point events.
    events: Chunk,
    dropped_points: u64,
}

impl Held {
    /// Whether `point` fits in the span's limits, once those are raised by `extra_quarters`.
    fn has_room_for(&self, point: FlatEvent<'_>, extra_quarters: usize) -> bool {
        let raised = |limit: usize| limit.saturating_add(limit.div_ceil(4) * extra_quarters);
        let bytes = self.events.size() + point.as_bytes().len();
        self.events.len() <= raised(events_per_span()) && bytes <= raised(MAX_SPAN_BYTES)
    }

    fn points(&self) -> Events<'_> {
        let mut events = self.events.events();
        events.next();
        events
    }

    fn bytes(&self) -> usize {
        size_of::<(SpanKey, Self)>() + self.events.memory()
    }
}

/// The spans that have started and not closed.
pub struct OpenSpans {
    link: Link,
    has_logs: bool,
    held: FxHashMap<SpanKey, Held>,
    held_bytes: usize,
    sequence: u64,
    latest_time: u64,
}

impl OpenSpans {
    /// With no span open.
    pub fn new(link: &Link) -> Self {
        Self {
            link: link.clone(),
            has_logs: true,
            held: FxHashMap::default(),
            held_bytes: 0,
            sequence: 0,
            latest_time: 0,
        }
    }

    /// With `false`, the destination takes point events only with their span. What cannot be held then
    /// counts as dropped, and a span that is full still holds warnings and errors for a while.
    pub fn with_logs(self, has_logs: bool) -> Self {
        Self { has_logs, ..self }
    }

    /// Takes the next events, and gives `out` what they come to.
    #[inline]
    pub fn add(&mut self, chunk: &Chunk, out: &mut impl FnMut(Assembled<'_>)) {
        let mut young: Vec<Young<'_>> = Vec::with_capacity(MAX_YOUNG);
        for event in chunk.records() {
            self.latest_time = self.latest_time.max(event.timestamp());
            let Some(span_id) = event.span_id() else {
                out(Assembled::Loose(event));
                continue;
            };
            let key = (event.trace_id(), span_id);
            if let Some(start) = event.implied_start() {
                self.sequence += 1;
                out(Assembled::Started(start));
                out(Assembled::Span(FlatSpan::of_one_record(event, span_id, self.sequence)));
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
        if span.has_room_for(point, 0) || (!self.has_logs && is_trouble(point) && span.has_room_for(point, 1))
        {
            self.held_bytes -= span.bytes();
            span.events.push_flat(point);
            self.held_bytes += span.bytes();
        } else {
            span.dropped_points += u64::from(!self.has_logs);
            self.overflow(point, out);
        }
    }

    /// For a point event that cannot go with its span.
    fn overflow(&self, point: FlatEvent<'_>, out: &mut impl FnMut(Assembled<'_>)) {
        if self.has_logs {
            out(Assembled::Loose(point));
        } else {
            self.link.count(|counts| counts.dropped += 1);
            self.link.warn("a span has more point events than can be held, and this backend takes no logs");
        }
    }

    /// Gives out every open span as unfinished, children before their parents.
    pub fn finish(&mut self, out: &mut impl FnMut(Assembled<'_>)) {
        let mut unfinished: Vec<_> = self.held.drain().collect();
        unfinished.sort_unstable_by_key(|(_, span)| std::cmp::Reverse(span.sequence));
        self.held_bytes = 0;
        for ((_, span_id), span) in &unfinished {
            let Some(start) = span.events.events().next() else { continue };
            out(Assembled::Span(FlatSpan {
                event: start,
                span_id: *span_id,
                points: span.points(),
                dropped_points: span.dropped_points,
                end_time: self.latest_time,
                event_count: span.events.len() as u64,
                sequence: span.sequence,
                had_start: true,
            }));
        }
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
            had_start: true,
        };
        let held = if young.is_none() { self.release(key) } else { None };
        if let Some(young) = young {
            span.sequence = young.sequence;
            span.event_count += 1;
        } else if let Some(held) = &held {
            span.sequence = held.sequence;
            span.points = held.points();
            span.dropped_points = held.dropped_points;
            span.event_count += held.events.len() as u64;
        } else {
            self.sequence += 1;
            span.sequence = self.sequence;
            span.had_start = false;
        }
        out(Assembled::Span(span));
    }

    fn hold(&mut self, span: &Young<'_>) {
        let mut events = Chunk::default();
        events.push_flat(span.start);
        let held = Held { sequence: span.sequence, events, dropped_points: 0 };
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
            self.link.count(|counts| counts.dropped += 1);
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
        self.link.warn("too much is held for open spans: the oldest are let go of until they close");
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
