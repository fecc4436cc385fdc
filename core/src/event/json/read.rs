//! Reads an event from JSON, leniently where a later version or a person may have changed it.

use std::borrow::Cow;
use std::collections::HashSet;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use serde::de::{Deserialize, DeserializeSeed, Deserializer, Error, IgnoredAny, MapAccess, Visitor};

use super::repeated::Repeated;
use super::*;
use crate::event::service::Service;
use crate::event::user::SharedContext;
use crate::event::{EventType, Head, Link, Outcome, OwnedEvent, Parent, Relations, SpanKind, USUAL_FLAGS};
use crate::ground::id::{SpanId, TraceId};
use crate::ground::source::{self, Library, Source};
use crate::ground::text::Text;
use crate::payload::error_info::{ErrorInfo, Parts};
use crate::value::Value;
use crate::value::deserialize::{Key, read_fields};
use crate::value::fields::Fields;

impl<'de> Deserialize<'de> for OwnedEvent {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        read_event(input, Repeated::default())
    }
}

/// The event has those fields of `known` that `input` lacks.
pub(super) fn read_event<'de, D: Deserializer<'de>>(
    input: D,
    known: Repeated,
) -> Result<OwnedEvent, D::Error> {
    let mut object = Object::default();
    input.deserialize_map(&mut object)?;
    object.event(known).map_err(D::Error::custom)
}

/// What a JSON object has for an event. Its other fields are ignored.
#[derive(Default)]
struct Object {
    event_type: Option<EventType>,
    name: Option<Text>,
    trace_id: Option<TraceId>,
    span_id: Option<SpanId>,
    parent: Parent,
    timestamp: Option<u64>,
    duration: Option<u64>,
    outcome: Option<Outcome>,
    kind: Option<SpanKind>,
    context: Option<Fields>,
    payload: Option<Fields>,
    content_keys: Option<Value>,
    source: Option<Source>,
    error: Option<ErrorInfo>,
    relations: Relations,
    trace_flags: Option<u8>,
    dropped_events: Option<u32>,
}

impl<'de> Visitor<'de> for &mut Object {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an event, which is a JSON object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        const SPAN_DIGITS: &str = "16 hex digits, not all zero";
        const MILLIS: &str = "a number of milliseconds";
        while let Some(key) = map.next_key_seed(Key)? {
            let field = Field { key: &key, map: &mut map };
            match &*key {
                TYPE => self.event_type = field.word("start, end, error or event", EventType::from_wire)?,
                NAME => self.name = field.word("a string", |name| Some(Text::new(name)))?,
                TRACE_ID => self.trace_id = field.word("32 hex digits, not all zero", id)?,
                SPAN_ID => self.span_id = field.word(SPAN_DIGITS, id)?,
                PARENT_SPAN_ID => self.parent.id = field.word(SPAN_DIGITS, id)?,
                REMOTE_PARENT => {
                    self.parent.remote = field.value("a boolean", |value| value.as_bool())? == Some(true)
                }
                TIMESTAMP => self.timestamp = field.value(MILLIS, micros)?,
                DURATION => self.duration = field.value(MILLIS, micros)?,
                OUTCOME => self.outcome = field.word(FITTING_OUTCOME, Outcome::from_wire)?,
                // A kind from a later version is no reason to lose the event.
                KIND => {
                    self.kind =
                        field.word("a string", |kind| Some(in_any_case(kind, SpanKind::from_wire)))?.flatten()
                }
                CONTEXT => self.context = map.next_value_seed(FieldsOf(CONTEXT))?,
                PAYLOAD => self.payload = map.next_value_seed(FieldsOf(PAYLOAD))?,
                CONTENT_KEYS => self.content_keys = map.next_value()?,
                // Nor is a `source` or `service` that a log shipper has added.
                SOURCE => self.source = source(&map.next_value()?),
                SERVICE => self.relations.service = service(&map.next_value()?).map(Box::new),
                ERROR => self.error = field.value("an object with a name and a message", error)?,
                LINKS => {
                    self.relations.links =
                        field.value("a list of trace and span ids", links)?.unwrap_or_default()
                }
                TRACE_STATE => self.relations.trace_state = field.value("a string", text)?,
                TRACE_FLAGS => {
                    self.trace_flags = field.value("a number", |flags| Some(flags.as_u64()? as u8))?
                }
                DROPPED_EVENTS => self.dropped_events = field.value("a count", count)?,
                _ => map.next_value().map(|IgnoredAny| ())?,
            }
        }
        Ok(())
    }
}

