//! Writing a record. Each `write_…` gives `None` if it runs out of room, so a record that fits takes one pass.
//!
//! Where room is short the size is worked out first, so that a queue can refuse a record before any copying.
//! Each `…_size` function must agree with the `write_…` beside it.

use super::read::FlatEvent;
use super::{HEADER_BYTES, LONG_COUNT, at, flag, tag};
use crate::event::{Event, Outcome, Relations, SpanKind, borrowed};
use crate::ground::id::SpanId;
use crate::ground::rarely;
use crate::ground::text::{Text, short};
use crate::payload::error_info::ErrorInfo;
use crate::value::Value;
use crate::value::fields::Fields;

const LINK_BYTES: usize = 16 + 8;

/// The bytes that `event` takes in a chunk, without its user context.
#[inline]
pub fn record_size(event: &Event<'_>) -> usize {
    let mut size = HEADER_BYTES + text_size(event.name()) + fields_size(event.payload());
    if let Some(error) = event.error() {
        size += error_size(error);
    }
    if let Some(relations) = &event.relations {
        size += relations_size(relations);
    }
    size
}

/// The room that is still to be written to.
struct Out<'a>(&'a mut [u8]);

impl<'a> Out<'a> {
    #[inline(always)]
    fn next(&mut self, length: usize) -> Option<&'a mut [u8]> {
        self.0.split_off_mut(..length)
    }

    #[inline(always)]
    fn array<const N: usize>(&mut self, bytes: [u8; N]) -> Option<()> {
        self.next(N)?.copy_from_slice(&bytes);
        Some(())
    }

    /// For a part that is written by a call. The call is given the room and not `self`, which can then stay
    /// in registers.
    #[inline(always)]
    fn by_call(&mut self, write: impl FnOnce(Self) -> Option<Self>) -> Option<()> {
        *self = write(Self(std::mem::take(&mut self.0)))?;
        Some(())
    }
}

/// `copy_from_slice`, without a call for the lengths that most keys and values have.
#[inline(always)]
pub fn copy_short(to: &mut [u8], from: &[u8]) {
    /// Copies the first and the last `N` bytes, which between them are all. As slices, the copies of each
    /// size would be merged into one call.
    #[inline(always)]
    fn both_ends<const N: usize>(to: &mut [u8], from: &[u8]) {
        if let (Some(to), Some(from)) = (to.first_chunk_mut::<N>(), from.first_chunk()) {
            *to = *from;
        }
        if let (Some(to), Some(from)) = (to.last_chunk_mut::<N>(), from.last_chunk()) {
            *to = *from;
        }
    }

    match from.len() {
        4..8 => both_ends::<4>(to, from),
        8..16 => both_ends::<8>(to, from),
        16..=32 => both_ends::<16>(to, from),
        _ => to.copy_from_slice(from),
    }
}

/// Writes `event` at the start of `room` if it fits, and gives its [`record_size`]. Its user context has the
/// number `context` in the chunk.
#[inline(always)]
pub(super) fn write_record(room: &mut [u8], event: &Event<'_>, context: u32) -> Option<usize> {
    let room_bytes = room.len();
    let mut out = Out(room);
    let header = out.next(HEADER_BYTES)?;
    write_header(header, event, context);
    write_padded_text(&mut out, borrowed(&event.name))?;
    if rarely(event.error.is_some() || event.relations.is_some()) {
        out.by_call(|out| write_rare_parts(out, event, &mut header[at::FLAGS]))?;
    }
    write_fields(&mut out, event.payload())?;
    let size = room_bytes - out.0.len();
    put(header, at::LENGTH, (size as u32).to_le_bytes());
    Some(size)
}

#[inline(never)]
fn write_rare_parts<'a>(mut out: Out<'a>, event: &Event<'_>, flags: &mut u8) -> Option<Out<'a>> {
    if let Some(error) = event.error() {
        *flags |= flag::HAS_ERROR;
        write_error(&mut out, error)?;
    }
    if let Some(relations) = &event.relations {
        *flags |= flag::HAS_RELATIONS;
        write_relations(&mut out, relations)?;
    }
    Some(out)
}

