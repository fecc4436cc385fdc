//! A span as protobuf, written straight from its flat records.
//!
//! A span is made in steps: [`begin`](SpanWriter::begin) gives it the attributes of its outcome,
//! [`add_fields`](SpanWriter::add_fields) those of its fields, the caller may add more, and
//! [`write`](SpanWriter::write) encodes it. The writer's buffers are reused, so none of that allocates.

use std::sync::Arc;

use spanbus::internal::flat::{FlatError, FlatEvent, FlatValue};
use spanbus::internal::other_tracer::HAS_TWIN;
use spanbus::{Key, Outcome, SpanKind};
use spanbus_genai::{ContentPlace, keys};
use spanbus_sink::internal::assembly::FlatSpan;
use spanbus_sink::internal::stage::PerSource;

use super::code;
use super::content::Hidden;
use super::context::{EncodedContext, KeyBits, add_unshared};
use super::flatten::Flattener;
use crate::SpanLimits;
use crate::proto::attributes::{Attributes, Scalar, Source};
use crate::proto::envelope::RECORD;
use crate::proto::short::put_short;
use crate::proto::{put_bytes, put_fixed32, put_fixed64, put_length, put_message, put_number};

/// The fields of OTLP's `Span`.
mod field {
    pub(super) const TRACE_ID: u32 = 1;
    pub(super) const SPAN_ID: u32 = 2;
    pub(super) const TRACE_STATE: u32 = 3;
    pub(super) const PARENT_SPAN_ID: u32 = 4;
    pub(super) const NAME: u32 = 5;
    pub(super) const KIND: u32 = 6;
    pub(super) const START_TIME: u32 = 7;
    pub(super) const END_TIME: u32 = 8;
    pub(super) const ATTRIBUTES: u32 = 9;
    pub(super) const DROPPED_ATTRIBUTES: u32 = 10;
    pub(super) const EVENTS: u32 = 11;
    pub(super) const DROPPED_EVENTS: u32 = 12;
    pub(super) const LINKS: u32 = 13;
    pub(super) const DROPPED_LINKS: u32 = 14;
    pub(super) const STATUS: u32 = 15;
    pub(super) const FLAGS: u32 = 16;
}

/// The fields of its `Event`.
mod event {
    pub(super) const TIME: u32 = 1;
    pub(super) const NAME: u32 = 2;
    pub(super) const ATTRIBUTES: u32 = 3;
    pub(super) const DROPPED_ATTRIBUTES: u32 = 4;
}

/// A `Link` numbers its ids as a span does.
const LINK_FLAGS: u32 = 6;
const STATUS_MESSAGE: u32 = 2;
const STATUS_CODE: u32 = 3;
const STATUS_CODE_ERROR: u64 = 2;

const SAMPLED: u32 = 1;
/// The flag that says that [`IS_REMOTE`] is known.
const HAS_IS_REMOTE: u32 = 0x100;
pub(super) const IS_REMOTE: u32 = 0x200;

const OUTCOME: &[u8] = b"spanbus.outcome";

/// What may differ between the spans that are made of one operation.
#[derive(Clone, Copy)]
pub(crate) struct Shape<'a> {
    pub(crate) name: &'a [u8],
    /// OTLP's number for it.
    pub(crate) kind: u64,
    pub(crate) span_id: u64,
    /// Without them, its only event is its exception.
    pub(crate) has_point_events: bool,
    /// Whether its captured content goes in two events, for the input and the output.
    pub(crate) has_content_events: bool,
}

impl<'a> Shape<'a> {
    /// The span as the program made it.
    #[inline]
    pub(crate) fn of(span: &FlatSpan<'a>) -> Self {
        let kind = match span.event.kind() {
            Some(SpanKind::Server) => 2,
            Some(SpanKind::Client) => 3,
            Some(SpanKind::Producer) => 4,
            Some(SpanKind::Consumer) => 5,
            _ => 1,
        };
        let (name, span_id) = (span.event.name(), span.span_id.get());
        Self { name, kind, span_id, has_point_events: true, has_content_events: false }
    }
}