const FITTING_OUTCOME: &str = "one that this type can have";

impl Object {
    fn event(self, known: Repeated) -> Result<OwnedEvent, String> {
        let head = self.head()?;
        let error = match head.event_type {
            EventType::Error => Some(self.error.ok_or_else(|| missing(ERROR))?),
            _ => None,
        };
        let mut context = self.context.map(|fields| Arc::new(SharedContext::new(fields))).or(known.context);
        let mut payload = self.payload.unwrap_or_default();
        if let Some(Value::List(keys)) = &self.content_keys {
            let keys: HashSet<_> = keys.iter().filter_map(Value::as_str).collect();
            payload = with_content_keys(payload, &keys);
            context = context.map(|context| {
                Arc::new(SharedContext::new(with_content_keys(context.fields().clone(), &keys)))
            });
        }
        let mut relations = known.relations;
        if self.relations != Relations::default() {
            let service = self.relations.service.or_else(|| relations?.service.clone());
            relations = Some(Arc::new(Relations { service, ..self.relations }));
        }
        Ok(OwnedEvent {
            head,
            name: Cow::Owned(self.name.ok_or_else(|| missing(NAME))?),
            payload: Cow::Owned(payload),
            context: context.map(Cow::Owned),
            error: error.map(Cow::Owned),
            relations: relations.map(Cow::Owned),
            source: Cow::Owned(self.source.or(known.source).unwrap_or_default()),
        })
    }

    fn head(&self) -> Result<Head, String> {
        let event_type = self.event_type.ok_or_else(|| missing(TYPE))?;
        if self.span_id.is_none() && event_type != EventType::Event {
            return Err(missing(SPAN_ID));
        }
        let (outcome, duration) = match event_type {
            EventType::End | EventType::Error => {
                let outcome = self.outcome.ok_or_else(|| missing(OUTCOME))?;
                if outcome.event_type() != event_type {
                    return Err(wrong(OUTCOME, FITTING_OUTCOME));
                }
                (Some(outcome), self.duration.ok_or_else(|| missing(DURATION))?)
            }
            _ => (None, 0),
        };
        Ok(Head {
            foldable: Default::default(),
            event_type,
            trace_id: self.trace_id.ok_or_else(|| missing(TRACE_ID))?,
            span_id: self.span_id,
            parent: self.parent,
            timestamp: self.timestamp.ok_or_else(|| missing(TIMESTAMP))?,
            duration,
            outcome,
            kind: self.kind,
            dropped_events: self.dropped_events.unwrap_or(0),
            trace_flags: self.trace_flags.unwrap_or(USUAL_FLAGS) & USUAL_FLAGS,
        })
    }
}

/// A field whose key has been read. `null` reads as absent, and what is not `expected` as an error.
struct Field<'a, A> {
    key: &'a str,
    map: &'a mut A,
}

impl<'de, A: MapAccess<'de>> Field<'_, A> {
    fn value<T>(self, expected: &str, read: impl FnOnce(Value) -> Option<T>) -> Result<Option<T>, A::Error> {
        match self.map.next_value()? {
            Value::Null => Ok(None),
            value => read(value).map(Some).ok_or_else(|| A::Error::custom(wrong(self.key, expected))),
        }
    }

    fn word<T>(self, expected: &'static str, parse: fn(&str) -> Option<T>) -> Result<Option<T>, A::Error> {
        self.map.next_value_seed(Word { key: self.key, expected, parse })
    }
}

/// Parses a string where it lies, in any letter case.
struct Word<'a, T> {
    key: &'a str,
    expected: &'static str,
    parse: fn(&str) -> Option<T>,
}

