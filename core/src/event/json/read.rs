//! Reads an event from JSON, leniently where a later version or a person may have changed it.

use std::borrow::Cow;
use std::collections::HashSet;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use serde::de::{
    Deserialize, DeserializeSeed, Deserializer, Error, IgnoredAny, MapAccess, SeqAccess, Visitor,
};

use super::*;
use crate::event::service::Service;
use crate::event::user::SharedContext;
use crate::event::{EventType, Head, Link, Outcome, OwnedEvent, Parent, Relations, SpanKind, USUAL_FLAGS};
use crate::ground::source::{self, Library, Source};
use crate::ground::text::Text;
use crate::payload::error_info::{ErrorInfo, Parts};
use crate::value::fields::Fields;
use crate::value::{Value, marker};

struct AnyValue;

impl<'de> Visitor<'de> for AnyValue {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a JSON value")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E>(self, flag: bool) -> Result<Value, E> {
        Ok(Value::Bool(flag))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Value, E> {
        Ok(Value::Int(number))
    }

    fn visit_u64<E>(self, number: u64) -> Result<Value, E> {
        Ok(Value::unsigned(number))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Value, E> {
        Ok(Value::float(number))
    }

    fn visit_str<E>(self, text: &str) -> Result<Value, E> {
        Ok(Value::Text(Text::new(text)))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut seq: A) -> Result<Value, A::Error> {
        let items = std::iter::from_fn(|| seq.next_element().transpose());
        items.collect::<Result<_, _>>().map(Value::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Value, A::Error> {
        let mut fields = Fields::new();
        while let Some((key, value)) = map.next_entry::<Value, Value>()? {
            let Value::Text(key) = key else { return Err(A::Error::custom("a key is no string")) };
            fields.entries.push((key, value));
        }
        let number = fields.get(marker::JSON_NUMBER).and_then(Value::as_str);
        Ok(number.and_then(|text| text.parse().ok()).map_or_else(|| Value::map(fields), Value::float))
    }
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_any(AnyValue)
    }
}

impl<'de> Deserialize<'de> for OwnedEvent {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let mut object = Object([const { Value::Null }; KEYS.len()]);
        input.deserialize_map(&mut object)?;
        object.event().map_err(D::Error::custom)
    }
}

const KEYS: [&str; 20] = [
    TYPE,
    NAME,
    TRACE_ID,
    SPAN_ID,
    PARENT_SPAN_ID,
    TIMESTAMP,
    DURATION,
    OUTCOME,
    KIND,
    CONTEXT,
    PAYLOAD,
    SOURCE,
    SERVICE,
    ERROR,
    CONTENT_KEYS,
    REMOTE_PARENT,
    LINKS,
    TRACE_STATE,
    TRACE_FLAGS,
    DROPPED_EVENTS,
];

#[inline]
fn place_of(key: &str) -> Option<usize> {
    KEYS.iter().position(|known| *known == key)
}

/// Reads a key as its place among [`KEYS`].
struct Place;

impl Visitor<'_> for Place {
    type Value = Option<usize>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a key")
    }

    fn visit_str<E>(self, key: &str) -> Result<Self::Value, E> {
        Ok(place_of(key))
    }
}

impl<'de> DeserializeSeed<'de> for Place {
    type Value = Option<usize>;

    fn deserialize<D: Deserializer<'de>>(self, input: D) -> Result<Self::Value, D::Error> {
        input.deserialize_str(self)
    }
}

/// The values that a JSON object has for [`KEYS`], which are taken out one by one. Its other fields are ignored.
struct Object([Value; KEYS.len()]);

impl<'de> Visitor<'de> for &mut Object {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an event, which is a JSON object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        while let Some(place) = map.next_key_seed(Place)? {
            match place {
                Some(place) => self.0[place] = map.next_value()?,
                None => map.next_value().map(|IgnoredAny| ())?,
            }
        }
        Ok(())
    }
}

impl Object {
    #[inline]
    fn take(&mut self, key: &str) -> Value {
        place_of(key).map_or(Value::Null, |place| std::mem::replace(&mut self.0[place], Value::Null))
    }

    #[inline]
    fn optional<T>(
        &mut self,
        key: &str,
        expected: &str,
        read: impl FnOnce(Value) -> Option<T>,
    ) -> Result<Option<T>, String> {
        match self.take(key) {
            Value::Null => Ok(None),
            value => read(value).map(Some).ok_or_else(|| format!("`{key}` is not {expected}")),
        }
    }

    #[inline]
    fn required<T>(
        &mut self,
        key: &str,
        expected: &str,
        read: impl FnOnce(Value) -> Option<T>,
    ) -> Result<T, String> {
        self.optional(key, expected, read)?.ok_or_else(|| missing(key))
    }

