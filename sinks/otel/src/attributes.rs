//! The bus's values as OpenTelemetry's.

use opentelemetry::logs::AnyValue;
use opentelemetry::{Array, Key, KeyValue, StringValue};
use spanbus::{Event, Text, Value};

use crate::names;

/// An event's user context and then its payload, whose keys win.
pub(crate) fn fields<'a>(event: &'a Event<'_>) -> impl Iterator<Item = (&'a Text, &'a Value)> {
    event.context().iter().filter(|(key, _)| event.payload().get(key).is_none()).chain(event.payload().iter())
}

/// Span attributes cannot nest. A map becomes dotted keys, a list of one type an array, and any
/// other list JSON.
pub(crate) fn flatten(key: &str, value: &Value, out: &mut Vec<KeyValue>) {
    let value: opentelemetry::Value = match value {
        Value::Null => return,
        Value::Bool(flag) => (*flag).into(),
        Value::Int(number) => (*number).into(),
        Value::Float(number) => (*number).into(),
        Value::Text(text) => text.as_str().to_owned().into(),
        Value::List(items) => {
            array(items).map_or_else(|| value.to_string().into(), opentelemetry::Value::Array)
        }
        Value::Map(entries) if !entries.is_empty() => {
            return entries
                .iter()
                .for_each(|(inner, value)| flatten(&[key, ".", inner].concat(), value, out));
        }
        Value::Withheld(withheld) => {
            out.push(KeyValue::new(names::dotted(key, "type"), withheld.type_name()));
            return out.push(KeyValue::new(names::dotted(key, "length"), withheld.length() as i64));
        }
        other => other.to_string().into(),
    };
    out.push(KeyValue::new(names::shared(key), value));
}

fn array(items: &[Value]) -> Option<Array> {
    fn all<T>(items: &[Value], read: impl Fn(&Value) -> Option<T>) -> Option<Vec<T>> {
        items.iter().map(read).collect()
    }
    let strings =
        all(items, |item| item.as_str().map(|text| StringValue::from(text.to_owned()))).map(Array::String);
    let floats =
        || all(items, |item| item.as_f64().filter(|_| !matches!(item, Value::UInt(_)))).map(Array::F64);
    strings
        .or_else(|| all(items, Value::as_i64).map(Array::I64))
        .or_else(floats)
        .or_else(|| all(items, Value::as_bool).map(Array::Bool))
}

/// A string as it is, and anything else as JSON: the form that content takes on a span.
pub fn to_text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

/// A value for a log record, where it may nest.
pub fn to_any_value(value: &Value) -> AnyValue {
    match value {
        Value::Bool(flag) => (*flag).into(),
        Value::Int(number) => (*number).into(),
        Value::Float(number) => (*number).into(),
        Value::List(items) => items.iter().map(to_any_value).collect(),
        Value::Map(entries) => log_attributes(entries.iter()).collect(),
        Value::Withheld(withheld) => {
            [("type", withheld.type_name().into()), ("length", AnyValue::Int(withheld.length() as i64))]
                .into_iter()
                .collect()
        }
        other => to_text(other).into(),
    }
}

pub(crate) fn log_attributes<'a>(
    fields: impl Iterator<Item = (&'a Text, &'a Value)>,
) -> impl Iterator<Item = (Key, AnyValue)> {
    fields
        .filter(|(_, value)| **value != Value::Null)
        .map(|(key, value)| (key.to_string().into(), to_any_value(value)))
}

/// Sets each of `new`, in the place of any other of its key.
pub(crate) fn set_all(attributes: &mut Vec<KeyValue>, new: impl IntoIterator<Item = KeyValue>) {
    let before = attributes.len();
    attributes.extend(new);
    if attributes.len() > before {
        let mut seen = std::collections::HashSet::new();
        attributes.reverse();
        attributes.retain(|attribute| seen.insert(attribute.key.clone()));
        attributes.reverse();
    }
}

/// About how many attributes [`flatten`] makes of `value`.
pub(crate) fn count(value: &Value) -> usize {
    match value {
        Value::Withheld(_) => 2,
        Value::Map(entries) => entries.len(),
        _ => 1,
    }
}
