//! Writing a record. Its size is worked out first, so that a queue can refuse it before any copying.
//! Each `…_size` function must agree with the `write_…` beside it.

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

/// Appends `event`, whose user context has the number `context` in the chunk.
#[inline]
pub(super) fn write_record(out: &mut Vec<u8>, event: &Event<'_>, context: u32) {
    let begin = out.len();
    write_header(out, event, context);
    write_text(out, event.name());
    if let Some(error) = event.error() {
        write_error(out, error);
    }
    if let Some(relations) = &event.relations {
        write_relations(out, relations);
    }
    write_fields(out, event.payload());
    let length = (out.len() - begin) as u32;
    put(&mut out[begin..], at::LENGTH, length.to_le_bytes());
}

/// `fields` alone, as `FlatFields` reads them.
pub(in crate::event) fn flatten(fields: &Fields) -> Box<[u8]> {
    let mut out = Vec::with_capacity(fields_size(fields));
    write_fields(&mut out, fields);
    out.into()
}

/// Overwrites `N` bytes.
#[inline(always)]
pub(super) fn put<const N: usize>(record: &mut [u8], at: usize, bytes: [u8; N]) {
    record[at..at + N].copy_from_slice(&bytes);
}

#[inline(always)]
fn write_header(out: &mut Vec<u8>, event: &Event<'_>, context: u32) {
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
    let begin = out.len();
    out.extend_from_slice(&[0; HEADER_BYTES]);
    let header = &mut out[begin..begin + HEADER_BYTES];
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

fn error_size(error: &ErrorInfo) -> usize {
    let causes: usize = error.causes().map(|cause| 1 + text_size(cause)).sum();
    error_texts(error).into_iter().map(text_size).sum::<usize>() + 4 + causes
}

fn error_texts(error: &ErrorInfo) -> [&str; 4] {
    [error.name(), error.message(), error.location().unwrap_or_default(), error.stack().unwrap_or_default()]
}

fn write_error(out: &mut Vec<u8>, error: &ErrorInfo) {
    for text in error_texts(error) {
        write_text(out, text);
    }
    with_length(out, |out| {
        for cause in error.causes() {
            out.push(tag::TEXT);
            write_text(out, cause);
        }
    });
}

fn relations_size(relations: &Relations) -> usize {
    let links = relations.links.len();
    count_size(links) + links * LINK_BYTES + 1 + relations.trace_state.as_deref().map_or(0, text_size)
}

fn write_relations(out: &mut Vec<u8>, relations: &Relations) {
    write_count(out, relations.links.len());
    for link in &relations.links {
        out.extend_from_slice(&link.trace_id.get().to_le_bytes());
        out.extend_from_slice(&link.span_id.get().to_le_bytes());
    }
    out.push(relations.trace_state.is_some().into());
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
fn write_fields(out: &mut Vec<u8>, fields: &Fields) {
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
fn write_value(out: &mut Vec<u8>, value: &Value) {
    match value {
        Value::Null => out.push(tag::NULL),
        Value::Bool(flag) => out.push(if *flag { tag::TRUE } else { tag::FALSE }),
        Value::Int(number) => write_number(out, tag::INT, number.to_le_bytes()),
        Value::UInt(number) => write_number(out, tag::UINT, number.to_le_bytes()),
        Value::Float(number) => write_number(out, tag::FLOAT, number.to_le_bytes()),
        Value::Text(text) => {
            out.push(tag::TEXT);
            write_text(out, text);
        }
        Value::Withheld(withheld) => {
            write_number(out, tag::WITHHELD, withheld.length.to_le_bytes());
            out.push(withheld.shape as u8);
        }
        Value::List(_) | Value::Map(_) => write_nested(out, value),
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

#[inline(never)]
fn write_nested(out: &mut Vec<u8>, value: &Value) {
    if let Some(items) = value.as_list() {
        out.push(tag::LIST);
        with_length(out, |out| items.iter().for_each(|item| write_value(out, item)));
    } else if let Some(fields) = value.as_map() {
        out.push(tag::MAP);
        with_length(out, |out| write_fields(out, fields));
    }
}

/// A list or map begins with its length in bytes, so that a reader can step over it.
fn with_length(out: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>)) {
    let length_at = out.len();
    out.extend_from_slice(&[0; 4]);
    write(out);
    let length = (out.len() - length_at - 4) as u32;
    put(out, length_at, length.to_le_bytes());
}

#[inline(always)]
fn write_number(out: &mut Vec<u8>, tag: u8, bytes: [u8; 8]) {
    out.push(tag);
    out.extend_from_slice(&bytes);
}

#[inline(always)]
fn text_size(text: &str) -> usize {
    count_size(text.len()) + text.len()
}

#[inline(always)]
fn write_text(out: &mut Vec<u8>, text: &str) {
    write_count(out, text.len());
    out.extend_from_slice(text.as_bytes());
}

#[inline(always)]
fn count_size(count: usize) -> usize {
    if count < usize::from(LONG_COUNT) { 1 } else { 5 }
}

#[inline(always)]
fn write_count(out: &mut Vec<u8>, count: usize) {
    if count < usize::from(LONG_COUNT) {
        out.push(count as u8);
    } else {
        out.push(LONG_COUNT);
        out.extend_from_slice(&(count as u32).to_le_bytes());
    }
}
