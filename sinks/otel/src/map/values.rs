//! The bus's owned values as OpenTelemetry's, for log records and emitters.

use opentelemetry::logs::AnyValue;
use opentelemetry::{Array, Key, KeyValue};
use rustc_hash::FxHashSet;
use spanbus::internal::flat::FlatValue;
use spanbus::{Event, Text, Value};

use super::content::Hidden;
use super::flatten::{AttributeList, Flattener};
use crate::proto::attributes::Scalar;

/// An event's user context and then its payload, whose keys win.
pub(crate) fn fields<'a>(event: &'a Event<'_>) -> impl Iterator<Item = (&'a Text, &'a Value)> {
    event.context().iter().filter(|(key, _)| event.payload().get(key).is_none()).chain(event.payload().iter())
}

/// The attributes that a span would get for `fields`.
pub(crate) fn span_attributes<'a>(
    fields: impl Iterator<Item = (&'a [u8], FlatValue<'a>)>,
    hidden: Hidden,
) -> Vec<KeyValue> {
    let mut attributes = Vec::new();
    let mut flattener = Flattener::default();
    for (key, value) in fields {
        flattener.put(&mut attributes, key, value, hidden);
    }
    let mut seen = FxHashSet::default();
    attributes.reverse();
    attributes.retain(|attribute: &KeyValue| seen.insert(attribute.key.clone()));
    attributes.reverse();
    attributes
}

impl AttributeList for Vec<KeyValue> {
    fn put_field(&mut self, key: &[u8], value: Scalar<'_>) {
        self.push(match value {
            Scalar::Text(text) => KeyValue::new(owned(key), owned(text)),
            Scalar::Bool(flag) => KeyValue::new(owned(key), flag),
            Scalar::Int(number) => KeyValue::new(owned(key), number),
            Scalar::Float(number) => KeyValue::new(owned(key), number),
        });
    }

    fn put_array_field<'a>(&mut self, key: &[u8], items: impl Iterator<Item = Scalar<'a>>) {
        self.push(KeyValue::new(owned(key), opentelemetry::Value::Array(array(items))));
    }
}

fn owned(text: &[u8]) -> String {
    String::from_utf8_lossy(text).into_owned()
}

/// Our arrays hold one type each.
pub(super) fn array<'a>(items: impl Iterator<Item = Scalar<'a>>) -> Array {
    let mut items = items.peekable();
    let mut array = match items.peek() {
        Some(Scalar::Bool(_)) => Array::Bool(Vec::new()),
        Some(Scalar::Int(_)) => Array::I64(Vec::new()),
        Some(Scalar::Float(_)) => Array::F64(Vec::new()),
        _ => Array::String(Vec::new()),
    };
    for item in items {
        match (&mut array, item) {
            (Array::Bool(all), Scalar::Bool(flag)) => all.push(flag),
            (Array::I64(all), Scalar::Int(number)) => all.push(number),
            (Array::F64(all), Scalar::Float(number)) => all.push(number),
            (Array::String(all), Scalar::Text(text)) => all.push(owned(text).into()),
            _ => {}
        }
    }
    array
}

/// A string as it is, and anything else as JSON: the form that content takes on a span.
pub fn to_text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

/// A value for a log record, where it may nest.
pub fn to_any_value(value: &Value) -> AnyValue {
    any_value(value, Hidden::Nothing)
}

fn any_value(value: &Value, hidden: Hidden) -> AnyValue {
    match value {
        Value::Bool(flag) => (*flag).into(),
        Value::Int(number) => (*number).into(),
        Value::Float(number) => (*number).into(),
        Value::List(items) => items.iter().map(|item| any_value(item, hidden)).collect(),
        Value::Map(entries) => log_attributes(entries.iter(), hidden).collect(),
        Value::Withheld(withheld) => {
            let length = AnyValue::Int(withheld.length() as i64);
            [("type", withheld.type_name().into()), ("length", length)].into_iter().collect()
        }
        other => to_text(other).into(),
    }
}

pub(crate) fn log_attributes<'a>(
    fields: impl Iterator<Item = (&'a Text, &'a Value)>,
    hidden: Hidden,
) -> impl Iterator<Item = (Key, AnyValue)> {
    fields
        .filter(move |(key, value)| **value != Value::Null && !hidden.covers(key, value))
        .map(move |(key, value)| (key.to_string().into(), any_value(value, hidden)))
}