    fn event(&mut self) -> Result<OwnedEvent, String> {
        let head = self.head()?;
        let error = self.optional(ERROR, "an object with a name and a message", error)?;
        if head.event_type == EventType::Error && error.is_none() {
            return Err(missing(ERROR));
        }
        let relations = Relations {
            links: self.optional(LINKS, "a list of trace and span ids", links)?.unwrap_or_default(),
            trace_state: self.optional(TRACE_STATE, "a string", text)?,
            service: service(&self.take(SERVICE)).map(Box::new),
        };
        let mut context = self.optional(CONTEXT, "an object", fields)?;
        let mut payload = self.optional(PAYLOAD, "an object", fields)?.unwrap_or_default();
        if let Value::List(content_keys) = self.take(CONTENT_KEYS) {
            let content_keys: HashSet<_> = content_keys.iter().filter_map(Value::as_str).collect();
            for (key, _) in context.iter_mut().chain([&mut payload]).flat_map(|fields| &mut fields.entries) {
                if content_keys.contains(key.as_str()) {
                    *key = key.to_content_key();
                }
            }
        }
        Ok(OwnedEvent {
            head,
            name: Cow::Owned(self.required(NAME, "a string", text)?),
            payload: Cow::Owned(payload),
            context: context.map(|context| Cow::Owned(Arc::new(SharedContext::new(context)))),
            error: error.filter(|_| head.event_type == EventType::Error).map(Cow::Owned),
            relations: (relations != Relations::default()).then(|| Cow::Owned(Arc::new(relations))),
            // A log shipper may have added a `source` or `service` of its own, which is no reason to lose the event.
            source: Cow::Owned(source(&self.take(SOURCE)).unwrap_or_default()),
        })
    }

    fn head(&mut self) -> Result<Head, String> {
        const SPAN_DIGITS: &str = "16 hex digits, not all zero";
        const MILLIS: &str = "a number of milliseconds";
        let event_type = self.required(TYPE, "start, end, error or event", |value| {
            in_any_case(&value, EventType::from_wire)
        })?;
        let span_id = self.optional(SPAN_ID, SPAN_DIGITS, id)?;
        if span_id.is_none() && event_type != EventType::Event {
            return Err(missing(SPAN_ID));
        }
        let (outcome, duration) = match event_type {
            EventType::End | EventType::Error => {
                let fits = |outcome: &Outcome| outcome.event_type() == event_type;
                let outcome = |value| in_any_case(&value, Outcome::from_wire).filter(fits);
                let outcome = self.required(OUTCOME, "one that this type can have", outcome)?;
                (Some(outcome), self.required(DURATION, MILLIS, micros)?)
            }
            _ => (None, 0),
        };
        let dropped_events = |value: Value| value.as_u64()?.try_into().ok();
        let trace_flags = |value: Value| Some(value.as_u64()? as u8 & USUAL_FLAGS);
        Ok(Head {
            foldable: Default::default(),
            event_type,
            trace_id: self.required(TRACE_ID, "32 hex digits, not all zero", id)?,
            span_id,
            parent: Parent {
                id: self.optional(PARENT_SPAN_ID, SPAN_DIGITS, id)?,
                remote: self.optional(REMOTE_PARENT, "a boolean", |value| value.as_bool())? == Some(true),
            },
            timestamp: self.required(TIMESTAMP, MILLIS, micros)?,
            duration,
            outcome,
            // A kind from a later version is no reason to lose the event.
            kind: self
                .optional(KIND, "a string", text)?
                .and_then(|kind| in_any_case(&Value::Text(kind), SpanKind::from_wire)),
            dropped_events: self.optional(DROPPED_EVENTS, "a count", dropped_events)?.unwrap_or(0),
            trace_flags: self.optional(TRACE_FLAGS, "a number", trace_flags)?.unwrap_or(USUAL_FLAGS),
        })
    }
}

fn missing(key: &str) -> String {
    format!("`{key}` is missing")
}

fn text(value: Value) -> Option<Text> {
    if let Value::Text(text) = value { Some(text) } else { None }
}

fn in_any_case<T>(value: &Value, parse: impl Fn(&str) -> Option<T>) -> Option<T> {
    let text = value.as_str()?;
    parse(text).or_else(|| parse(&text.to_ascii_lowercase()))
}

fn id<T: FromStr>(value: Value) -> Option<T> {
    in_any_case(&value, |text| text.parse().ok())
}

fn micros(value: Value) -> Option<u64> {
    // The upper bound, in the year 2500, keeps sums and nanosecond forms within 64 bits.
    let millis = value.as_f64().filter(|millis| (0.0..1.7e13).contains(millis))?;
    Some((millis * 1000.0).round() as u64)
}

fn fields(value: Value) -> Option<Fields> {
    match value {
        Value::Map(fields) => Some(*fields),
        Value::Withheld(withheld) => Some(withheld.into_fields()),
        _ => None,
    }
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

fn source(value: &Value) -> Option<Source> {
    let part = |key| value.get(key).cloned().and_then(text);
    Some(Source::of_parts(source::Parts {
        module: part(MODULE),
        file: part(FILE)?,
        line: value.get(LINE)?.as_f64()? as u32,
        library: part(LIBRARY).map(|name| Library { name, version: part(VERSION).unwrap_or_default() }),
    }))
}

fn service(value: &Value) -> Option<Service> {
    let part = |key| value.get(key).cloned().and_then(text);
    Some(Service { name: part(NAME)?, version: part(VERSION), environment: part(ENVIRONMENT) })
}

fn links(value: Value) -> Option<Vec<Link>> {
    let link = |link: &Value| {
        Some(Link { trace_id: id(link.get(TRACE_ID)?.clone())?, span_id: id(link.get(SPAN_ID)?.clone())? })
    };
    value.as_list()?.iter().map(link).collect()
}
