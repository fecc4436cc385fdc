//! Reading a record's fields in place. A list or map is not looked into until it is iterated.

use super::{LONG_COUNT, tag};
use crate::ground::text::Text;
use crate::value::fields::Fields;
use crate::value::{SHAPES, Value, Withheld};

/// Deeper than any value that the privacy pass or a JSON reader lets through.
const MAX_DEPTH: usize = 200;

/// A [`Value`] in a record.
#[derive(Clone, Debug, PartialEq)]
pub enum FlatValue<'a> {
    Null,
    Bool(bool),
    Int(i64),
    UInt(u64),
    Float(f64),
    Text(&'a [u8]),
    List(FlatList<'a>),
    Map(FlatFields<'a>),
    Withheld(Withheld),
}

/// The keys and values of a payload, a user context or a map, in order.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct FlatFields<'a>(Cursor<'a>);

/// The items of a list, in order.
#[derive(Clone, Debug, PartialEq)]
pub struct FlatList<'a>(pub(super) Cursor<'a>);

/// The bytes that are still to be read. Each method gives `None` if they run out.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Cursor<'a>(pub(super) &'a [u8]);

impl<'a> Cursor<'a> {
    #[inline(always)]
    pub(super) fn take(&mut self, length: usize) -> Option<&'a [u8]> {
        self.0.split_off(..length)
    }

    #[inline(always)]
    pub(super) fn byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    #[inline(always)]
    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.take(N)?.try_into().ok()
    }

    #[inline(always)]
    pub(super) fn count(&mut self) -> Option<usize> {
        match self.byte()? {
            LONG_COUNT => Some(u32::from_le_bytes(self.array()?) as usize),
            short => Some(short.into()),
        }
    }

    #[inline(always)]
    pub(super) fn text(&mut self) -> Option<&'a [u8]> {
        let length = self.count()?;
        self.take(length)
    }

    #[inline(always)]
    pub(super) fn nested(&mut self) -> Option<Self> {
        let length = u32::from_le_bytes(self.array()?);
        self.take(length as usize).map(Self)
    }

    /// The commonest types are told apart by comparisons, which cost less than a jump table.
    #[inline(always)]
    fn value(&mut self) -> Option<FlatValue<'a>> {
        let tag = self.byte()?;
        if tag == tag::TEXT {
            return Some(FlatValue::Text(self.text()?));
        }
        if (tag::INT..=tag::FLOAT).contains(&tag) {
            let bytes = self.array()?;
            return Some(match tag {
                tag::INT => FlatValue::Int(i64::from_le_bytes(bytes)),
                tag::UINT => FlatValue::UInt(u64::from_le_bytes(bytes)),
                _ => FlatValue::Float(f64::from_le_bytes(bytes)),
            });
        }
        if tag <= tag::TRUE {
            return Some(if tag == tag::NULL { FlatValue::Null } else { FlatValue::Bool(tag == tag::TRUE) });
        }
        Some(match tag {
            tag::LIST => FlatValue::List(FlatList(self.nested()?)),
            tag::MAP => FlatValue::Map(FlatFields(self.nested()?)),
            tag::WITHHELD => {
                let length = u64::from_le_bytes(self.array()?);
                let (shape, _) = *SHAPES.get(usize::from(self.byte()?))?;
                FlatValue::Withheld(Withheld { shape, length })
            }
            _ => return None,
        })
    }
}

impl<'a> Iterator for FlatFields<'a> {
    type Item = (&'a [u8], FlatValue<'a>);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        Some((self.0.text()?, self.0.value()?))
    }
}

impl<'a> Iterator for FlatList<'a> {
    type Item = FlatValue<'a>;

    #[inline]
    fn next(&mut self) -> Option<FlatValue<'a>> {
        self.0.value()
    }
}

impl<'a> FlatFields<'a> {
    #[inline(always)]
    pub(in crate::event) fn new(bytes: &'a [u8]) -> Self {
        Self(Cursor(bytes))
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.0.is_empty()
    }

    /// The value under exactly `key`: the last, if a log that was read had the key twice.
    #[inline]
    pub fn get(&self, key: &str) -> Option<FlatValue<'a>> {
        let mut found = None;
        for (known, value) in self.clone() {
            if known == key.as_bytes() {
                found = Some(value);
            }
        }
        found
    }

    /// The fields that these were made from.
    pub fn to_fields(&self) -> Fields {
        self.to_fields_at(0)
    }

    fn to_fields_at(&self, depth: usize) -> Fields {
        let entry = |(key, value): (&[u8], FlatValue<'_>)| (to_text(key), value.to_value_at(depth));
        Fields { entries: self.clone().map(entry).collect() }
    }
}

impl<'a> FlatValue<'a> {
    /// The string, if this is one.
    #[inline]
    pub fn as_str(&self) -> Option<&'a str> {
        if let Self::Text(text) = self { str::from_utf8(text).ok() } else { None }
    }

    /// The value that this was made from.
    pub fn to_value(&self) -> Value {
        self.to_value_at(0)
    }

    fn to_value_at(&self, depth: usize) -> Value {
        match self {
            Self::Null => Value::Null,
            Self::Bool(flag) => Value::Bool(*flag),
            Self::Int(number) => Value::Int(*number),
            Self::UInt(number) => Value::UInt(*number),
            Self::Float(number) => Value::float(*number),
            Self::Text(text) => Value::Text(to_text(text)),
            Self::Withheld(withheld) => Value::Withheld(*withheld),
            Self::List(_) | Self::Map(_) if depth >= MAX_DEPTH => Value::Null,
            Self::List(items) => Value::List(items.clone().map(|item| item.to_value_at(depth + 1)).collect()),
            Self::Map(fields) => Value::Map(Box::new(fields.to_fields_at(depth + 1))),
        }
    }
}

pub(super) fn to_text(bytes: &[u8]) -> Text {
    match str::from_utf8(bytes) {
        Ok(text) => Text::new(text),
        Err(_) => Text::new(&String::from_utf8_lossy(bytes)),
    }
}
