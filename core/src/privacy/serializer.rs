//! Walks any `Serialize` value into a [`Value`], and stops the walk as soon as a limit is reached.

use std::fmt::Display;

use serde::ser::{self, Serialize};

use super::MASK;
use super::pass::{Halt, Mode, Pass};
use super::quotes::Fingerprints;
use crate::ground::counters::VALUES_CUT;
use crate::ground::limits::{DEPTH, FIELDS, LIST_ITEMS};
use crate::ground::text::{CUT, format_prefix};
use crate::value::fields::Fields;
use crate::value::key::Key;
use crate::value::{Shape, Value, marker};

/// A withheld list that begins with this many entries and nothing to quote is bytes or a vector, and is not read on.
const SAMPLED_ENTRIES: usize = 256;

type Walk<T = Value> = Result<T, Halt>;

fn cut_mark() -> Value {
    VALUES_CUT.add();
    Value::Text(CUT.into())
}

/// Whether values under this key say what kind of thing a message or part is.
fn is_label(key: &str) -> bool {
    matches!(key, "role" | "type")
}

/// A list or map under construction.
pub(super) struct Nested<'a, 'policy> {
    pass: &'a mut Pass<'policy>,
    shape: Shape,
    items: Vec<Value>,
    fields: Fields,
    key: Option<Key>,
    /// For withheld content, the length that it stated, and the entries that it has given so far.
    stated_length: Option<usize>,
    hidden_entries: usize,
    /// The pass's count when this was opened.
    quotable_parts_before: usize,
    /// Whether the withheld map's next value is a label.
    is_label_next: bool,
    /// The enum variant that this is the data of.
    variant: Option<Key>,
}

impl<'policy> Pass<'policy> {
    /// Notes that a limit stops the walk, so that any content past it has no fingerprints.
    fn leave_rest_unread(&mut self) {
        if self.hides() {
            self.fingerprints.mark_incomplete();
        }
    }

    fn open(&mut self, shape: Shape, length: Option<usize>) -> Walk<Nested<'_, 'policy>> {
        if let (Mode::HideText | Mode::HideAll, Some(length)) = (self.mode, length) {
            self.measure = Some(Value::withheld(shape, length));
        }
        if self.depth >= DEPTH.get() {
            self.leave_rest_unread();
            let rest = if self.hides() { Value::withheld(shape, length.unwrap_or(0)) } else { cut_mark() };
            return Err(Halt::Done(rest));
        }
        self.depth += 1;
        Ok(Nested {
            quotable_parts_before: self.quotable_parts,
            pass: self,
            shape,
            items: Vec::new(),
            fields: Fields::new(),
            key: None,
            stated_length: length,
            hidden_entries: 0,
            is_label_next: false,
            variant: None,
        })
    }

    /// Opens `{variant: …}`, where the variant's name is a key like any other.
    fn open_variant(
        &mut self,
        variant: &'static str,
        shape: Shape,
        length: usize,
    ) -> Walk<Nested<'_, 'policy>> {
        if self.hides() {
            return Ok(Nested { stated_length: Some(1), ..self.open(Shape::Object, None)? });
        }
        let key = Key::from_static(variant);
        self.open(Shape::Object, Some(1))?;
        let Some(mode) = self.mode_under(self.policy.class_of(&key, key.class)) else {
            return Err(Halt::Done(Value::map(Fields::of_one(key.text, Value::Text(MASK.into())))));
        };
        self.mode = mode;
        let nested = self.open(shape, Some(length))?;
        nested.pass.measure = None;
        Ok(Nested { variant: Some(key), ..nested })
    }
}

impl Nested<'_, '_> {
    /// Takes an entry of withheld content, which is only counted and fingerprinted.
    fn hidden_entry(&mut self, is_label: bool, value: &(impl Serialize + ?Sized)) -> Walk<()> {
        self.hidden_entries += 1;
        let is_long = self.hidden_entries > SAMPLED_ENTRIES;
        let is_numbers =
            is_long && self.shape == Shape::Array && self.pass.quotable_parts == self.quotable_parts_before;
        let entries_left = self.stated_length.unwrap_or(0).saturating_sub(self.hidden_entries);
        // Some fingerprints are of no more use than none, so what cannot be read to its end is left at once.
        if is_long && !is_numbers && entries_left > self.pass.parts_to_fingerprint {
            self.pass.parts_to_fingerprint = 0;
        }
        let is_out_of_fingerprints = is_numbers || self.pass.parts_to_fingerprint == 0;
        if !is_label && !is_out_of_fingerprints {
            self.pass.fingerprint(value);
        } else if !is_numbers && self.pass.parts_to_fingerprint == 0 {
            self.pass.leave_rest_unread();
        }
        let needs_counting = self.stated_length.is_none() && self.pass.mode != Mode::FingerprintOnly;
        // An endless sequence must end here too.
        if (is_out_of_fingerprints && !needs_counting) || self.hidden_entries > 1 << 24 {
            return Err(Halt::Done(self.finish()));
        }
        Ok(())
    }