/// What one look at a span's payload finds.
#[derive(Clone, Copy, Default)]
pub(crate) struct Survey<'a> {
    /// The name of its typed operation, if it is one.
    pub(crate) operation: Option<&'a str>,
    /// The model that it asks for, which most often completes its name.
    pub(crate) request_model: Option<&'a [u8]>,
    /// Whether it has captured content under the conventions' keys.
    pub(crate) has_content: bool,
    /// Whether the application's own tracer has a span with its ids.
    pub(crate) has_twin: bool,
    keys: KeyBits,
}

impl<'a> Survey<'a> {
    #[inline]
    pub(crate) fn of(event: FlatEvent<'a>) -> Self {
        let mut survey = Self::default();
        for (key, value) in event.payload() {
            survey.keys.add(key);
            if !key.starts_with(b"gen_ai.") {
                survey.has_twin |= key == HAS_TWIN.as_bytes();
                continue;
            }
            if key == keys::OPERATION.as_bytes() {
                survey.operation = value.as_str();
            } else if key == keys::REQUEST_MODEL.as_bytes() {
                survey.request_model = if let FlatValue::Text(model) = value { Some(model) } else { None };
            } else {
                survey.has_content |= Hidden::Typed.covers_flat(key, &value);
            }
        }
        survey
    }
}

