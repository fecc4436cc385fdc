//! A list of attributes, encoded as it is filled.
//!
//! Each attribute is appended to one buffer as the field that it will be in its span or event, so
//! writing the list is one copy. OTLP forbids a key twice. That is rare, so keys are only hashed as
//! they come, and the list is sorted out at the end if two hashes were equal.

use std::hash::BuildHasher;
use std::ops::Range;

use opentelemetry::{Array, KeyValue};
use prost::encoding::WireType;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use super::short::{ROOM, Short, write_short};
use super::{
    framed, get_bytes, put_bytes, put_key, put_key_and_varint, put_length, put_message, varint_size,
};

/// The fields of `KeyValue`.
const KEY: u32 = 1;
const VALUE: u32 = 2;
/// The fields of `AnyValue`, and of the `ArrayValue` in it.
const STRING: u32 = 1;
const BOOL: u32 = 2;
const INT: u32 = 3;
const DOUBLE: u32 = 4;
const ARRAY: u32 = 5;
const ITEM: u32 = 1;

/// Past this many comparisons, looking for equal hashes would cost more than sorting the list out.
const MAX_COMPARISONS: usize = 2048;

/// A value that an attribute, or an array in one, can have.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Scalar<'a> {
    Text(&'a [u8]),
    Bool(bool),
    Int(i64),
    Float(f64),
}

impl Scalar<'_> {
    #[inline(always)]
    fn size(self) -> usize {
        match self {
            Self::Text(text) => framed(text.len()),
            Self::Bool(_) => 2,
            Self::Int(number) => 1 + varint_size(number as u64),
            Self::Float(_) => 9,
        }
    }

    /// Writes it as an `AnyValue` in `field`.
    #[inline(always)]
    fn write(self, out: &mut Vec<u8>, field: u32) {
        put_length(out, field, self.size());
        match self {
            Self::Text(text) => {
                put_length(out, STRING, text.len());
                out.extend_from_slice(text);
            }
            Self::Bool(flag) => put_key_and_varint(out, BOOL, WireType::Varint, flag.into()),
            Self::Int(number) => put_key_and_varint(out, INT, WireType::Varint, number as u64),
            Self::Float(number) => {
                put_key(out, DOUBLE, WireType::SixtyFourBit);
                out.extend_from_slice(&number.to_le_bytes());
            }
        }
    }

    /// Writes what is inside that `AnyValue`, where it is known to be short.
    #[inline(always)]
    fn write_short(self, out: &mut Short<'_>) {
        match self {
            Self::Text(text) => out.bytes(STRING, text),
            Self::Bool(flag) => out.number(BOOL, flag.into()),
            Self::Int(number) => out.number(INT, number as u64),
            Self::Float(number) => out.fixed64(DOUBLE, number.to_le_bytes()),
        }
    }

    /// With a text cut to at most this many characters.
    #[inline(always)]
    fn within(self, max_letters: usize) -> Self {
        match self {
            Self::Text(text) if text.len() > max_letters => {
                let begins_a_letter = |at: &usize| text[*at] & 0xc0 != 0x80;
                let end = (0..text.len()).filter(begins_a_letter).nth(max_letters);
                Self::Text(&text[..end.unwrap_or(text.len())])
            }
            short => short,
        }
    }
}

/// Who set an attribute. Of two with one key the later stands, unless the first is `Status` or the later `Fallback`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    /// How the span ended, which no field may contradict.
    Status,
    /// The program. One field that displaces another counts as a dropped attribute.
    Field,
    /// The mapping or an emitter.
    Added,
    /// The mapping, where the program has not.
    Fallback,
}