    fn item(&mut self, value: &(impl Serialize + ?Sized)) -> Walk<()> {
        if self.pass.hides() {
            return self.hidden_entry(false, value);
        }
        if self.items.len() >= LIST_ITEMS.get() || self.pass.room == 0 {
            self.items.push(cut_mark());
            return Err(Halt::Done(self.finish()));
        }
        self.items.push(self.pass.in_mode(self.pass.mode, value));
        Ok(())
    }

    fn named_field(&mut self, name: &'static str, value: &(impl Serialize + ?Sized)) -> Walk<()> {
        if self.pass.hides() {
            self.hidden_entry(is_label(name), value)
        } else {
            self.field(Key::from_static(name), value)
        }
    }

    fn field(&mut self, key: Key, value: &(impl Serialize + ?Sized)) -> Walk<()> {
        if self.fields.len() >= FIELDS.get() || self.pass.room == 0 {
            self.fields.mark_cut();
            return Err(Halt::Done(self.finish()));
        }
        self.pass.room = self.pass.room.saturating_sub(size_of::<Key>() + key.len());
        self.pass.is_label = is_label(&key);
        let marked_before = self.pass.marked_values;
        let value = self.pass.entry(self.pass.policy.class_of(&key, key.class), value);
        self.pass.is_label = false;
        let key = if self.pass.marked_values > marked_before { key.text.to_content_key() } else { key.text };
        self.fields.set(key, value, usize::MAX);
        Ok(())
    }

    fn finish(&mut self) -> Value {
        let value = match self.shape {
            shape if self.pass.hides() => {
                Value::withheld(shape, self.stated_length.unwrap_or(self.hidden_entries))
            }
            Shape::Array => Value::List(std::mem::take(&mut self.items).into()),
            _ => match self.fields.get(marker::JSON_NUMBER).and_then(Value::as_str) {
                Some(digits) => {
                    digits.parse().map(Value::Int).or(digits.parse().map(Value::float)).unwrap_or(Value::Null)
                }
                None => Value::map(std::mem::take(&mut self.fields)),
            },
        };
        match self.variant.take() {
            Some(key) => Value::map(Fields::of_one(key.text, value)),
            None => value,
        }
    }
}

macro_rules! integers {
    ($($method:ident: $type:ty),*) => {$(
        fn $method(self, number: $type) -> Walk {
            self.serialize_i64(number.into())
        }
    )*};
}

impl<'a, 'policy> ser::Serializer for &'a mut Pass<'policy> {
    type Ok = Value;
    type Error = Halt;
    type SerializeSeq = Nested<'a, 'policy>;
    type SerializeTuple = Nested<'a, 'policy>;
    type SerializeTupleStruct = Nested<'a, 'policy>;
    type SerializeTupleVariant = Nested<'a, 'policy>;
    type SerializeMap = Nested<'a, 'policy>;
    type SerializeStruct = Nested<'a, 'policy>;
    type SerializeStructVariant = Nested<'a, 'policy>;

    integers!(serialize_i8: i8, serialize_i16: i16, serialize_i32: i32);
    integers!(serialize_u8: u8, serialize_u16: u16, serialize_u32: u32);

    fn serialize_bool(self, flag: bool) -> Walk {
        Ok(self.scalar(Shape::Boolean, Value::Bool(flag)))
    }

    fn serialize_i64(self, number: i64) -> Walk {
        Ok(self.scalar(Shape::Number, Value::Int(number)))
    }

    fn serialize_u64(self, number: u64) -> Walk {
        Ok(self.scalar(Shape::Number, Value::unsigned(number)))
    }

    fn serialize_i128(self, number: i128) -> Walk {
        match (i64::try_from(number), u128::try_from(number)) {
            (Ok(number), _) => self.serialize_i64(number),
            (_, Ok(number)) => self.serialize_u128(number),
            _ => self.collect_str(&number),
        }
    }

    fn serialize_u128(self, number: u128) -> Walk {
        match u64::try_from(number) {
            Ok(number) => self.serialize_u64(number),
            Err(_) => self.collect_str(&number),
        }
    }

    fn serialize_f32(self, number: f32) -> Walk {
        // By way of its digits, so that 0.7 does not become 0.699999988079071.
        self.serialize_f64(number.to_string().parse().unwrap_or(number.into()))
    }

