//! Trace and span ids, as W3C trace context defines them.

use std::fmt;
use std::num::NonZeroU64;
use std::str::FromStr;

use serde::{Serialize, Serializer};

/// Names a trace: 32 lowercase hex digits, never all zero.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TraceId(u64, u64);

/// Names a span within its trace: 16 lowercase hex digits, never all zero.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SpanId(NonZeroU64);

/// Why an id or a trace header was refused.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ParseError(pub(crate) &'static str);

impl TraceId {
    pub(crate) const MIN: Self = Self(0, 1);

    /// The id with this value, unless it is zero.
    #[inline]
    pub const fn new(id: u128) -> Option<Self> {
        if id == 0 { None } else { Some(Self((id >> 64) as u64, id as u64)) }
    }

    /// The id as a number.
    #[inline]
    pub const fn get(self) -> u128 {
        (self.0 as u128) << 64 | self.1 as u128
    }

    fn with_hex<R>(self, f: impl FnOnce(&str) -> R) -> R {
        with_hex(&self.get().to_be_bytes(), f)
    }
}

impl SpanId {
    pub(crate) const MIN: Self = Self(NonZeroU64::MIN);

    /// The id with this value, unless it is zero.
    #[inline]
    pub const fn new(id: u64) -> Option<Self> {
        match NonZeroU64::new(id) {
            Some(id) => Some(Self(id)),
            None => None,
        }
    }

    /// The id as a number.
    #[inline]
    pub const fn get(self) -> u64 {
        self.0.get()
    }

    fn with_hex<R>(self, f: impl FnOnce(&str) -> R) -> R {
        with_hex(&self.get().to_be_bytes(), f)
    }
}

fn with_hex<R>(bytes: &[u8], f: impl FnOnce(&str) -> R) -> R {
    const DIGITS: &[u8; 16] = b"0123456789abcdef";
    let mut hex = [0; 32];
    for (pair, byte) in hex.chunks_exact_mut(2).zip(bytes) {
        pair[0] = DIGITS[usize::from(byte >> 4)];
        pair[1] = DIGITS[usize::from(byte & 15)];
    }
    f(str::from_utf8(&hex[..bytes.len() * 2]).unwrap_or_default())
}

/// Reads exactly `digits` lowercase hex digits.
pub(crate) fn parse_hex(text: &str, digits: usize) -> Option<u128> {
    /// By byte. A table, since no processor can guess whether a random digit is a letter.
    const VALUES: [u8; 256] = {
        let mut values = [u8::MAX; 256];
        let mut value = 0;
        while value < 16 {
            values[b"0123456789abcdef"[value] as usize] = value as u8;
            value += 1;
        }
        values
    };
    if text.len() != digits {
        return None;
    }
    let (mut number, mut all_bits) = (0, 0);
    for group in text.as_bytes().chunks(16) {
        let mut word = 0;
        for byte in group {
            let value = VALUES[usize::from(*byte)];
            word = word << 4 | u64::from(value);
            all_bits |= value;
        }
        number = number << (4 * group.len()) | u128::from(word);
    }
    (all_bits < 16).then_some(number)
}

impl FromStr for TraceId {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let id = parse_hex(text, 32).and_then(Self::new);
        id.ok_or(ParseError("a trace id is 32 lowercase hex digits, not all zero"))
    }
}

impl FromStr for SpanId {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let id = parse_hex(text, 16).and_then(|id| Self::new(id as u64));
        id.ok_or(ParseError("a span id is 16 lowercase hex digits, not all zero"))
    }
}

impl From<TraceId> for uuid::Uuid {
    fn from(id: TraceId) -> Self {
        Self::from_u128(id.get())
    }
}

impl TryFrom<uuid::Uuid> for TraceId {
    type Error = ParseError;

    fn try_from(id: uuid::Uuid) -> Result<Self, ParseError> {
        Self::new(id.as_u128()).ok_or(ParseError("the nil UUID is not a trace id"))
    }
}

impl fmt::Display for TraceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.with_hex(|hex| f.pad(hex))
    }
}

impl fmt::Debug for TraceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Serialize for TraceId {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        self.with_hex(|hex| out.serialize_str(hex))
    }
}

impl fmt::Display for SpanId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.with_hex(|hex| f.pad(hex))
    }
}

impl fmt::Debug for SpanId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Serialize for SpanId {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        self.with_hex(|hex| out.serialize_str(hex))
    }
}

impl fmt::Display for ParseError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0)
    }
}

impl std::error::Error for ParseError {}
