//! Writes an event's fields in their documented order, and leaves out those that do not apply.

use serde::ser::{Serialize, SerializeMap, Serializer};

use super::*;
use crate::event::{Event, Link};
use crate::payload::error_info::ErrorInfo;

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
