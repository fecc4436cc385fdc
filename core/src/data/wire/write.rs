use serde::ser::{Serialize, SerializeMap, Serializer};

use super::*;
use crate::privacy::marker;
use crate::{ErrorInfo, Event, Fields, Link, SpanId, Text, TraceId, Value, Withheld};

fn present<M: SerializeMap>(map: &mut M, key: &str, value: Option<impl Serialize>) -> Result<(), M::Error> {
    value.map_or(Ok(()), |value| map.serialize_entry(key, &value))
}

fn pair<S: Serializer>(
    out: S,
    first: (&str, impl Serialize),
    second: (&str, impl Serialize),
) -> Result<S::Ok, S::Error> {
    let mut map = out.serialize_map(Some(2))?;
    map.serialize_entry(first.0, &first.1)?;
    map.serialize_entry(second.0, &second.1)?;
    map.end()
}

impl Serialize for Event<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let millis = |micros: u64| micros as f64 / 1000.0;
        let head = &self.head;
        let mut map = out.serialize_map(None)?;
        map.serialize_entry(TYPE, head.event_type.as_str())?;
        map.serialize_entry(NAME, self.name())?;
        map.serialize_entry(TRACE_ID, &head.trace_id)?;
        present(&mut map, SPAN_ID, head.span_id)?;
        present(&mut map, PARENT_SPAN_ID, head.parent.id)?;
        present(&mut map, REMOTE_PARENT, head.parent.remote.then_some(true))?;
        map.serialize_entry(TIMESTAMP, &millis(head.timestamp))?;
        present(&mut map, DURATION, head.outcome.map(|_| millis(head.duration)))?;
        present(&mut map, OUTCOME, head.outcome.map(|outcome| outcome.as_str()))?;
        present(&mut map, KIND, head.kind.map(|kind| kind.as_str()))?;
        present(&mut map, CONTEXT, Some(self.context()).filter(|fields| !fields.is_empty()))?;
        present(&mut map, PAYLOAD, Some(self.payload()).filter(|fields| !fields.is_empty()))?;
        present(&mut map, ERROR, self.error())?;
        present(&mut map, LINKS, Some(self.links()).filter(|links| !links.is_empty()))?;
        present(&mut map, TRACE_STATE, self.trace_state())?;
        present(&mut map, DROPPED_EVENTS, Some(head.dropped_events).filter(|count| *count > 0))?;
        map.end()
    }
}

impl Serialize for Value {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Null => out.serialize_unit(),
            Self::Bool(flag) => out.serialize_bool(*flag),
            Self::Int(number) => out.serialize_i64(*number),
            Self::UInt(number) => out.serialize_u64(*number),
            Self::Float(number) => out.serialize_f64(*number),
            Self::Text(text) => out.serialize_str(text),
            Self::List(items) => items.serialize(out),
            Self::Map(fields) => fields.serialize(out),
            Self::Withheld(withheld) => out.serialize_newtype_struct(marker::WITHHELD, withheld),
        }
    }
}

impl Serialize for Fields {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_map(self.iter())
    }
}

impl Serialize for Withheld {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        pair(out, (Self::TYPE, self.type_name()), (Self::LENGTH, self.length()))
    }
}

impl Serialize for ErrorInfo {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        pair(out, (NAME, self.name()), (MESSAGE, self.message()))
    }
}

impl Serialize for Link {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        pair(out, (TRACE_ID, self.trace_id), (SPAN_ID, self.span_id))
    }
}

impl Serialize for Text {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.serialize_str(self)
    }
}

impl Serialize for TraceId {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        self.with_hex(|hex| out.serialize_str(hex))
    }
}

impl Serialize for SpanId {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        self.with_hex(|hex| out.serialize_str(hex))
    }
}