/// `fields` alone, as `FlatFields` reads them.
pub(in crate::event) fn flatten(fields: &Fields) -> Box<[u8]> {
    let mut bytes = vec![0; fields_size(fields)];
    write_fields(&mut Out(&mut bytes), fields).expect("the size is that of what is written");
    bytes.into()
}

/// Overwrites `N` bytes.
#[inline(always)]
pub(super) fn put<const N: usize>(record: &mut [u8], at: usize, bytes: [u8; N]) {
    record[at..at + N].copy_from_slice(&bytes);
}

/// All of it but the length, and the flags of the rare parts.
#[inline(always)]
fn write_header(header: &mut [u8], event: &Event<'_>, context: u32) {
    let head = &event.head;
    let mut flags = head.trace_flags & flag::TRACE_FLAGS;
    if head.parent.remote {
        flags |= flag::REMOTE_PARENT;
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

/// The outcome's index in [`Outcome::ALL`]. `None` is one past the last, as in memory, so this is a plain copy.
#[inline(always)]
fn outcome_byte(outcome: Option<Outcome>) -> u8 {
    outcome.map_or(Outcome::ALL.len() as u8, |outcome| outcome as u8)
}

/// Writes fields at the start of `room` if they fit, and gives their size.
#[inline(never)]
pub(super) fn write_gained(room: &mut [u8], gained: &[(Text, Value)]) -> Option<usize> {
    let room_bytes = room.len();
    let mut out = Out(room);
    write_entries(&mut out, gained)?;
    Some(room_bytes - out.0.len())
}

/// Makes the record of a start stand for its closing `event` too. It ends in `gained_bytes` of new fields.
#[inline(always)]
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

fn error_size(error: &ErrorInfo) -> usize {
    let causes: usize = error.causes().map(|cause| 1 + text_size(cause)).sum();
    error_texts(error).into_iter().map(text_size).sum::<usize>() + 4 + causes
}

fn error_texts(error: &ErrorInfo) -> [&str; 4] {
    [error.name(), error.message(), error.location().unwrap_or_default(), error.stack().unwrap_or_default()]
}

fn write_error(out: &mut Out<'_>, error: &ErrorInfo) -> Option<()> {
    for text in error_texts(error) {
        write_text(out, text)?;
    }
    with_length(out, |out| {
        for cause in error.causes() {
            out.array([tag::TEXT])?;
            write_text(out, cause)?;
        }
        Some(())
    })
}

fn relations_size(relations: &Relations) -> usize {
    let links = relations.links.len();
    count_size(links) + links * LINK_BYTES + 1 + relations.trace_state.as_deref().map_or(0, text_size)
}

fn write_relations(out: &mut Out<'_>, relations: &Relations) -> Option<()> {
    write_count(out, relations.links.len())?;
    for link in &relations.links {
        out.array(link.trace_id.get().to_le_bytes())?;
        out.array(link.span_id.get().to_le_bytes())?;
    }
    out.array([relations.trace_state.is_some().into()])?;
    if let Some(trace_state) = &relations.trace_state {
        write_text(out, trace_state)?;
    }
    Some(())
}

#[inline(always)]
fn fields_size(fields: &Fields) -> usize {
    let mut size = 0;
    for (key, value) in &fields.entries {
        size += text_size(key) + value_size(value);
    }
    size
}

#[inline(always)]
fn write_fields(out: &mut Out<'_>, fields: &Fields) -> Option<()> {
    write_entries(out, &fields.entries)
}

#[inline(always)]
fn write_entries(out: &mut Out<'_>, entries: &[(Text, Value)]) -> Option<()> {
    for (key, value) in entries {
        write_padded_text(out, key)?;
        write_value(out, value)?;
    }
    Some(())
}

#[inline(always)]
fn value_size(value: &Value) -> usize {
    1 + match value {
        Value::Null | Value::Bool(_) => 0,
        Value::Int(_) | Value::UInt(_) | Value::Float(_) => 8,
        Value::Text(text) => text_size(text),
        Value::Withheld(_) => 1 + 8,
        Value::List(_) | Value::Map(_) => nested_size(value),
    }
}

/// The three commonest types are told apart by comparisons, which cost less than a jump table.
#[inline(always)]
fn write_value(out: &mut Out<'_>, value: &Value) -> Option<()> {
    match value {
        Value::Text(text) => {
            out.array([tag::TEXT])?;
            write_padded_text(out, text)
        }
        Value::Int(number) => write_number(out, tag::INT, number.to_le_bytes()),
        Value::Bool(flag) => out.array([if *flag { tag::TRUE } else { tag::FALSE }]),
        rarer => out.by_call(|out| write_rarer_value(out, rarer)),
    }
}

#[inline(never)]
fn write_rarer_value<'a>(mut out: Out<'a>, value: &Value) -> Option<Out<'a>> {
    match value {
        Value::Text(_) | Value::Int(_) | Value::Bool(_) => write_value(&mut out, value)?,
        Value::Null => out.array([tag::NULL])?,
        Value::UInt(number) => write_number(&mut out, tag::UINT, number.to_le_bytes())?,
        Value::Float(number) => write_number(&mut out, tag::FLOAT, number.to_le_bytes())?,
        Value::Withheld(withheld) => {
            write_number(&mut out, tag::WITHHELD, withheld.length.to_le_bytes())?;
            out.array([withheld.shape as u8])?;
        }
        Value::List(items) => {
            out.array([tag::LIST])?;
            with_length(&mut out, |out| items.iter().try_for_each(|item| write_value(out, item)))?;
        }
        Value::Map(fields) => {
            out.array([tag::MAP])?;
            with_length(&mut out, |out| write_fields(out, fields))?;
        }
    }
    Some(out)
}