/// One of a span's events, before it is written.
#[derive(Clone, Copy)]
enum SpanEvent<'a> {
    Point(FlatEvent<'a>),
    Content { name: &'static str, keys: &'static [Key] },
    Exception(FlatError<'a>),
}

pub(crate) struct SpanWriter {
    limits: SpanLimits,
    place: ContentPlace,
    /// Those of the span that is being made.
    pub(crate) attributes: Attributes,
    event_attributes: Attributes,
    flattener: Flattener,
    context: EncodedContext,
    sources: PerSource<Attributes>,
}

impl SpanWriter {
    pub(crate) fn new(limits: SpanLimits, place: ContentPlace) -> Self {
        let attributes = Attributes::new(field::ATTRIBUTES, limits.value_length);
        Self {
            place,
            event_attributes: Attributes::new(event::ATTRIBUTES, limits.value_length),
            context: EncodedContext::new(attributes.sibling()),
            attributes,
            flattener: Flattener::default(),
            sources: PerSource::default(),
            limits,
        }
    }

    #[inline]
    pub(crate) fn begin(&mut self, event: FlatEvent<'_>) {
        self.attributes.clear();
        if event.outcome() != Some(Outcome::Ok) {
            let outcome = event.outcome().map_or("unfinished", Outcome::as_str);
            self.attributes.put(OUTCOME, Scalar::Text(outcome.as_bytes()), Source::Status);
        }
        if let Some(error) = event.error() {
            self.attributes.put(keys::ERROR_TYPE.as_bytes(), Scalar::Text(error.name), Source::Status);
        }
    }

    /// Adds the user context and then the payload, whose keys win, and captured content if this is its place.
    #[inline]
    pub(crate) fn add_fields(&mut self, event: FlatEvent<'_>, survey: &Survey<'_>) {
        let hidden = Hidden::among_fields(self.place);
        if let Some(context) = event.shared_context() {
            self.context.take_up(context, &mut self.flattener, hidden);
            if self.context.may_share_a_key(event, survey.keys) {
                add_unshared(&mut self.attributes, event, &mut self.flattener, hidden);
            } else {
                self.attributes.append(self.context.attributes());
            }
        }
        // The survey has looked for typed content already.
        let hidden = if hidden == Hidden::Typed && !survey.has_content { Hidden::Nothing } else { hidden };
        for (key, value) in event.payload() {
            self.flattener.put(&mut self.attributes, key, value, hidden);
        }
        if survey.has_content && self.place.on_span() {
            for keys in [keys::INPUT_CONTENT, keys::OUTPUT_CONTENT] {
                put_content(&mut self.flattener, &mut self.attributes, event, keys);
            }
        }
    }

    /// Appends the span to `out` as a [`RECORD`].
    #[inline]
    pub(crate) fn write(&mut self, out: &mut Vec<u8>, whole: &FlatSpan<'_>, shape: Shape<'_>) {
        let event = whole.event;
        // Last, so that a limit drops these first.
        if let Some(source) = event.source() {
            let code = self.sources.get(source, || code::encoded(source, self.attributes.sibling()));
            self.attributes.append(code);
        }
        put_message(out, RECORD, |out| {
            write_head(out, whole, shape);
            let dropped_attributes = self.attributes.write(out, self.limits.attributes);
            put_count(out, field::DROPPED_ATTRIBUTES, dropped_attributes);

            let has_events =
                whole.points.clone().next().is_some() || shape.has_content_events || event.error().is_some();
            let events_over = if has_events { self.write_events(out, whole, shape) } else { 0 };
            let dropped_events = u64::from(event.dropped_events()) + whole.dropped_points + events_over;
            put_count(out, field::DROPPED_EVENTS, dropped_events);
            self.write_links(out, event);
            write_status(out, event.error());
            let remote = if event.has_remote_parent() { IS_REMOTE } else { 0 };
            put_fixed32(out, field::FLAGS, u32::from(event.trace_flags()) | HAS_IS_REMOTE | remote);
        });
    }

    /// Writes the last events that the limit allows, and returns how many were over it.
    fn write_events(&mut self, out: &mut Vec<u8>, whole: &FlatSpan<'_>, shape: Shape<'_>) -> u64 {
        let events = events_in_order(whole, shape);
        let over = events.len().saturating_sub(self.limits.events);
        for (time, span_event) in &events[over..] {
            self.event_attributes.clear();
            let name = self.describe(*span_event, whole.event);
            put_message(out, field::EVENTS, |out| {
                put_fixed64(out, event::TIME, nanoseconds(*time));
                put_bytes(out, event::NAME, name);
                let dropped = self.event_attributes.write(out, self.limits.event_attributes);
                put_count(out, event::DROPPED_ATTRIBUTES, dropped);
            });
        }
        over as u64
    }

    /// Fills the event's attributes, and returns its name.
    fn describe<'a>(&mut self, span_event: SpanEvent<'a>, of_span: FlatEvent<'_>) -> &'a [u8] {
        let attributes = &mut self.event_attributes;
        match span_event {
            SpanEvent::Point(point) => {
                let hidden = Hidden::in_events(self.place);
                // Of its user context, a point event repeats only what its span does not say.
                if point.shared_context().map(Arc::as_ptr) != of_span.shared_context().map(Arc::as_ptr) {
                    for (key, value) in point.context() {
                        let span_has_it = of_span.context().any(|known| known.0 == key && known.1 == value);
                        if !span_has_it && !point.payload().any(|(own, _)| own == key) {
                            self.flattener.put(attributes, key, value, hidden);
                        }
                    }
                }
                for (key, value) in point.payload() {
                    self.flattener.put(attributes, key, value, hidden);
                }
                if let Some(source) = point.source() {
                    attributes.append(&code::encoded(source, attributes.sibling()));
                }
                point.name()
            }
            SpanEvent::Content { name, keys } => {
                put_content(&mut self.flattener, attributes, of_span, keys);
                name.as_bytes()
            }
            SpanEvent::Exception(error) => {
                attributes.add_text("exception.type", error.name);
                attributes.add_text("exception.message", error.message);
                if error.causes().next().is_some() {
                    let causes = error.causes().map(|cause| Scalar::Text(cause.as_bytes()));
                    attributes.put_array(b"exception.causes", causes, Source::Added);
                }
                if !error.stack.is_empty() {
                    attributes.add_text("exception.stacktrace", error.stack);
                }
                b"exception"
            }
        }
    }

    #[inline]
    fn write_links(&self, out: &mut Vec<u8>, event: FlatEvent<'_>) {
        let mut links = event.links();
        for link in links.by_ref().take(self.limits.links) {
            put_message(out, field::LINKS, |out| {
                put_bytes(out, field::TRACE_ID, &link.trace_id.get().to_be_bytes());
                put_bytes(out, field::SPAN_ID, &link.span_id.get().to_be_bytes());
                put_fixed32(out, LINK_FLAGS, SAMPLED | HAS_IS_REMOTE);
            });
        }
        put_count(out, field::DROPPED_LINKS, links.count() as u64);
    }
}

/// The fields before the attributes: ids, name, kind and times.
#[inline(always)]
fn write_head(out: &mut Vec<u8>, whole: &FlatSpan<'_>, shape: Shape<'_>) {
    /// What the others leave of a [`put_short`]'s room.
    const MAX_SHORT_NAME: usize = 64;

    let event = whole.event;
    let is_usual = event.trace_state().is_none() && whole.start_time() != 0;
    if !is_usual || !(1..=MAX_SHORT_NAME).contains(&shape.name.len()) {
        return write_any_head(out, whole, shape);
    }
    put_short(
        out,
        #[inline(always)]
        |out| {
            out.bytes(field::TRACE_ID, &event.trace_id().get().to_be_bytes());
            out.bytes(field::SPAN_ID, &shape.span_id.to_be_bytes());
            if let Some(parent) = event.parent_span_id() {
                out.bytes(field::PARENT_SPAN_ID, &parent.get().to_be_bytes());
            }
            out.bytes(field::NAME, shape.name);
            out.number(field::KIND, shape.kind);
            out.fixed64(field::START_TIME, nanoseconds(whole.start_time()).to_le_bytes());
            out.fixed64(field::END_TIME, nanoseconds(whole.end_time).to_le_bytes());
        },
    );
}

#[inline(never)]
fn write_any_head(out: &mut Vec<u8>, whole: &FlatSpan<'_>, shape: Shape<'_>) {
    let event = whole.event;
    put_bytes(out, field::TRACE_ID, &event.trace_id().get().to_be_bytes());
    put_bytes(out, field::SPAN_ID, &shape.span_id.to_be_bytes());
    put_bytes(out, field::TRACE_STATE, event.trace_state().unwrap_or_default());
    if let Some(parent) = event.parent_span_id() {
        put_bytes(out, field::PARENT_SPAN_ID, &parent.get().to_be_bytes());
    }
    put_bytes(out, field::NAME, shape.name);
    put_number(out, field::KIND, shape.kind);
    put_fixed64(out, field::START_TIME, nanoseconds(whole.start_time()));
    put_fixed64(out, field::END_TIME, nanoseconds(whole.end_time));
}

/// The span's events with their times: the input, the point events, the output and the exception.
fn events_in_order<'a>(whole: &FlatSpan<'a>, shape: Shape<'_>) -> Vec<(u64, SpanEvent<'a>)> {
    let content = |time: u64, name: &'static str, keys: &'static [Key]| {
        let is_there = shape.has_content_events && captured(whole.event, keys).next().is_some();
        is_there.then_some((time, SpanEvent::Content { name, keys }))
    };
    let mut events = Vec::new();
    events.extend(content(whole.start_time(), "gen_ai.content.input", keys::INPUT_CONTENT));
    if shape.has_point_events {
        events.extend(whole.points.clone().map(|point| (point.timestamp(), SpanEvent::Point(point))));
    }
    events.extend(content(whole.end_time, "gen_ai.content.output", keys::OUTPUT_CONTENT));
    events.extend(whole.event.error().map(|error| (whole.end_time, SpanEvent::Exception(error))));
    events
}