    fn serialize_f64(self, number: f64) -> Walk {
        Ok(self.scalar(Shape::Number, Value::float(number)))
    }

    fn serialize_char(self, letter: char) -> Walk {
        self.serialize_str(letter.encode_utf8(&mut [0; 4]))
    }

    fn serialize_str(self, text: &str) -> Walk {
        Ok(self.text(text, false))
    }

    fn collect_str<T: Display + ?Sized>(self, value: &T) -> Walk {
        let (text, cut) = format_prefix(&value, self.readable());
        Ok(self.text(&text, cut))
    }

    fn serialize_bytes(self, bytes: &[u8]) -> Walk {
        Ok(Value::withheld(Shape::Bytes, bytes.len()))
    }

    fn serialize_none(self) -> Walk {
        Ok(Value::Null)
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Walk {
        value.serialize(self)
    }

    fn serialize_unit(self) -> Walk {
        Ok(Value::Null)
    }

    fn serialize_unit_struct(self, _: &'static str) -> Walk {
        Ok(Value::Null)
    }

    fn serialize_unit_variant(self, _: &'static str, _: u32, variant: &'static str) -> Walk {
        self.serialize_str(variant)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, name: &'static str, value: &T) -> Walk {
        Ok(self.newtype(name, value))
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        value: &T,
    ) -> Walk {
        let mut map = self.open(Shape::Object, Some(1))?;
        map.named_field(variant, value)?;
        Ok(map.finish())
    }

    fn serialize_seq(self, length: Option<usize>) -> Walk<Nested<'a, 'policy>> {
        self.open(Shape::Array, length)
    }

    fn serialize_tuple(self, length: usize) -> Walk<Nested<'a, 'policy>> {
        self.open(Shape::Array, Some(length))
    }

    fn serialize_tuple_struct(self, _: &'static str, length: usize) -> Walk<Nested<'a, 'policy>> {
        self.open(Shape::Array, Some(length))
    }

    fn serialize_tuple_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        length: usize,
    ) -> Walk<Nested<'a, 'policy>> {
        self.open_variant(variant, Shape::Array, length)
    }

    fn serialize_map(self, length: Option<usize>) -> Walk<Nested<'a, 'policy>> {
        self.open(Shape::Object, length)
    }

    fn serialize_struct(self, _: &'static str, length: usize) -> Walk<Nested<'a, 'policy>> {
        self.open(Shape::Object, Some(length))
    }

    fn serialize_struct_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        length: usize,
    ) -> Walk<Nested<'a, 'policy>> {
        self.open_variant(variant, Shape::Object, length)
    }
}

macro_rules! compound {
    ($($trait:ident::$method:ident($($key:ident)?) => $add:ident;)*) => {$(
        impl ser::$trait for Nested<'_, '_> {
            type Ok = Value;
            type Error = Halt;

            fn $method<T: Serialize + ?Sized>(&mut self, $($key: &'static str,)? value: &T) -> Walk<()> {
                self.$add($($key,)? value)
            }

            fn end(mut self) -> Walk {
                Ok(self.finish())
            }
        }
    )*};
}

compound! {
    SerializeSeq::serialize_element() => item;
    SerializeTuple::serialize_element() => item;
    SerializeTupleStruct::serialize_field() => item;
    SerializeTupleVariant::serialize_field() => item;
    SerializeStruct::serialize_field(key) => named_field;
    SerializeStructVariant::serialize_field(key) => named_field;
}

impl ser::SerializeMap for Nested<'_, '_> {
    type Ok = Value;
    type Error = Halt;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Walk<()> {
        let mut no_fingerprints = Fingerprints::NONE;
        let mut pass = Pass { room: 0, ..Pass::new(self.pass.policy, Mode::Key, &mut no_fingerprints) };
        let key = pass.in_mode(Mode::Key, key);
        if self.pass.hides() {
            self.is_label_next = key.as_str().is_some_and(is_label);
            return Ok(());
        }
        self.key = Some(match key {
            Value::Text(text) => text.as_str().into(),
            Value::Int(number) => number.to_string().into(),
            Value::UInt(number) => number.to_string().into(),
            Value::Bool(flag) => flag.to_string().into(),
            _ => return Err(Halt::Failed),
        });
        Ok(())
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Walk<()> {
        if self.pass.hides() {
            return self.hidden_entry(self.is_label_next, value);
        }
        let key = self.key.take().ok_or(Halt::Failed)?;
        self.field(key, value)
    }

    fn end(mut self) -> Walk {
        Ok(self.finish())
    }
}
