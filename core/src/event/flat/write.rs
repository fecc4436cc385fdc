//! Writing a record. Each `write_…` gives `None` if it runs out of room, so a record takes one pass.

use super::read::FlatEvent;
use super::{HEADER_BYTES, LONG_COUNT, at, flag, tag};
use crate::event::{Event, Outcome, Relations, SpanKind};
use crate::ground::id::SpanId;
use crate::ground::text::{Text, short};
use crate::payload::error_info::ErrorInfo;
use crate::value::Value;
use crate::value::fields::Fields;

/// The most that a tag and a count take, beside what they are for.
const MAX_FRAMING: usize = 6;
const LINK_BYTES: usize = 16 + 8;

/// Room that is enough for the record of `event`. Fields take less in a record than they do in memory.
pub(super) fn max_record_size(event: &Event<'_>) -> usize {
    let framed = |text: &str| MAX_FRAMING + text.len();
    let mut size = HEADER_BYTES + framed(event.name()) + event.payload().heap_size();
    if let Some(error) = event.error() {
        size += MAX_FRAMING + error_texts(error).into_iter().chain(error.causes()).map(framed).sum::<usize>();
    }
    if event.relations.is_some() {
        size += MAX_FRAMING + event.links().len() * LINK_BYTES + event.trace_state().map_or(0, framed);
    }
    size
}

/// The room that is still to be written to.
struct Out<'a>(&'a mut [u8]);

impl<'a> Out<'a> {
    #[inline]
    fn next(&mut self, length: usize) -> Option<&'a mut [u8]> {
        self.0.split_off_mut(..length)
    }

    /// Lets a function that is not inlined write. It gets a copy, so that this one can stay in registers.
    #[inline]
    fn lend(&mut self, write: impl FnOnce(&mut Self) -> Option<()>) -> Option<()> {
        let mut copy = Self(std::mem::take(&mut self.0));
        write(&mut copy)?;
        *self = copy;
        Some(())
    }

    #[inline]
    fn array<const N: usize>(&mut self, bytes: [u8; N]) -> Option<()> {
        self.next(N)?.copy_from_slice(&bytes);
        Some(())
    }
}

/// Writes `event` at the start of `room` if it fits, and gives its size. Its user context has the number
/// `context` in the chunk.
#[inline]
pub(super) fn write_record(room: &mut [u8], event: &Event<'_>, context: u32) -> Option<usize> {
    let room_bytes = room.len();
    let mut out = Out(room);
    let header = out.next(HEADER_BYTES)?;
    write_header(header, event, context);
    write_text(&mut out, &event.name)?;
    if let Some(error) = event.error() {
        header[at::FLAGS] |= flag::HAS_ERROR;
        out.lend(|out| write_error(out, error))?;
    }
    if let Some(relations) = &event.relations {
        header[at::FLAGS] |= flag::HAS_RELATIONS;
        out.lend(|out| write_relations(out, relations))?;
    }
    let fields_bytes = write_fields(out.0, &event.payload().entries)?;
    let size = room_bytes - out.0.len() + fields_bytes;
    put(header, at::LENGTH, (size as u32).to_le_bytes());
    Some(size)
}

/// `fields` alone, as `FlatFields` reads them.
pub(in crate::event) fn flatten(fields: &Fields) -> Box<[u8]> {
    let mut bytes = vec![0; fields.heap_size()];
    let size = write_fields(&mut bytes, &fields.entries).expect("fields take less room here than in memory");
    bytes[..size].into()
}

/// Overwrites `N` bytes.
#[inline]
pub(super) fn put<const N: usize>(record: &mut [u8], at: usize, bytes: [u8; N]) {
    record[at..at + N].copy_from_slice(&bytes);
}