/// From 4 to 32 bytes, a key is read as words that overlap, with no loop. Equal hashes cost only time.
///
/// The words are shifted or turned by odd amounts before they are joined, so that the bytes that two of them
/// share do not cancel out.
#[inline(always)]
fn hash_key(key: &[u8]) -> u64 {
    let word = |at: usize| key[at..].first_chunk().map_or(0, |word| u64::from_le_bytes(*word));
    let half = |at: usize| key[at..].first_chunk().map_or(0, |half| u64::from(u32::from_le_bytes(*half)));
    let (front, back) = match key.len() {
        length @ 4..8 => (half(0) << 19, half(length - 4)),
        length @ 8..16 => (word(0), word(length - 8)),
        length @ 16..=32 => {
            (word(0) ^ word(8).rotate_left(29), word(length - 16).rotate_left(29) ^ word(length - 8))
        }
        _ => return FxBuildHasher.hash_one(key),
    };
    (front.rotate_left(13) ^ back).wrapping_add(key.len() as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

#[derive(Clone, Debug)]
struct Entry {
    /// Where it lies in the buffer.
    bytes: Range<usize>,
    key_hash: u64,
    source: Source,
}

#[derive(Clone, Debug)]
pub(crate) struct Attributes {
    /// The number that attributes have in the message that this list is for.
    field: u32,
    max_letters: usize,
    /// The attributes, and then room for more, which may hold older ones.
    bytes: Vec<u8>,
    /// The length of the attributes.
    used: usize,
    entries: Vec<Entry>,
    /// A bit for each key so far, by the top of its hash.
    hash_bits: u64,
    /// How many hashes have been compared.
    comparisons: usize,
    may_repeat: bool,
}

impl Attributes {
    pub(crate) fn new(field: u32, max_letters: usize) -> Self {
        Self {
            field,
            max_letters,
            bytes: Vec::new(),
            used: 0,
            entries: Vec::new(),
            hash_bits: 0,
            comparisons: 0,
            may_repeat: false,
        }
    }

    /// An empty list for the same kind of message.
    pub(crate) fn sibling(&self) -> Self {
        Self::new(self.field, self.max_letters)
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    #[inline]
    pub(crate) fn clear(&mut self) {
        self.used = 0;
        self.entries.clear();
        self.hash_bits = 0;
        self.comparisons = 0;
        self.may_repeat = false;
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn put(&mut self, key: &[u8], value: Scalar<'_>, source: Source) {
        let (start, value) = (self.used, value.within(self.max_letters));
        let value_size = value.size();
        // Two bytes frame each of the attribute, its key and its value.
        let size_if_short = 2 + key.len() + 2 + value_size;
        if !key.is_empty() && 2 + size_if_short <= ROOM {
            if self.bytes.len() < start + ROOM {
                self.make_room(ROOM);
            }
            let field = self.field;
            self.used += write_short(
                &mut self.bytes[start..],
                #[inline(always)]
                |out| {
                    out.length(field, size_if_short);
                    out.bytes(KEY, key);
                    out.length(VALUE, value_size);
                    value.write_short(out);
                },
            );
        } else {
            self.write_long(key, value);
        }
        self.note(Entry { bytes: start..self.used, key_hash: hash_key(key), source });
    }

    /// Makes room for `bytes` more, and for the next few attributes.
    #[cold]
    fn make_room(&mut self, bytes: usize) {
        self.bytes.resize(self.used + bytes + 2 * ROOM, 0);
    }

    /// Lets `write` append any number of bytes to the attributes.
    #[inline(always)]
    fn append_bytes(&mut self, write: impl FnOnce(&mut Vec<u8>)) {
        self.bytes.truncate(self.used);
        write(&mut self.bytes);
        self.used = self.bytes.len();
    }

    #[inline(never)]
    fn write_long(&mut self, key: &[u8], value: Scalar<'_>) {
        let (field, key_size) = (self.field, if key.is_empty() { 0 } else { framed(key.len()) });
        self.append_bytes(|out| {
            put_length(out, field, key_size + framed(value.size()));
            put_bytes(out, KEY, key);
            value.write(out, VALUE);
        });
    }

    /// Adds a text on the mapping's own account.
    pub(crate) fn add_text(&mut self, key: &str, text: impl AsRef<[u8]>) {
        self.put(key.as_bytes(), Scalar::Text(text.as_ref()), Source::Added);
    }

    pub(crate) fn put_array<'a>(
        &mut self,
        key: &[u8],
        items: impl Iterator<Item = Scalar<'a>>,
        source: Source,
    ) {
        let (start, field, max_letters) = (self.used, self.field, self.max_letters);
        let write_items = |out: &mut Vec<u8>| {
            for item in items {
                item.within(max_letters).write(out, ITEM);
            }
        };
        self.append_bytes(|out| {
            put_message(out, field, |out| {
                put_bytes(out, KEY, key);
                put_message(out, VALUE, |out| put_message(out, ARRAY, write_items));
            });
        });
        self.note(Entry { bytes: start..self.used, key_hash: hash_key(key), source });
    }

    /// Adds an attribute that an emitter made.
    pub(crate) fn add(&mut self, attribute: &KeyValue) {
        use opentelemetry::Value;

        let (key, source) = (attribute.key.as_str().as_bytes(), Source::Added);
        match &attribute.value {
            Value::Bool(flag) => self.put(key, Scalar::Bool(*flag), source),
            Value::I64(number) => self.put(key, Scalar::Int(*number), source),
            Value::F64(number) => self.put(key, Scalar::Float(*number), source),
            Value::Array(Array::Bool(all)) => {
                self.put_array(key, all.iter().copied().map(Scalar::Bool), source)
            }
            Value::Array(Array::I64(all)) => {
                self.put_array(key, all.iter().copied().map(Scalar::Int), source)
            }
            Value::Array(Array::F64(all)) => {
                self.put_array(key, all.iter().copied().map(Scalar::Float), source)
            }
            Value::Array(Array::String(all)) => {
                self.put_array(key, all.iter().map(|text| Scalar::Text(text.as_str().as_bytes())), source);
            }
            other => self.put(key, Scalar::Text(other.as_str().as_bytes()), source),
        }
    }

    /// Adds copies of all in `other`, which must be a [`sibling`](Self::sibling).
    #[inline]
    pub(crate) fn append(&mut self, other: &Self) {
        if other.is_empty() {
            return;
        }
        self.may_repeat |= other.may_repeat;
        if self.hash_bits & other.hash_bits != 0 && !self.may_repeat {
            self.comparisons += self.entries.len().saturating_mul(other.entries.len());
            self.may_repeat = self.comparisons > MAX_COMPARISONS
                || self.entries.iter().any(|entry| other.has_hash(entry.key_hash));
        }
        self.hash_bits |= other.hash_bits;
        let offset = self.used;
        if self.bytes.len() < offset + other.used {
            self.make_room(other.used);
        }
        self.used += other.used;
        self.bytes[offset..self.used].copy_from_slice(&other.bytes[..other.used]);
        let moved =
            |entry: &Entry| Entry { bytes: entry.bytes.start + offset..entry.bytes.end + offset, ..*entry };
        self.entries.extend(other.entries.iter().map(moved));
    }

    /// Finds out for certain whether two hashes are equal. It is worth that for a list that is appended often.
    pub(crate) fn look_for_repeats(&mut self) {
        if self.may_repeat {
            let mut seen = FxHashSet::with_capacity_and_hasher(self.entries.len(), FxBuildHasher);
            self.may_repeat = !self.entries.iter().all(|entry| seen.insert(entry.key_hash));
        }
    }

    #[inline(always)]
    fn note(&mut self, entry: Entry) {
        let bit = 1 << (entry.key_hash >> 58);
        if self.hash_bits & bit != 0 && !self.may_repeat {
            self.comparisons += self.entries.len();
            self.may_repeat = self.comparisons > MAX_COMPARISONS || self.has_hash(entry.key_hash);
        }
        self.hash_bits |= bit;
        self.entries.push(entry);
    }

    #[inline]
    fn has_hash(&self, key_hash: u64) -> bool {
        self.entries.iter().any(|entry| entry.key_hash == key_hash)
    }

    /// Writes the first `most` attributes, and returns how many were dropped.
    #[inline]
    pub(crate) fn write(&self, out: &mut Vec<u8>, most: usize) -> u64 {
        if self.may_repeat {
            return self.write_sorted_out(out, most);
        }
        let end = self.entries.get(most).map_or(self.used, |first_dropped| first_dropped.bytes.start);
        out.extend_from_slice(&self.bytes[..end]);
        self.entries.len().saturating_sub(most) as u64
    }

    #[cold]
    fn write_sorted_out(&self, out: &mut Vec<u8>, most: usize) -> u64 {
        let mut standing = FxHashMap::<&[u8], usize>::default();
        let mut dropped = 0;
        for (index, entry) in self.entries.iter().enumerate() {
            let key = get_bytes(get_bytes(&self.bytes[entry.bytes.clone()], self.field), KEY);
            let holder = standing.entry(key).or_insert(index);
            match (self.entries[*holder].source, entry.source) {
                (Source::Status, Source::Field) | (_, Source::Fallback) => continue,
                (Source::Field, Source::Field) if *holder != index => dropped += 1,
                _ => {}
            }
            *holder = index;
        }
        let mut indexes: Vec<usize> = standing.into_values().collect();
        indexes.sort_unstable();
        for index in indexes.iter().take(most) {
            out.extend_from_slice(&self.bytes[self.entries[*index].bytes.clone()]);
        }
        dropped + indexes.len().saturating_sub(most) as u64
    }
}
