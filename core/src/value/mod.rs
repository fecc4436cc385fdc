//! The second layer: what fields are made of.
//!
//! A [`Value`] is JSON with one more case, for withheld content. [`fields`] holds values by name, and
//! a [`key`] is a name together with its [`class`]. Nothing here applies a policy.

pub(crate) mod class;
pub(crate) mod deserialize;
pub(crate) mod fields;
pub(crate) mod key;
pub(crate) mod marker;
mod serialize;

use std::fmt;

use self::fields::Fields;
use crate::ground::text::Text;

/// A field's value, after the privacy pass. It displays as JSON.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// Only inside a list or map: a top-level `None` leaves its field out.
    Null,
    /// A boolean.
    Bool(bool),
    /// Any integer that fits.
    Int(i64),
    /// An integer above `i64::MAX`.
    UInt(u64),
    /// A finite number. NaN and the infinities become text.
    Float(f64),
    /// A string.
    Text(Text),
    /// A list.
    List(Box<[Value]>),
    /// A map with string keys.
    Map(Box<Fields>),
    /// Content that was not captured.
    Withheld(Withheld),
}

/// What remains of content that was not captured: `{"type": "string", "length": 12}` on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Withheld {
    pub(crate) shape: Shape,
    pub(crate) length: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shape {
    String,
    Bytes,
    Array,
    Object,
    Number,
    Boolean,
}

pub(crate) const SHAPES: [(Shape, &str); 6] = [
    (Shape::String, "string"),
    (Shape::Bytes, "bytes"),
    (Shape::Array, "array"),
    (Shape::Object, "object"),
    (Shape::Number, "number"),
    (Shape::Boolean, "boolean"),
];

impl Withheld {
    pub(crate) const TYPE: &str = "type";
    pub(crate) const LENGTH: &str = "length";

    /// `string`, `bytes`, `array`, `object`, `number` or `boolean`.
    pub fn type_name(&self) -> &'static str {
        SHAPES[self.shape as usize].1
    }

    /// Bytes of a string, entries of an array or object, and 1 for anything else.
    pub fn length(&self) -> u64 {
        self.length
    }

    /// For a whole payload that only looked like withheld content.
    pub(crate) fn into_fields(self) -> Fields {
        let name = (Self::TYPE.into(), Value::Text(self.type_name().into()));
        Fields { entries: vec![name, (Self::LENGTH.into(), Value::unsigned(self.length))] }
    }

    fn read(fields: &Fields) -> Option<Self> {
        let name = fields.get(Self::TYPE).filter(|_| fields.len() == 2)?.as_str()?;
        let (shape, _) = *SHAPES.iter().find(|(_, known)| *known == name)?;
        Some(Self { shape, length: fields.get(Self::LENGTH)?.as_u64()? })
    }
}

impl Value {
    /// The string, if this is one.
    #[inline]
    pub fn as_str(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    /// The boolean, if this is one.
    pub fn as_bool(&self) -> Option<bool> {
        if let Self::Bool(flag) = self { Some(*flag) } else { None }
    }

    /// The integer, if this is one that fits.
    pub fn as_i64(&self) -> Option<i64> {
        if let Self::Int(number) = self { Some(*number) } else { None }
    }

    /// The integer, if this is one that is not negative.
    pub fn as_u64(&self) -> Option<u64> {
        match *self {
            Self::Int(number) => number.try_into().ok(),
            Self::UInt(number) => Some(number),
            _ => None,
        }
    }

    /// Any number, as a float.
    pub fn as_f64(&self) -> Option<f64> {
        match *self {
            Self::Int(number) => Some(number as f64),
            Self::UInt(number) => Some(number as f64),
            Self::Float(number) => Some(number),
            _ => None,
        }
    }

    /// The items, if this is a list.
    pub fn as_list(&self) -> Option<&[Value]> {
        if let Self::List(items) = self { Some(items) } else { None }
    }

    /// The entries, if this is a map.
    pub fn as_map(&self) -> Option<&Fields> {
        if let Self::Map(fields) = self { Some(fields) } else { None }
    }

    /// The entry under `key`, if this is a map that has one.
    pub fn get(&self, key: &str) -> Option<&Value> {
        self.as_map()?.get(key)
    }

    /// Whether it owns no memory.
    #[inline]
    pub(crate) fn is_inline(&self) -> bool {
        match self {
            Self::Text(text) => !text.is_on_heap(),
            Self::List(_) | Self::Map(_) => false,
            _ => true,
        }
    }

    #[inline]
    pub(crate) fn unsigned(number: u64) -> Self {
        if let Ok(signed) = i64::try_from(number) { Self::Int(signed) } else { Self::UInt(number) }
    }

    #[inline]
    pub(crate) fn float(number: f64) -> Self {
        match number {
            _ if number.is_finite() => Self::Float(number),
            f64::INFINITY => Self::Text("Infinity".into()),
            f64::NEG_INFINITY => Self::Text("-Infinity".into()),
            _ => Self::Text("NaN".into()),
        }
    }

    #[inline]
    pub(crate) fn withheld(shape: Shape, length: usize) -> Self {
        Self::Withheld(Withheld { shape, length: length as u64 })
    }

    /// Live and replayed maps both come through here, so one wire form has one value.
    pub(crate) fn map(fields: Fields) -> Self {
        Withheld::read(&fields).map_or_else(|| Self::Map(Box::new(fields)), Self::Withheld)
    }

    #[inline]
    pub(crate) fn heap_size(&self) -> usize {
        match self {
            Self::Text(text) => text.len(),
            Self::List(_) | Self::Map(_) => self.nested_size(),
            _ => 0,
        }
    }

    fn nested_size(&self) -> usize {
        let items = self.as_list().unwrap_or_default().iter();
        let list: usize = items.map(|item| size_of::<Self>() + item.heap_size()).sum();
        list + self.as_map().map_or(0, Fields::heap_size)
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&serde_json::to_string(self).map_err(|_| fmt::Error)?)
    }
}
