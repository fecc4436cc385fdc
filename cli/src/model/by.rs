//! What spans are grouped by.

use std::borrow::Cow;

use spanbus::{OwnedEvent, Value};
use spanbus_genai::keys;

use super::{Score, Span, Trace};
use crate::time;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct By {
    /// The word that the user gave, for the heading.
    pub(crate) name: String,
    pub(crate) field: Field,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Field {
    Operation,
    /// Of a model call: the model that answered, or else the one that was asked for.
    Model,
    /// Under any of the context keys that the backends take for the user.
    User,
    Outcome,
    /// The error's name.
    Error,
    Kind,
    Trace,
    /// The span's own `session.id`, or else its trace's session.
    Session,
    /// When the span started, in UTC.
    Day,
    Hour,
    /// Of the program that logged the span.
    Service,
    Version,
    Environment,
    Payload(String),
    Context(String),
    PayloadOrContext(String),
}

/// The event's own fields also go by their names in the log.
const WORDS: [(&str, Field); 15] = [
    ("operation", Field::Operation),
    ("name", Field::Operation),
    ("model", Field::Model),
    ("user", Field::User),
    ("outcome", Field::Outcome),
    ("error", Field::Error),
    ("kind", Field::Kind),
    ("trace", Field::Trace),
    ("traceId", Field::Trace),
    ("session", Field::Session),
    ("day", Field::Day),
    ("hour", Field::Hour),
    ("service", Field::Service),
    ("version", Field::Version),
    ("environment", Field::Environment),
];

impl By {
    pub(crate) fn parse(name: &str) -> Result<Self, String> {
        let field = if let Some((_, field)) = WORDS.into_iter().find(|(word, _)| *word == name) {
            field
        } else if let Some(key) = name.strip_prefix("payload.") {
            Field::Payload(key.into())
        } else if let Some(key) = name.strip_prefix("context.") {
            Field::Context(key.into())
        } else if name.is_empty() {
            return Err("name a field, such as model or user".into());
        } else {
            Field::PayloadOrContext(name.into())
        };
        Ok(Self { name: name.into(), field })
    }
}

impl Field {
    /// The value of a field that a [`Span`] does not keep unless it is asked to.
    pub(super) fn in_event(&self, event: &OwnedEvent) -> Option<String> {
        match self {
            Self::User => spanbus_sink::user_id(event.context()),
            Self::Session => label_in(event, &keys::SESSION_ID),
            Self::Error => Some(event.error()?.name().to_owned()),
            Self::Kind => Some(event.kind()?.as_str().to_owned()),
            Self::Service => Some(event.service()?.name.to_string()),
            Self::Version => event.service()?.version.as_deref().map(String::from),
            Self::Environment => event.service()?.environment.as_deref().map(String::from),
            Self::Payload(key) => label(event.payload().get(key)?),
            Self::Context(key) => label(event.context().get(key)?),
            Self::PayloadOrContext(key) => label_in(event, key),
            _ => None,
        }
    }

    pub(super) fn of_span<'a>(&self, trace: &'a Trace, span: &'a Span) -> Option<Cow<'a, str>> {
        match self {
            Self::Operation => Some(Cow::Borrowed(&span.name)),
            Self::Model => Some(span.call.as_ref()?.model_name().into()),
            Self::Outcome => Some(span.outcome?.as_str().into()),
            Self::Session if span.label.is_none() => self.of_trace(trace, span.start),
            Self::Trace | Self::Day | Self::Hour => self.of_trace(trace, span.start),
            _ => span.label.as_deref().map(Cow::from),
        }
    }

    /// A score is in its span's group, whenever it was given. If that has none, it is in its trace's.
    pub(super) fn of_score<'a>(&self, trace: &'a Trace, score: &Score) -> Option<Cow<'a, str>> {
        let span = score.span_id.and_then(|id| trace.place_of(id)).map(|place| &trace.spans()[place]);
        span.and_then(|span| self.of_span(trace, span)).or_else(|| self.of_trace(trace, trace.start()))
    }

    fn of_trace<'a>(&self, trace: &'a Trace, time: u64) -> Option<Cow<'a, str>> {
        match self {
            Self::Trace => Some(trace.id.to_string().into()),
            Self::User => trace.user.as_deref().map(Cow::from),
            Self::Session => trace.session().map(Cow::from),
            Self::Day => Some(time::format(time, "%F").into()),
            Self::Hour => Some(time::format(time, "%FT%H:00Z").into()),
            _ => None,
        }
    }
}

/// The value of `key` in the payload, or else in the context.
pub(super) fn label_in(event: &OwnedEvent, key: &str) -> Option<String> {
    label(event.payload().get(key).or_else(|| event.context().get(key))?)
}

/// Any value as a name: a string as it is, and the rest as compact JSON.
pub(super) fn label(value: &Value) -> Option<String> {
    match value {
        Value::Text(text) => Some(text.to_string()),
        Value::Null => None,
        other => Some(other.to_string()),
    }
}
