//! Reading from a line only what `stats` counts.
//!
//! Building whole events would be most of the command's time. A [`Line`] borrows from the text, and leaves
//! the payload's values and the context unread until a value is wanted. It takes only what the JSON sink writes.
//! Any other line goes to the JSON reader, which says what is wrong with it, or else reads it and has it
//! written again in the usual form. So the reader's rules hold here too.

use std::borrow::Cow;
use std::time::Duration;

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::value::RawValue;
use spanbus::{SpanId, Text, TraceId, Value};
use spanbus_genai::internal::conventions::kind_of_operation;
use spanbus_genai::{Kind, keys};
use spanbus_json::Reader;

use super::by::{By, Field};
use super::raw::{Entries, Str, label, text, whole_number};
use crate::logs::Parser;

/// The reader's bound on a time in milliseconds.
const MAX_MILLIS: f64 = 1.7e13;

/// What one event says to the tally. Times are in microseconds.
#[derive(Debug, PartialEq)]
pub(super) enum Fact {
    Started { span: SpanIds, time: u64 },
    Closed(Closed),
    Point { time: u64 },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct SpanIds {
    pub(super) trace_id: TraceId,
    pub(super) span_id: SpanId,
    pub(super) parent: Option<SpanId>,
}

#[derive(Debug, PartialEq)]
pub(super) struct Closed {
    pub(super) span: SpanIds,
    pub(super) end: u64,
    pub(super) duration: u64,
    pub(super) has_failed: bool,
    /// `None` if the span lacks the field that is grouped by.
    pub(super) group: Option<Text>,
    /// `None` for a plain span.
    pub(super) kind: Option<Kind>,
    /// Only a model call has one, since an agent's figures would repeat those of its calls.
    pub(super) call: Option<Box<ModelCall>>,
}

#[derive(Debug, PartialEq)]
pub(super) struct ModelCall {
    pub(super) input_tokens: Option<u64>,
    pub(super) output_tokens: Option<u64>,
    pub(super) cost: Option<f64>,
    pub(super) response_id: Option<Text>,
    request_model: Option<Text>,
    response_model: Option<Text>,
}

/// Makes a [`Fact`] of each line.
#[derive(Clone, Copy)]
pub(super) struct Facts<'a> {
    pub(super) by: &'a By,
}

impl Parser for Facts<'_> {
    type Event = Fact;

    fn parse(self, text: &str) -> Result<Fact, String> {
        if let Some(line) = Line::borrow(text)
            && line.is_usual()
            && let Some(fact) = line.fact(&self.by.field)
        {
            return Ok(fact);
        }
        let usual = serde_json::to_string(&Reader::parse(text)?).map_err(|error| error.to_string())?;
        let fact = Line::borrow(&usual).and_then(|line| line.fact(&self.by.field));
        fact.ok_or_else(|| "it is a kind of event that `stats` does not know".into())
    }

    fn timestamp(fact: &Fact) -> Duration {
        Duration::from_micros(match fact {
            Fact::Started { time, .. } | Fact::Point { time } => *time,
            Fact::Closed(closed) => closed.end,
        })
    }
}

/// The fields that begin with an underscore are here to have their types checked.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Line<'a> {
    #[serde(rename = "type")]
    event_type: &'a str,
    #[serde(borrow)]
    name: Cow<'a, str>,
    trace_id: &'a str,
    span_id: Option<&'a str>,
    parent_span_id: Option<&'a str>,
    timestamp: f64,
    duration_ms: Option<f64>,
    outcome: Option<&'a str>,
    kind: Option<&'a str>,
    #[serde(borrow)]
    context: Option<&'a RawValue>,
    #[serde(borrow)]
    payload: Option<Entries<'a>>,
    #[serde(borrow)]
    error: Option<&'a RawValue>,
    links: Option<IgnoredAny>,
    #[serde(rename = "remoteParent")]
    _remote_parent: Option<bool>,
    #[serde(borrow, rename = "traceState")]
    _trace_state: Option<Str<'a>>,
    #[serde(rename = "traceFlags")]
    _trace_flags: Option<u64>,
    #[serde(rename = "droppedEvents")]
    _dropped_events: Option<u32>,
}

impl<'a> Line<'a> {
    fn borrow(text: &'a str) -> Option<Self> {
        // serde would take a list for a struct too.
        if text.starts_with('{') { serde_json::from_str(text).ok() } else { None }
    }

    /// Whether the parts that [`fact`](Self::fact) does not check are sure to pass the reader.
    fn is_usual(&self) -> bool {
        self.links.is_none()
            && self.context.is_none_or(|context| context.get().starts_with('{'))
            && (self.error.is_none()
                || (self.error_part("name").is_some() && self.error_part("message").is_some()))
            && matches!(self.kind, None | Some("internal" | "server" | "client" | "producer" | "consumer"))
    }

    fn error_part(&self, key: &str) -> Option<Text> {
        text(Entries::of(self.error).get(key)?)
    }