fn captured<'a>(
    event: FlatEvent<'a>,
    keys: &'static [Key],
) -> impl Iterator<Item = (&'static Key, FlatValue<'a>)> {
    let fields = keys.iter().filter_map(move |key| Some((key, event.payload().get(key)?)));
    fields.filter(|(_, value)| !matches!(value, FlatValue::Withheld(_)))
}

fn put_content(flattener: &mut Flattener, out: &mut Attributes, event: FlatEvent<'_>, keys: &'static [Key]) {
    for (key, value) in captured(event, keys) {
        flattener.put_as_text(out, key, value);
    }
}

#[inline]
fn write_status(out: &mut Vec<u8>, error: Option<FlatError<'_>>) {
    let Some(error) = error else { return put_length(out, field::STATUS, 0) };
    put_message(out, field::STATUS, |out| {
        put_bytes(out, STATUS_MESSAGE, error.message);
        put_number(out, STATUS_CODE, STATUS_CODE_ERROR);
    });
}

/// OTLP's counts have 32 bits.
#[inline(always)]
fn put_count(out: &mut Vec<u8>, field: u32, count: u64) {
    put_number(out, field, count.min(u32::MAX.into()));
}

#[inline(always)]
fn nanoseconds(microseconds: u64) -> u64 {
    microseconds.saturating_mul(1000)
}
