//! A field as span attributes, which cannot nest. A map becomes dotted keys, a list of one type an
//! array, and any other list JSON.

use spanbus::Withheld;
use spanbus::internal::flat::{FlatFields, FlatList, FlatValue};
use spanbus_sink::internal::json;

use super::content::Hidden;
use crate::proto::attributes::{Attributes, Scalar, Source};

/// Dotted keys repeat every key above them. A map is sent as JSON if they would come to more than
/// this many bytes, and to more than this many times its own keys.
const MAX_FREE_KEY_BYTES: usize = 16 << 10;
const MAX_KEY_GROWTH: usize = 8;

/// Where the attributes go. Of two with one key, the later stands.
pub(crate) trait AttributeList {
    fn put_field(&mut self, key: &[u8], value: Scalar<'_>);

    /// The items are all of one type.
    fn put_array_field<'a>(&mut self, key: &[u8], items: impl Iterator<Item = Scalar<'a>>);
}

impl AttributeList for Attributes {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn put_field(&mut self, key: &[u8], value: Scalar<'_>) {
        self.put(key, value, Source::Field);
    }

    fn put_array_field<'a>(&mut self, key: &[u8], items: impl Iterator<Item = Scalar<'a>>) {
        self.put_array(key, items, Source::Field);
    }
}

/// Scratch space, kept from field to field.
#[derive(Debug, Default)]
pub(crate) struct Flattener {
    dotted_key: Vec<u8>,
    json: Vec<u8>,
}

impl Flattener {
    /// Adds the field to `out`, but for the content that is `hidden`.
    #[inline(always)]
    pub(crate) fn put(
        &mut self,
        out: &mut impl AttributeList,
        key: &[u8],
        value: FlatValue<'_>,
        hidden: Hidden,
    ) {
        if hidden.covers_flat(key, &value) {
            return;
        }
        // Each has a copy of `put`, in which nothing asks for the value's type again.
        match value {
            FlatValue::Text(text) => out.put_field(key, Scalar::Text(text)),
            FlatValue::Int(number) => out.put_field(key, Scalar::Int(number)),
            FlatValue::Bool(flag) => out.put_field(key, Scalar::Bool(flag)),
            other => self.put_other(out, key, other, hidden),
        }
    }

    #[inline(never)]
    fn put_other(&mut self, out: &mut impl AttributeList, key: &[u8], value: FlatValue<'_>, hidden: Hidden) {
        if let Some(scalar) = scalar(&value) {
            return out.put_field(key, scalar);
        }
        self.dotted_key.clear();
        self.dotted_key.extend_from_slice(key);
        match &value {
            FlatValue::Map(fields) if would_swell(key.len(), fields) => self.put_json(out, value, hidden),
            FlatValue::Withheld(withheld) => self.put_withheld(out, *withheld),
            _ => self.put_nested(out, value, hidden),
        }
    }

    /// Adds a string as it is, and anything else as JSON: the form that content takes on a span.
    pub(crate) fn put_as_text(&mut self, out: &mut Attributes, key: &str, value: FlatValue<'_>) {
        if let FlatValue::Text(text) = value {
            return out.add_text(key, text);
        }
        self.json.clear();
        json::write_value(&mut self.json, value);
        out.add_text(key, &self.json);
    }

    /// Adds `value` under the dotted key.
    fn put_nested(&mut self, out: &mut impl AttributeList, value: FlatValue<'_>, hidden: Hidden) {
        if let Some(scalar) = scalar(&value) {
            return out.put_field(&self.dotted_key, scalar);
        }
        match value {
            FlatValue::Null => {}
            FlatValue::List(items) => match array(&items) {
                Some(items) => out.put_array_field(&self.dotted_key, items),
                None => self.put_json(out, FlatValue::List(items), hidden),
            },
            FlatValue::Map(fields) if !fields.is_empty() => {
                for (key, value) in fields {
                    self.put_inner(out, key, value, hidden);
                }
            }
            FlatValue::Withheld(withheld) => self.put_withheld(out, withheld),
            other => self.put_json(out, other, hidden),
        }
    }