#[inline(never)]
fn nested_size(value: &Value) -> usize {
    4 + match value {
        Value::List(items) => items.iter().map(value_size).sum(),
        Value::Map(fields) => fields_size(fields),
        _ => 0,
    }
}

/// A list or map begins with its length in bytes, so that a reader can step over it.
fn with_length(out: &mut Out<'_>, write: impl FnOnce(&mut Out<'_>) -> Option<()>) -> Option<()> {
    let length = out.next(4)?;
    let room_before = out.0.len();
    write(out)?;
    put(length, 0, ((room_before - out.0.len()) as u32).to_le_bytes());
    Some(())
}

#[inline(always)]
fn write_number(out: &mut Out<'_>, tag: u8, bytes: [u8; 8]) -> Option<()> {
    let place = out.next(9)?;
    place[0] = tag;
    put(place, 1, bytes);
    Some(())
}

#[inline(always)]
fn text_size(text: &str) -> usize {
    count_size(text.len()) + text.len()
}

/// [`write_text`], but a short one is copied whole, padding and all. What comes next overwrites the padding.
#[inline(always)]
fn write_padded_text(out: &mut Out<'_>, text: &Text) -> Option<()> {
    if let Some(short) = text.as_short()
        && let Some([count, bytes @ ..]) = out.0.first_chunk_mut::<{ 1 + short::CAPACITY }>()
    {
        *count = short.len() as u8;
        copy_short(bytes, short.padded());
        out.next(1 + short.len())?;
        return Some(());
    }
    std::hint::cold_path();
    out.by_call(|out| write_unpadded_text(out, text))
}

/// For a text that is not short, or that comes too near the end of the room for its padding.
#[inline(never)]
fn write_unpadded_text<'a>(mut out: Out<'a>, text: &Text) -> Option<Out<'a>> {
    write_text(&mut out, text)?;
    Some(out)
}

#[inline(always)]
fn write_text(out: &mut Out<'_>, text: &str) -> Option<()> {
    write_count(out, text.len())?;
    copy_short(out.next(text.len())?, text.as_bytes());
    Some(())
}

#[inline(always)]
fn count_size(count: usize) -> usize {
    if count < usize::from(LONG_COUNT) { 1 } else { 5 }
}

#[inline(always)]
fn write_count(out: &mut Out<'_>, count: usize) -> Option<()> {
    if count < usize::from(LONG_COUNT) {
        return out.array([count as u8]);
    }
    out.array([LONG_COUNT])?;
    out.array((count as u32).to_le_bytes())
}
