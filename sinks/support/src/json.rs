//! Writing flat values as JSON, byte for byte as `serde_json` writes a `Value`.
//!
//! The common parts are written by hand. Floats, and text that needs escaping, go to `serde_json`.
//!
//! The inlining hints here and in the JSON sink save 115 instructions a span.

use spanbus::internal::flat::FlatValue;

/// Writes an object.
#[inline]
pub fn write_fields<'a>(out: &mut Vec<u8>, fields: impl Iterator<Item = (&'a [u8], FlatValue<'a>)>) {
    out.push(b'{');
    for (index, (key, value)) in fields.enumerate() {
        if index > 0 {
            out.push(b',');
        }
        write_text(out, key);
        out.push(b':');
        write_value(out, value);
    }
    out.push(b'}');
}

/// Writes an array, with `write` for each item.
pub fn write_list<T>(out: &mut Vec<u8>, items: impl Iterator<Item = T>, write: fn(&mut Vec<u8>, T)) {
    out.push(b'[');
    for (index, item) in items.enumerate() {
        if index > 0 {
            out.push(b',');
        }
        write(out, item);
    }
    out.push(b']');
}

/// Writes any value.
#[inline(always)]
pub fn write_value(out: &mut Vec<u8>, value: FlatValue<'_>) {
    match value {
        FlatValue::Null => out.extend_from_slice(b"null"),
        FlatValue::Bool(true) => out.extend_from_slice(b"true"),
        FlatValue::Bool(false) => out.extend_from_slice(b"false"),
        FlatValue::Int(number) => write_integer(out, number),
        FlatValue::UInt(number) => write_integer(out, number),
        FlatValue::Float(number) => write_float(out, number),
        FlatValue::Text(text) => write_text(out, text),
        FlatValue::List(items) => write_list(out, items, write_value),
        FlatValue::Map(fields) => write_fields(out, fields),
        FlatValue::Withheld(withheld) => serde_json::to_writer(out, &withheld).expect(IN_MEMORY),
    }
}

const IN_MEMORY: &str = "writing to memory cannot fail";

/// Writes a whole number.
#[inline]
pub fn write_integer(out: &mut Vec<u8>, number: impl itoa::Integer) {
    out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
}

/// Writes a number with a fraction.
pub fn write_float(out: &mut Vec<u8>, number: f64) {
    serde_json::to_writer(out, &number).expect(IN_MEMORY);
}

/// Writes a string, escaped where it must be.
#[inline(always)]
pub fn write_text(out: &mut Vec<u8>, text: &[u8]) {
    // With no early exit, the compiler can test many bytes at once.
    let needs_escapes = text.iter().fold(false, |found, byte| found | matches!(byte, ..0x20 | b'"' | b'\\'));
    if needs_escapes {
        serde_json::to_writer(out, &String::from_utf8_lossy(text)).expect(IN_MEMORY);
    } else {
        write_quoted(out, text);
    }
}

/// Writes a string that is known to need no escapes.
#[inline(always)]
pub fn write_quoted(out: &mut Vec<u8>, text: &[u8]) {
    out.push(b'"');
    out.extend_from_slice(text);
    out.push(b'"');
}
