//! OTLP's protobuf, written and read as bytes.
//!
//! A message is a row of fields. Each is a key, which joins its number with its wire type, and then a
//! value. Fields are written in the order of their numbers and defaults are left out, so the bytes
//! are those that `prost` would make. The numbers are those of `opentelemetry-proto`'s `.proto` files.
//!
//! The inlining hints here and in `map` save 210 instructions a span between them, an eighth of the worker's.

pub(crate) mod attributes;
pub(crate) mod envelope;
pub(crate) mod short;

use prost::encoding::{WireType, decode_key, decode_varint, encode_varint, encoded_len_varint};

#[inline(always)]
fn put_key(out: &mut Vec<u8>, field: u32, wire_type: WireType) {
    put_varint(out, u64::from(field << 3 | wire_type as u32));
}

#[inline(always)]
fn put_varint(out: &mut Vec<u8>, number: u64) {
    if number < 0x80 { out.push(number as u8) } else { encode_varint(number, out) }
}

/// A key and the number after it. Most often each is one byte, and one write then does for both.
#[inline(always)]
fn put_key_and_varint(out: &mut Vec<u8>, field: u32, wire_type: WireType, number: u64) {
    if field < 16 && number < 0x80 {
        out.extend_from_slice(&[(field << 3 | wire_type as u32) as u8, number as u8]);
    } else {
        put_key(out, field, wire_type);
        put_varint(out, number);
    }
}

#[inline(always)]
fn varint_size(number: u64) -> usize {
    if number < 0x80 { 1 } else { long_varint_size(number) }
}

/// Apart, so that the compiler does not work it out for every number.
#[inline(never)]
fn long_varint_size(number: u64) -> usize {
    encoded_len_varint(number)
}

/// Writes an integer or an enum, unless it is zero.
#[inline(always)]
pub(crate) fn put_number(out: &mut Vec<u8>, field: u32, number: u64) {
    if number != 0 {
        put_key_and_varint(out, field, WireType::Varint, number);
    }
}

/// Writes a `fixed64`, unless it is zero.
#[inline(always)]
pub(crate) fn put_fixed64(out: &mut Vec<u8>, field: u32, number: u64) {
    if number != 0 {
        put_key(out, field, WireType::SixtyFourBit);
        out.extend_from_slice(&number.to_le_bytes());
    }
}

#[inline(always)]
pub(crate) fn put_fixed32(out: &mut Vec<u8>, field: u32, number: u32) {
    put_key(out, field, WireType::ThirtyTwoBit);
    out.extend_from_slice(&number.to_le_bytes());
}

/// Writes a string or bytes, unless it is empty.
#[inline(always)]
pub(crate) fn put_bytes(out: &mut Vec<u8>, field: u32, bytes: &[u8]) {
    if !bytes.is_empty() {
        put_length(out, field, bytes.len());
        out.extend_from_slice(bytes);
    }
}

/// Begins a string or a message whose length is known.
#[inline(always)]
pub(crate) fn put_length(out: &mut Vec<u8>, field: u32, length: usize) {
    put_key_and_varint(out, field, WireType::LengthDelimited, length as u64);
}

/// The size of a string or message of `length`, in a field whose number is below 16.
#[inline(always)]
pub(crate) fn framed(length: usize) -> usize {
    1 + varint_size(length as u64) + length
}

/// Writes the message that `fill` appends.
///
/// Its length comes first but is known last, so two bytes are kept for it. Those fit nearly every
/// span, and any other message is moved.
#[inline(always)]
pub(crate) fn put_message(out: &mut Vec<u8>, field: u32, fill: impl FnOnce(&mut Vec<u8>)) {
    put_key(out, field, WireType::LengthDelimited);
    let at = out.len();
    out.extend_from_slice(&[0, 0]);
    fill(out);
    match out.len() - at - 2 {
        length @ ..0x80 => {
            out[at] = length as u8;
            out.remove(at + 1);
        }
        length @ ..0x4000 => out[at..at + 2].copy_from_slice(&[length as u8 | 0x80, (length >> 7) as u8]),
        length => {
            let mut prefix = Vec::new();
            encode_varint(length as u64, &mut prefix);
            out.splice(at..at + 2, prefix);
        }
    }
}

/// A field that was read. Fixed-size numbers are passed over.
#[derive(Clone, Copy)]
enum Field<'a> {
    Number(u64),
    Bytes(&'a [u8]),
    Other,
}

/// The fields of `message` with their numbers, up to the first that is not whole.
fn fields(mut message: &[u8]) -> impl Iterator<Item = (u32, Field<'_>)> {
    std::iter::from_fn(move || {
        let (number, wire_type) = decode_key(&mut message).ok()?;
        let field = match wire_type {
            WireType::Varint => Field::Number(decode_varint(&mut message).ok()?),
            WireType::LengthDelimited => {
                let length = usize::try_from(decode_varint(&mut message).ok()?).ok()?;
                Field::Bytes(message.split_off(..length)?)
            }
            WireType::SixtyFourBit => message.split_off(..8).map(|_| Field::Other)?,
            WireType::ThirtyTwoBit => message.split_off(..4).map(|_| Field::Other)?,
            WireType::StartGroup | WireType::EndGroup => return None,
        };
        Some((number, field))
    })
}

/// Each string or message that `message` has under this number.
pub(crate) fn all_bytes(message: &[u8], wanted: u32) -> impl Iterator<Item = &[u8]> {
    fields(message).filter_map(move |(number, field)| match field {
        Field::Bytes(bytes) if number == wanted => Some(bytes),
        _ => None,
    })
}

/// The first of those. As in protobuf, one that is missing reads as empty.
pub(crate) fn get_bytes(message: &[u8], wanted: u32) -> &[u8] {
    all_bytes(message, wanted).next().unwrap_or_default()
}

/// The integer that `message` has under this number, or zero.
pub(crate) fn get_number(message: &[u8], wanted: u32) -> u64 {
    let found = fields(message).find_map(|(number, field)| match field {
        Field::Number(value) if number == wanted => Some(value),
        _ => None,
    });
    found.unwrap_or(0)
}
