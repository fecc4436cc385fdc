//! Reading a record's fields in place. A list or map is not looked into until it is iterated.

use super::{LONG_COUNT, tag};
use crate::ground::text::Text;
use crate::ground::words::contains_any;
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
    #[inline]
    pub(super) fn take(&mut self, length: usize) -> Option<&'a [u8]> {
        self.0.split_off(..length)
    }

    #[inline]
    pub(super) fn byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    #[inline]
    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.take(N)?.try_into().ok()
    }

    #[inline]
    pub(super) fn count(&mut self) -> Option<usize> {
        match self.byte()? {
            LONG_COUNT => Some(u32::from_le_bytes(self.array()?) as usize),
            short => Some(short.into()),
        }
    }

    #[inline]
    pub(super) fn text(&mut self) -> Option<&'a [u8]> {
        let length = self.count()?;
        self.take(length)
    }

    #[inline]
    pub(super) fn nested(&mut self) -> Option<Self> {
        let length = u32::from_le_bytes(self.array()?);
        self.take(length as usize).map(Self)
    }

    #[inline]
    fn value(&mut self) -> Option<FlatValue<'a>> {
        Some(match self.byte()? {
            tag::NULL => FlatValue::Null,
            tag::FALSE => FlatValue::Bool(false),
            tag::TRUE => FlatValue::Bool(true),
            tag::INT => FlatValue::Int(i64::from_le_bytes(self.array()?)),
            tag::UINT => FlatValue::UInt(u64::from_le_bytes(self.array()?)),
            tag::FLOAT => FlatValue::Float(f64::from_le_bytes(self.array()?)),
            tag::TEXT => FlatValue::Text(self.text()?),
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

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let (key, _, value) = self.next_with_mark()?;
        Some((key, value))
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
    #[inline]
    pub(in crate::event) fn new(bytes: &'a [u8]) -> Self {
        Self(Cursor(bytes))
    }

    /// The next key, whether it is marked as holding content, and its value.
    #[inline(always)] // Saves an encoder 50 instructions a field.
    fn next_with_mark(&mut self) -> Option<(&'a [u8], bool, FlatValue<'a>)> {
        let key = self.0.text()?;
        let is_marked = self.0.0.first() == Some(&tag::CONTENT_MARK);
        if is_marked {
            self.0.byte();
        }
        Some((key, is_marked, self.0.value()?))
    }

    /// The keys that hold content although their names do not say so.
    #[inline]
    pub fn content_keys(mut self) -> impl Iterator<Item = &'a [u8]> {
        // Looking for the mark's byte is cheaper than reading the fields, and most often enough.
        if !contains_any(self.0.0, [tag::CONTENT_MARK]) {
            self = Self::default();
        }
        let fields = std::iter::from_fn(move || self.next_with_mark());
        fields.filter_map(|(key, is_marked, _)| is_marked.then_some(key))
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
        let (mut rest, mut entries) = (self.clone(), Vec::new());
        while let Some((key, is_marked, value)) = rest.next_with_mark() {
            let key = if is_marked { to_text(key).to_content_key() } else { to_text(key) };
            entries.push((key, value.to_value_at(depth)));
        }
        Fields { entries }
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
    Text::new(&String::from_utf8_lossy(bytes))
}