/// All of it but the length, the source, and the flags of the error and the relations.
#[inline]
fn write_header(header: &mut [u8], event: &Event<'_>, context: u32) {
    let head = &event.head;
    let mut flags = head.trace_flags & flag::TRACE_FLAGS;
    if head.parent.remote {
        flags |= flag::REMOTE_PARENT;
    }
    if head.foldable.0 {
        flags |= flag::IS_LIVE;
    }
    header[at::EVENT_TYPE] = head.event_type as u8;
    header[at::OUTCOME] = outcome_byte(head.outcome);
    header[at::KIND] = head.kind.map_or(SpanKind::ALL.len() as u8, |kind| kind as u8);
    header[at::FLAGS] = flags;
    put(header, at::CONTEXT, context.to_le_bytes());
    put(header, at::DROPPED_EVENTS, head.dropped_events.to_le_bytes());
    put(header, at::TRACE_ID, head.trace_id.get().to_le_bytes());
    put(header, at::SPAN_ID, head.span_id.map_or(0, SpanId::get).to_le_bytes());
    put(header, at::PARENT_ID, head.parent.id.map_or(0, SpanId::get).to_le_bytes());
    put(header, at::TIMESTAMP, head.timestamp.to_le_bytes());
    put(header, at::DURATION, head.duration.to_le_bytes());
}

/// The outcome's index in [`Outcome::ALL`]. `None` is one past the last.
#[inline]
fn outcome_byte(outcome: Option<Outcome>) -> u8 {
    outcome.map_or(Outcome::ALL.len() as u8, |outcome| outcome as u8)
}

/// Makes the record of a start stand for its closing `event` too. It ends in `gained_bytes` of new fields.
#[inline]
pub(super) fn fold_into_start(record: &mut [u8], gained_bytes: usize, event: &Event<'_>) {
    let length = record.len();
    let (header, head) = (&mut record[..HEADER_BYTES], &event.head);
    put(header, at::LENGTH, (length as u32).to_le_bytes());
    header[at::EVENT_TYPE] = head.event_type as u8;
    header[at::OUTCOME] = outcome_byte(head.outcome);
    header[at::FLAGS] |= flag::HAS_START;
    put(header, at::START_LENGTH, ((length - gained_bytes) as u32).to_le_bytes());
    put(header, at::TIMESTAMP, head.timestamp.to_le_bytes());
    put(header, at::DURATION, head.duration.to_le_bytes());
}

/// Makes the copy of a record stand for `event` alone.
#[inline]
pub(super) fn unfold(header: &mut [u8], event: FlatEvent<'_>) {
    put(header, at::LENGTH, (event.as_bytes().len() as u32).to_le_bytes());
    header[at::EVENT_TYPE] = event.event_type() as u8;
    header[at::OUTCOME] = outcome_byte(event.outcome());
    header[at::FLAGS] &= !flag::HAS_START;
    put(header, at::DROPPED_EVENTS, event.dropped_events().to_le_bytes());
    put(header, at::TIMESTAMP, event.timestamp().to_le_bytes());
    put(header, at::DURATION, event.duration().to_le_bytes());
}

fn error_texts(error: &ErrorInfo) -> [&str; 4] {
    [error.name(), error.message(), error.location().unwrap_or_default(), error.stack().unwrap_or_default()]
}

fn write_error(out: &mut Out<'_>, error: &ErrorInfo) -> Option<()> {
    for text in error_texts(error) {
        write_str(out, text)?;
    }
    with_length(out, |out| {
        for cause in error.causes() {
            out.array([tag::TEXT])?;
            write_str(out, cause)?;
        }
        Some(())
    })
}

fn write_relations(out: &mut Out<'_>, relations: &Relations) -> Option<()> {
    write_count(out, relations.links.len())?;
    for link in &relations.links {
        out.array(link.trace_id.get().to_le_bytes())?;
        out.array(link.span_id.get().to_le_bytes())?;
    }
    out.array([relations.trace_state.is_some().into()])?;
    if let Some(trace_state) = &relations.trace_state {
        write_str(out, trace_state)?;
    }
    Some(())
}

