//! Writes an event's fields in their documented order, and leaves out those that do not apply.

use serde::ser::{Serialize, SerializeMap, Serializer};

use super::*;
use crate::event::{Event, Link, USUAL_FLAGS};
use crate::ground::source::Source;
use crate::payload::error_info::ErrorInfo;

fn present<M: SerializeMap>(map: &mut M, key: &str, value: Option<impl Serialize>) -> Result<(), M::Error> {
    value.map_or(Ok(()), |value| map.serialize_entry(key, &value))
}

impl Serialize for Event<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let mut map = out.serialize_map(None)?;
        self.serialize_fields(&mut map)?;
        map.end()
    }
}

impl Event<'_> {
    pub(crate) fn serialize_fields<M: SerializeMap>(&self, map: &mut M) -> Result<(), M::Error> {
        let millis = |micros: u64| micros as f64 / 1000.0;
        let head = &self.head;
        map.serialize_entry(TYPE, head.event_type.as_str())?;
        map.serialize_entry(NAME, self.name())?;
        map.serialize_entry(TRACE_ID, &head.trace_id)?;
        present(map, SPAN_ID, head.span_id)?;
        present(map, PARENT_SPAN_ID, head.parent.id)?;
        present(map, REMOTE_PARENT, head.parent.remote.then_some(true))?;
        map.serialize_entry(TIMESTAMP, &millis(head.timestamp))?;
        present(map, DURATION, head.outcome.map(|_| millis(head.duration)))?;
        present(map, OUTCOME, head.outcome.map(|outcome| outcome.as_str()))?;
        present(map, KIND, head.kind.map(|kind| kind.as_str()))?;
        present(map, CONTEXT, Some(self.context()).filter(|fields| !fields.is_empty()))?;
        present(map, PAYLOAD, Some(self.payload()).filter(|fields| !fields.is_empty()))?;
        let content_keys: Vec<_> =
            self.context().content_keys().chain(self.payload().content_keys()).collect();
        present(map, CONTENT_KEYS, Some(content_keys).filter(|keys| !keys.is_empty()))?;
        present(map, ERROR, self.error())?;
        present(map, SOURCE, self.source())?;
        present(map, LINKS, Some(self.links()).filter(|links| !links.is_empty()))?;
        present(map, TRACE_STATE, self.trace_state())?;
        present(map, TRACE_FLAGS, Some(head.trace_flags).filter(|flags| *flags != USUAL_FLAGS))?;
        present(map, DROPPED_EVENTS, Some(head.dropped_events).filter(|count| *count > 0))?;
        present(map, SERVICE, self.service())?;
        Ok(())
    }
}

impl Serialize for ErrorInfo {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let causes: Vec<&str> = self.causes().collect();
        let optional = [!causes.is_empty(), self.location().is_some(), self.stack().is_some()];
        let mut map =
            out.serialize_map(Some(2 + optional.into_iter().filter(|is_there| *is_there).count()))?;
        map.serialize_entry(NAME, self.name())?;
        map.serialize_entry(MESSAGE, self.message())?;
        present(&mut map, CAUSES, Some(causes).filter(|causes| !causes.is_empty()))?;
        present(&mut map, LOCATION, self.location())?;
        present(&mut map, STACK, self.stack())?;
        map.end()
    }
}

impl Serialize for Source {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let mut map = out.serialize_map(None)?;
        present(&mut map, MODULE, self.module())?;
        map.serialize_entry(FILE, self.file())?;
        map.serialize_entry(LINE, &self.line())?;
        if let Some(library) = self.library() {
            map.serialize_entry(LIBRARY, &library.name)?;
            map.serialize_entry(VERSION, &library.version)?;
        }
        map.end()
    }
}

impl Serialize for Link {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let mut map = out.serialize_map(Some(2))?;
        map.serialize_entry(TRACE_ID, &self.trace_id)?;
        map.serialize_entry(SPAN_ID, &self.span_id)?;
        map.end()
    }
}
