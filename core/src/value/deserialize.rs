//! Reads any JSON as a [`Value`].
//!
//! Each value is read into the place where it will stay. Handing a new one up through `serde`'s results copies it
//! several times in odd pieces, which is slow.

use std::borrow::Cow;
use std::fmt;

use serde::de::{Deserialize, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};

use super::fields::Fields;
use super::{Value, marker};
use crate::ground::text::Text;

/// Where the next value goes.
struct Place<'a>(&'a mut Value);

impl Place<'_> {
    #[inline]
    fn fill<E>(self, value: Value) -> Result<(), E> {
        *self.0 = value;
        Ok(())
    }
}

impl<'de> Visitor<'de> for Place<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a JSON value")
    }

    fn visit_unit<E>(self) -> Result<(), E> {
        self.fill(Value::Null)
    }

    fn visit_bool<E>(self, flag: bool) -> Result<(), E> {
        self.fill(Value::Bool(flag))
    }

    fn visit_i64<E>(self, number: i64) -> Result<(), E> {
        self.fill(Value::Int(number))
    }

    fn visit_u64<E>(self, number: u64) -> Result<(), E> {
        self.fill(Value::unsigned(number))
    }

    fn visit_f64<E>(self, number: f64) -> Result<(), E> {
        self.fill(Value::float(number))
    }

    fn visit_str<E>(self, text: &str) -> Result<(), E> {
        *self.0 = Value::Text(Text::default());
        if let Value::Text(place) = self.0 {
            place.set(text);
        }
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut seq: A) -> Result<(), A::Error> {
        let items = std::iter::from_fn(|| seq.next_element().transpose());
        self.fill(Value::List(items.collect::<Result<_, _>>()?))
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<(), A::Error> {
        let fields = read_fields(map)?;
        let number = fields.get(marker::JSON_NUMBER).and_then(Value::as_str);
        self.fill(number.and_then(|text| text.parse().ok()).map_or_else(|| Value::map(fields), Value::float))
    }
}

impl<'de> DeserializeSeed<'de> for Place<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, input: D) -> Result<(), D::Error> {
        input.deserialize_any(self)
    }
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let mut value = Self::Null;
        Place(&mut value).deserialize(input)?;
        Ok(value)
    }
}

pub(crate) fn read_fields<'de, A: MapAccess<'de>>(mut map: A) -> Result<Fields, A::Error> {
    let mut entries = Vec::new();
    while let Some(given) = map.next_key_seed(Key)? {
        let place = entries.len();
        entries.push((Text::default(), Value::Null));
        let (key, value) = &mut entries[place];
        key.set(&given);
        map.next_value_seed(Place(value))?;
    }
    Ok(Fields { entries })
}

/// Reads a key, without a copy where the input can lend it.
pub(crate) struct Key;

impl<'de> Visitor<'de> for Key {
    type Value = Cow<'de, str>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a key")
    }

    fn visit_borrowed_str<E>(self, key: &'de str) -> Result<Self::Value, E> {
        Ok(key.into())
    }

    fn visit_str<E>(self, key: &str) -> Result<Self::Value, E> {
        Ok(key.to_owned().into())
    }
}

impl<'de> DeserializeSeed<'de> for Key {
    type Value = Cow<'de, str>;

    fn deserialize<D: Deserializer<'de>>(self, input: D) -> Result<Self::Value, D::Error> {
        input.deserialize_str(self)
    }
}