/// Writes `fields` at the start of `room` if they fit, and gives their size.
#[inline(always)] // With `write_value`, saves 40 instructions a field.
pub(super) fn write_fields(room: &mut [u8], fields: &[(Text, Value)]) -> Option<usize> {
    let room_bytes = room.len();
    let mut out = Out(room);
    for (key, value) in fields {
        write_text(&mut out, key)?;
        if key.is_content_key() {
            out.array([tag::CONTENT_MARK])?;
        }
        write_value(&mut out, value)?;
    }
    Some(room_bytes - out.0.len())
}

#[inline(always)] // As for `write_fields`.
fn write_value(out: &mut Out<'_>, value: &Value) -> Option<()> {
    match value {
        Value::Null => out.array([tag::NULL]),
        Value::Bool(flag) => out.array([if *flag { tag::TRUE } else { tag::FALSE }]),
        Value::Int(number) => write_number(out, tag::INT, number.to_le_bytes()),
        Value::UInt(number) => write_number(out, tag::UINT, number.to_le_bytes()),
        Value::Float(number) => write_number(out, tag::FLOAT, number.to_le_bytes()),
        Value::Text(text) => {
            out.array([tag::TEXT])?;
            write_text(out, text)
        }
        Value::Withheld(withheld) => {
            write_number(out, tag::WITHHELD, withheld.length.to_le_bytes())?;
            out.array([withheld.shape as u8])
        }
        Value::List(items) => out.lend(|out| write_list(out, items)),
        Value::Map(fields) => out.lend(|out| write_map(out, fields)),
    }
}

#[inline(never)] // Ends the recursion of the two above.
fn write_list(out: &mut Out<'_>, items: &[Value]) -> Option<()> {
    out.array([tag::LIST])?;
    with_length(out, |out| items.iter().try_for_each(|item| write_value(out, item)))
}

#[inline(never)] // As for `write_list`.
fn write_map(out: &mut Out<'_>, fields: &Fields) -> Option<()> {
    out.array([tag::MAP])?;
    with_length(out, |out| {
        let size = write_fields(out.0, &fields.entries)?;
        out.next(size).map(drop)
    })
}

/// A list or map begins with its length in bytes, so that a reader can step over it.
fn with_length(out: &mut Out<'_>, write: impl FnOnce(&mut Out<'_>) -> Option<()>) -> Option<()> {
    let length = out.next(4)?;
    let room_before = out.0.len();
    write(out)?;
    put(length, 0, ((room_before - out.0.len()) as u32).to_le_bytes());
    Some(())
}

#[inline]
fn write_number(out: &mut Out<'_>, tag: u8, bytes: [u8; 8]) -> Option<()> {
    let place = out.next(9)?;
    place[0] = tag;
    put(place, 1, bytes);
    Some(())
}

/// A short text is copied as one block, padding and all. What comes next overwrites the padding.
#[inline]
fn write_text(out: &mut Out<'_>, text: &Text) -> Option<()> {
    if let Some(short) = text.as_short()
        && let Some([count, bytes @ ..]) = out.0.first_chunk_mut::<{ 1 + short::CAPACITY }>()
    {
        *count = short.len() as u8;
        *bytes = *short.padded();
        return out.next(1 + short.len()).map(drop);
    }
    out.lend(|out| write_str(out, text))
}

fn write_str(out: &mut Out<'_>, text: &str) -> Option<()> {
    write_count(out, text.len())?;
    out.next(text.len())?.copy_from_slice(text.as_bytes());
    Some(())
}

#[inline]
fn write_count(out: &mut Out<'_>, count: usize) -> Option<()> {
    if count < usize::from(LONG_COUNT) {
        return out.array([count as u8]);
    }
    out.array([LONG_COUNT])?;
    out.array((count as u32).to_le_bytes())
}