impl<T> Visitor<'_> for Word<'_, T> {
    type Value = Option<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{}` to be {}", self.key, self.expected)
    }

    fn visit_unit<E>(self) -> Result<Option<T>, E> {
        Ok(None)
    }

    fn visit_str<E: Error>(self, word: &str) -> Result<Option<T>, E> {
        in_any_case(word, self.parse).map(Some).ok_or_else(|| E::custom(wrong(self.key, self.expected)))
    }
}

impl<'de, T> DeserializeSeed<'de> for Word<'_, T> {
    type Value = Option<T>;

    fn deserialize<D: Deserializer<'de>>(self, input: D) -> Result<Option<T>, D::Error> {
        input.deserialize_any(self)
    }
}

/// Reads the object under this key.
struct FieldsOf(&'static str);

impl<'de> Visitor<'de> for FieldsOf {
    type Value = Option<Fields>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{}` to be an object", self.0)
    }

    fn visit_none<E>(self) -> Result<Option<Fields>, E> {
        Ok(None)
    }

    fn visit_some<D: Deserializer<'de>>(self, input: D) -> Result<Option<Fields>, D::Error> {
        input.deserialize_map(self)
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Option<Fields>, A::Error> {
        read_fields(map).map(Some)
    }
}

impl<'de> DeserializeSeed<'de> for FieldsOf {
    type Value = Option<Fields>;

    fn deserialize<D: Deserializer<'de>>(self, input: D) -> Result<Option<Fields>, D::Error> {
        input.deserialize_option(self)
    }
}

fn wrong(key: &str, expected: &str) -> String {
    format!("`{key}` is not {expected}")
}

fn with_content_keys(mut fields: Fields, keys: &HashSet<&str>) -> Fields {
    for (key, _) in &mut fields.entries {
        if keys.contains(key.as_str()) {
            *key = key.to_content_key();
        }
    }
    fields
}

fn missing(key: &str) -> String {
    format!("`{key}` is missing")
}

fn text(value: Value) -> Option<Text> {
    if let Value::Text(text) = value { Some(text) } else { None }
}

fn in_any_case<T>(word: &str, parse: fn(&str) -> Option<T>) -> Option<T> {
    parse(word).or_else(|| parse(&word.to_ascii_lowercase()))
}

fn id<T: FromStr>(digits: &str) -> Option<T> {
    digits.parse().ok()
}

/// A tool that keeps all numbers as floats writes `3.0`.
fn count(value: Value) -> Option<u32> {
    let number = value.as_f64()?;
    (f64::from(number as u32) == number).then_some(number as u32)
}

fn micros(value: Value) -> Option<u64> {
    // The upper bound, in the year 2500, keeps sums and nanosecond forms within 64 bits.
    let millis = value.as_f64().filter(|millis| (0.0..1.7e13).contains(millis))?;
    Some((millis * 1000.0).round() as u64)
}

fn error(value: Value) -> Option<ErrorInfo> {
    let part = |key| value.get(key).cloned().and_then(text);
    let causes = value.get(CAUSES).and_then(Value::as_list).unwrap_or_default();
    let causes = causes.iter().cloned().filter_map(text).collect();
    Some(ErrorInfo::from_parts(Parts {
        name: part(NAME)?,
        message: part(MESSAGE)?,
        causes,
        location: part(LOCATION).unwrap_or_default(),
        stack: part(STACK).unwrap_or_default(),
    }))
}

pub(super) fn source(value: &Value) -> Option<Source> {
    let part = |key| value.get(key).cloned().and_then(text);
    Some(Source::of_parts(source::Parts {
        module: part(MODULE),
        file: part(FILE)?,
        line: value.get(LINE)?.as_f64()? as u32,
        library: part(LIBRARY).map(|name| Library { name, version: part(VERSION).unwrap_or_default() }),
    }))
}

pub(super) fn service(value: &Value) -> Option<Service> {
    let part = |key| value.get(key).cloned().and_then(text);
    Some(Service { name: part(NAME)?, version: part(VERSION), environment: part(ENVIRONMENT) })
}

fn links(value: Value) -> Option<Vec<Link>> {
    let link = |link: &Value| {
        Some(Link {
            trace_id: in_any_case(link.get(TRACE_ID)?.as_str()?, id)?,
            span_id: in_any_case(link.get(SPAN_ID)?.as_str()?, id)?,
        })
    };
    value.as_list()?.iter().map(link).collect()
}
