//! Writing a record. Its size is worked out first, so that a queue can refuse it before any copying.
//! Each `…_size` function must agree with the `write_…` beside it.

use super::read::FlatEvent;
use super::{HEADER_BYTES, LONG_COUNT, at, flag, tag};
use crate::event::{Event, Relations};
use crate::ground::id::SpanId;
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

/// A place that has room for all that will be written to it.
struct Out<'a> {
    bytes: &'a mut [u8],
    written: usize,
}

impl Out<'_> {
    #[inline(always)]
    fn next(&mut self, length: usize) -> &mut [u8] {
        let next = &mut self.bytes[self.written..][..length];
        self.written += length;
        next
    }

    #[inline(always)]
    fn byte(&mut self, byte: u8) {
        self.next(1)[0] = byte;
    }

    #[inline(always)]
    fn append(&mut self, bytes: &[u8]) {
        copy_short(self.next(bytes.len()), bytes);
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

/// Fills `record`, which has the event's [`record_size`]. Its user context has the number `context` in the chunk.
#[inline]
pub(super) fn write_record(record: &mut [u8], event: &Event<'_>, context: u32) {
    write_header(record, event, context);
    let mut out = Out { bytes: record, written: HEADER_BYTES };
    write_text(&mut out, event.name());
    if event.error.is_some() || event.relations.is_some() {
        out.written += write_rare_parts(&mut out.bytes[out.written..], event);
    }
    write_fields(&mut out, event.payload());
}

/// Returns their length. It takes no `Out`, so that the caller's can stay in registers.
#[inline(never)]
fn write_rare_parts(bytes: &mut [u8], event: &Event<'_>) -> usize {
    let mut out = Out { bytes, written: 0 };
    if let Some(error) = event.error() {
        write_error(&mut out, error);
    }
    if let Some(relations) = &event.relations {
        write_relations(&mut out, relations);
    }
    out.written
}

/// `fields` alone, as `FlatFields` reads them.
pub(in crate::event) fn flatten(fields: &Fields) -> Box<[u8]> {
    let mut bytes = vec![0; fields_size(fields)];
    write_fields(&mut Out { bytes: &mut bytes, written: 0 }, fields);
    bytes.into()
}

/// Overwrites `N` bytes.
#[inline(always)]
pub(super) fn put<const N: usize>(record: &mut [u8], at: usize, bytes: [u8; N]) {
    record[at..at + N].copy_from_slice(&bytes);
}

#[inline(always)]
fn write_header(record: &mut [u8], event: &Event<'_>, context: u32) {
    let length = record.len() as u32;
    let header = &mut record[..HEADER_BYTES];
    let head = &event.head;
    let mut flags = head.trace_flags & flag::TRACE_FLAGS;
    if head.parent.remote {
        flags |= flag::REMOTE_PARENT;
    }
    if event.error.is_some() {
        flags |= flag::HAS_ERROR;
    }
    if event.relations.is_some() {
        flags |= flag::HAS_RELATIONS;
    }
    put(header, at::LENGTH, length.to_le_bytes());
    header[at::EVENT_TYPE] = head.event_type as u8;
    header[at::OUTCOME] = head.outcome.map_or(0, |outcome| outcome as u8 + 1);
    header[at::KIND] = head.kind.map_or(0, |kind| kind as u8 + 1);
    header[at::FLAGS] = flags;
    put(header, at::CONTEXT, context.to_le_bytes());
    put(header, at::DROPPED_EVENTS, head.dropped_events.to_le_bytes());
    put(header, at::TRACE_ID, head.trace_id.get().to_le_bytes());
    put(header, at::SPAN_ID, head.span_id.map_or(0, SpanId::get).to_le_bytes());
    put(header, at::PARENT_ID, head.parent.id.map_or(0, SpanId::get).to_le_bytes());
    put(header, at::TIMESTAMP, head.timestamp.to_le_bytes());
    put(header, at::DURATION, head.duration.to_le_bytes());
}

/// Makes the record of a start stand for its closing `event` too. All else in it is the same for both.
#[inline(always)]
pub(super) fn fold_into_start(header: &mut [u8], event: &Event<'_>) {
    let (header, head) = (&mut header[..HEADER_BYTES], &event.head);
    header[at::EVENT_TYPE] = head.event_type as u8;
    header[at::OUTCOME] = head.outcome.map_or(0, |outcome| outcome as u8 + 1);
    header[at::FLAGS] |= flag::HAS_START;
    put(header, at::DROPPED_EVENTS, head.dropped_events.to_le_bytes());
    put(header, at::TIMESTAMP, head.timestamp.to_le_bytes());
    put(header, at::DURATION, head.duration.to_le_bytes());
}

/// Makes the copy of a record stand for `event` alone.
#[inline]
pub(super) fn unfold(header: &mut [u8], event: FlatEvent<'_>) {
    header[at::EVENT_TYPE] = event.event_type() as u8;
    header[at::OUTCOME] = event.outcome().map_or(0, |outcome| outcome as u8 + 1);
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

fn write_error(out: &mut Out<'_>, error: &ErrorInfo) {
    for text in error_texts(error) {
        write_text(out, text);
    }
    with_length(out, |out| {
        for cause in error.causes() {
            out.byte(tag::TEXT);
            write_text(out, cause);
        }
    });
}

fn relations_size(relations: &Relations) -> usize {
    let links = relations.links.len();
    count_size(links) + links * LINK_BYTES + 1 + relations.trace_state.as_deref().map_or(0, text_size)
}

fn write_relations(out: &mut Out<'_>, relations: &Relations) {
    write_count(out, relations.links.len());
    for link in &relations.links {
        out.append(&link.trace_id.get().to_le_bytes());
        out.append(&link.span_id.get().to_le_bytes());
    }
    out.byte(relations.trace_state.is_some().into());
    if let Some(trace_state) = &relations.trace_state {
        write_text(out, trace_state);
    }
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
fn write_fields(out: &mut Out<'_>, fields: &Fields) {
    for (key, value) in &fields.entries {
        write_text(out, key);
        write_value(out, value);
    }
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

#[inline(always)]
fn write_value(out: &mut Out<'_>, value: &Value) {
    match value {
        Value::Null => out.byte(tag::NULL),
        Value::Bool(flag) => out.byte(if *flag { tag::TRUE } else { tag::FALSE }),
        Value::Int(number) => write_number(out, tag::INT, number.to_le_bytes()),
        Value::UInt(number) => write_number(out, tag::UINT, number.to_le_bytes()),
        Value::Float(number) => write_number(out, tag::FLOAT, number.to_le_bytes()),
        Value::Text(text) => {
            out.byte(tag::TEXT);
            write_text(out, text);
        }
        Value::Withheld(withheld) => {
            write_number(out, tag::WITHHELD, withheld.length.to_le_bytes());
            out.byte(withheld.shape as u8);
        }
        Value::List(_) | Value::Map(_) => out.written += write_nested(&mut out.bytes[out.written..], value),
    }
}

#[inline(never)]
fn nested_size(value: &Value) -> usize {
    4 + match value {
        Value::List(items) => items.iter().map(value_size).sum(),
        Value::Map(fields) => fields_size(fields),
        _ => 0,
    }
}

/// Returns its length, like [`write_rare_parts`].
#[inline(never)]
fn write_nested(bytes: &mut [u8], value: &Value) -> usize {
    let out = &mut Out { bytes, written: 0 };
    if let Some(items) = value.as_list() {
        out.byte(tag::LIST);
        with_length(out, |out| items.iter().for_each(|item| write_value(out, item)));
    } else if let Some(fields) = value.as_map() {
        out.byte(tag::MAP);
        with_length(out, |out| write_fields(out, fields));
    }
    out.written
}

/// A list or map begins with its length in bytes, so that a reader can step over it.
fn with_length(out: &mut Out<'_>, write: impl FnOnce(&mut Out<'_>)) {
    let length_at = out.written;
    out.append(&[0; 4]);
    write(out);
    let length = (out.written - length_at - 4) as u32;
    put(out.bytes, length_at, length.to_le_bytes());
}

#[inline(always)]
fn write_number(out: &mut Out<'_>, tag: u8, bytes: [u8; 8]) {
    let place = out.next(9);
    place[0] = tag;
    put(place, 1, bytes);
}

#[inline(always)]
fn text_size(text: &str) -> usize {
    count_size(text.len()) + text.len()
}

#[inline(always)]
fn write_text(out: &mut Out<'_>, text: &str) {
    write_count(out, text.len());
    out.append(text.as_bytes());
}

#[inline(always)]
fn count_size(count: usize) -> usize {
    if count < usize::from(LONG_COUNT) { 1 } else { 5 }
}

#[inline(always)]
fn write_count(out: &mut Out<'_>, count: usize) {
    if count < usize::from(LONG_COUNT) {
        out.byte(count as u8);
    } else {
        out.byte(LONG_COUNT);
        out.append(&(count as u32).to_le_bytes());
    }
}