    fn in_payload(&self, key: &str) -> Option<&'a RawValue> {
        self.payload.as_ref()?.get(key)
    }

    fn in_context(&self, key: &str) -> Option<&'a RawValue> {
        Entries::of(self.context).get(key)
    }

    fn fact(&self, field: &Field) -> Option<Fact> {
        let time = micros(self.timestamp)?;
        let trace_id = self.trace_id.parse().ok()?;
        let span_id = self.span_id.map(str::parse).transpose().ok()?;
        let parent = self.parent_span_id.map(str::parse).transpose().ok()?;
        if self.event_type == "event" {
            return Some(Fact::Point { time });
        }

        let span = SpanIds { trace_id, span_id: span_id?, parent };
        let has_failed = match (self.event_type, self.outcome) {
            ("start", _) => return Some(Fact::Started { span, time }),
            ("end", Some("ok" | "cancelled")) => false,
            ("error", Some("error" | "panicked")) if self.error.is_some() => true,
            _ => return None,
        };
        let kind = self.in_payload(&keys::OPERATION).and_then(text).map(|name| kind_of_operation(&name));
        let call = kind.filter(|kind| kind.is_model_call()).map(|_| Box::new(self.model_call()));
        let group = self.group(field, call.as_deref(), has_failed);
        let duration = micros(self.duration_ms?)?;
        Some(Fact::Closed(Closed { span, end: time, duration, has_failed, group, kind, call }))
    }

    fn model_call(&self) -> ModelCall {
        ModelCall {
            input_tokens: self.in_payload(&keys::INPUT_TOKENS).and_then(whole_number),
            output_tokens: self.in_payload(&keys::OUTPUT_TOKENS).and_then(whole_number),
            cost: self.in_payload(&keys::COST).and_then(|raw| serde_json::from_str(raw.get()).ok()),
            response_id: self.in_payload(&keys::RESPONSE_ID).and_then(text),
            request_model: self.in_payload(&keys::REQUEST_MODEL).and_then(text),
            response_model: self.in_payload(&keys::RESPONSE_MODEL).and_then(text),
        }
    }

    fn group(&self, field: &Field, call: Option<&ModelCall>, has_failed: bool) -> Option<Text> {
        match field {
            Field::Operation => Some(Text::new(&self.name)),
            Field::Model => call?.response_model.as_ref().or(call?.request_model.as_ref()).cloned(),
            Field::User => {
                let context: Value = serde_json::from_str(self.context?.get()).ok()?;
                Some(Text::new(&spanbus_sink::user_id(context.as_map()?)?))
            }
            Field::Outcome => self.outcome.map(Text::new),
            Field::Error => self.error_part("name").filter(|_| has_failed),
            Field::Kind => self.kind.map(Text::new),
            Field::Trace => Some(Text::new(self.trace_id)),
            Field::Payload(key) => label(self.in_payload(key)?),
            Field::Context(key) => label(self.in_context(key)?),
            Field::PayloadOrContext(key) => label(self.in_payload(key).or_else(|| self.in_context(key))?),
        }
    }
}

fn micros(millis: f64) -> Option<u64> {
    (0.0..MAX_MILLIS).contains(&millis).then(|| (millis * 1000.0).round() as u64)
}

#[cfg(test)]
mod tests {
    use serde_json::{Value as Json, json};

    use super::*;

    /// Each field of a line is given each of many values in turn.
    #[test]
    fn a_line_is_taken_or_refused_as_the_json_reader_does() {
        let line = json!({
            "type": "error", "name": "a \"b\"", "traceId": "0af7651916cd43dd8448eb211c80319c",
            "spanId": "459290204e1e4a0e", "parentSpanId": "42f21698ce47c6f9", "remoteParent": true,
            "timestamp": 1797828735027.574, "durationMs": 0.031, "outcome": "panicked", "kind": "client",
            "context": { "userId": 7 }, "error": { "name": "E", "message": "no\n" }, "links": null,
            "payload": { "gen_ai.operation.name": "chat", "gen_ai.usage.input_tokens": 3 },
            "traceState": "a=1", "traceFlags": 1, "droppedEvents": 2,
        });
        let values = json!([
            null, true, -1, 0.5, 1e14, "", "start", "end", "event", "ERROR", "ok", "Server", "459290204E1E4A0E",
            "0000000000000000", [], [{}], ["E", "no"], {}, { "name": "E" }
        ]);
        for by in ["operation", "user", "kind", "error", "outcome"] {
            let facts = Facts { by: &By::parse(by).unwrap() };
            for key in line.as_object().unwrap().keys() {
                for value in values.as_array().unwrap() {
                    let mut changed: Json = line.clone();
                    changed[key] = value.clone();
                    let text = changed.to_string();
                    let by_reader = Reader::parse(&text)
                        .map(|event| facts.parse(&serde_json::to_string(&event).unwrap()).unwrap());
                    assert_eq!(facts.parse(&text), by_reader, "{text}");
                }
            }
        }
    }
}