    fn put_withheld(&mut self, out: &mut impl AttributeList, withheld: Withheld) {
        let outer_length = self.dotted_key.len();
        self.dotted_key.extend_from_slice(b".type");
        out.put_field(&self.dotted_key, Scalar::Text(withheld.type_name().as_bytes()));
        self.dotted_key.truncate(outer_length);
        self.dotted_key.extend_from_slice(b".length");
        out.put_field(&self.dotted_key, Scalar::Int(withheld.length() as i64));
        self.dotted_key.truncate(outer_length);
    }

    fn put_inner(&mut self, out: &mut impl AttributeList, key: &[u8], value: FlatValue<'_>, hidden: Hidden) {
        let outer_length = self.dotted_key.len();
        self.dotted_key.push(b'.');
        self.dotted_key.extend_from_slice(key);
        if !hidden.covers_flat(&self.dotted_key, &value) {
            self.put_nested(out, value, hidden);
        }
        self.dotted_key.truncate(outer_length);
    }

    fn put_json(&mut self, out: &mut impl AttributeList, value: FlatValue<'_>, hidden: Hidden) {
        if hidden == Hidden::All && holds_content(&value) {
            return;
        }
        self.json.clear();
        json::write_value(&mut self.json, value);
        out.put_field(&self.dotted_key, Scalar::Text(&self.json));
    }
}

#[inline(always)]
fn scalar<'a>(value: &FlatValue<'a>) -> Option<Scalar<'a>> {
    match *value {
        FlatValue::Text(text) => Some(Scalar::Text(text)),
        FlatValue::Int(number) => Some(Scalar::Int(number)),
        FlatValue::Float(number) => Some(Scalar::Float(number)),
        FlatValue::Bool(flag) => Some(Scalar::Bool(flag)),
        _ => None,
    }
}

/// The items, if they are all of one type. Whole numbers among fractions count as fractions.
fn array<'a>(items: &FlatList<'a>) -> Option<impl Iterator<Item = Scalar<'a>> + use<'a>> {
    let all = |test: fn(FlatValue<'a>) -> bool| items.clone().all(test);
    let is_uniform = all(|item| matches!(item, FlatValue::Text(_)))
        || all(|item| matches!(item, FlatValue::Int(_)))
        || all(|item| matches!(item, FlatValue::Bool(_)));
    if !is_uniform && !all(|item| matches!(item, FlatValue::Int(_) | FlatValue::Float(_))) {
        return None;
    }
    Some(items.clone().filter_map(move |item| match item {
        FlatValue::Int(number) if !is_uniform => Some(Scalar::Float(number as f64)),
        item => scalar(&item),
    }))
}

fn holds_content(value: &FlatValue<'_>) -> bool {
    match value {
        FlatValue::List(items) => items.clone().any(|item| holds_content(&item)),
        FlatValue::Map(fields) => {
            fields.clone().any(|(key, value)| Hidden::All.covers_flat(key, &value) || holds_content(&value))
        }
        _ => false,
    }
}

#[derive(Default)]
struct KeyBytes {
    own: usize,
    dotted: usize,
}

impl KeyBytes {
    fn add(&mut self, prefix: usize, fields: &FlatFields<'_>) {
        for (key, value) in fields.clone() {
            let length = prefix + 1 + key.len();
            self.own += 1 + key.len();
            match value {
                FlatValue::Map(inner) if !inner.is_empty() => self.add(length, &inner),
                _ => self.dotted = self.dotted.saturating_add(length),
            }
        }
    }
}

fn would_swell(key_length: usize, fields: &FlatFields<'_>) -> bool {
    let mut bytes = KeyBytes { own: key_length, dotted: 0 };
    bytes.add(key_length, fields);
    bytes.dotted > MAX_FREE_KEY_BYTES && bytes.dotted / MAX_KEY_GROWTH > bytes.own
}
