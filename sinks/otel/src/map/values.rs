//! The bus's owned values as OpenTelemetry's, for log records and emitters.

use opentelemetry::logs::AnyValue;
use opentelemetry::{Key, KeyValue};
use spanbus::__private::flat::FlatValue;
use spanbus::{Event, Text, Value};

use super::content::Hidden;
use super::decode;
use super::flatten::Flattener;
use crate::proto::attributes::Attributes;

/// An event's user context and then its payload, whose keys win.
pub(crate) fn fields<'a>(event: &'a Event<'_>) -> impl Iterator<Item = (&'a Text, &'a Value)> {
    event.context().iter().filter(|(key, _)| event.payload().get(key).is_none()).chain(event.payload().iter())
}

/// The attributes that a span would get for `fields`.
pub(crate) fn span_attributes<'a>(
    fields: impl Iterator<Item = (&'a [u8], FlatValue<'a>)>,
    hidden: Hidden,
) -> Vec<KeyValue> {
    const ANY_FIELD: u32 = 1;
    let mut attributes = Attributes::new(ANY_FIELD, usize::MAX);
    let mut flattener = Flattener::default();
    for (key, value) in fields {
        flattener.put(&mut attributes, key, value, hidden);
    }
    let mut message = Vec::new();
    attributes.write(&mut message, usize::MAX);
    decode::attributes_in(&message, ANY_FIELD)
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
