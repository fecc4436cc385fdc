use opentelemetry::logs::{AnyValue, LogRecord};
use opentelemetry::trace::SpanKind;
use opentelemetry::{Key, KeyValue};
use opentelemetry_sdk::logs::{SdkLogRecord, SdkLogger};
use spanbus::{OwnedEvent, Text, Value};
use spanbus_genai::{ContentPlace, Invocation, keys};

use crate::attributes::{self, flatten};

/// What an [`Emitter`](super::Emitter) is called with: one operation, and the ways to report it.
#[derive(Debug)]
pub struct Emission<'a> {
    pub(super) invocation: &'a Invocation,
    /// One event, or those of a batch of evaluation results.
    pub(super) events: &'a [&'a OwnedEvent],
    pub(super) place: ContentPlace,
    pub(super) logger: &'a SdkLogger,
    pub(super) logs: &'a mut Vec<SdkLogRecord>,
    pub(super) draft: Draft,
}

/// The spans that the emitters have asked for.
#[derive(Debug, Default)]
pub(super) struct Draft {
    pub(super) standard: bool,
    pub(super) attributes: Vec<KeyValue>,
    pub(super) others: Vec<(String, SpanKind, Vec<KeyValue>)>,
}

impl<'a> Emission<'a> {
    /// The operation. Its content is empty unless it was captured, and its place is not `None`.
    pub fn invocation(&self) -> &'a Invocation {
        self.invocation
    }

    /// The bus's event: the start, the closing one, or the first evaluation result's.
    pub fn event(&self) -> &'a OwnedEvent {
        self.events[0]
    }

    /// Where the operator wants content.
    pub fn content_place(&self) -> ContentPlace {
        self.place
    }

    /// The operation's captured content, by its conventional keys.
    pub fn content(&self) -> impl Iterator<Item = (&'a Text, &'a Value)> + use<'a> {
        let shown = self.place != ContentPlace::None;
        self.event().payload().iter().filter(move |(key, value)| shown && is_captured(key, value))
    }

    /// The operation's user context and fields, but for content and evaluation results.
    pub fn fields(&self) -> impl Iterator<Item = (&'a Text, &'a Value)> + use<'a> {
        let of_result = self.event().name() == keys::EVALUATION_EVENT;
        let is_result = move |key: &str| {
            of_result && (key.starts_with("gen_ai.evaluation.") || key.starts_with("error."))
        };
        attributes::fields(self.event())
            .filter(move |(key, value)| !is_captured(key, value) && !is_result(key))
    }

    /// [`fields`](Self::fields) as span attributes.
    pub fn attributes(&self) -> Vec<KeyValue> {
        let mut attributes = Vec::new();
        self.fields().for_each(|(key, value)| flatten(key, value, &mut attributes));
        attributes
    }

    /// Sets an attribute on the operation's span. An evaluated span has gone, and gets none.
    pub fn set_attribute(&mut self, attribute: KeyValue) {
        self.draft.attributes.push(attribute);
    }

    /// At an end or error, exports a span with the operation's parent, times and status. Beside the
    /// standard span it has an id of its own; in its place, the operation's.
    pub fn export_span(&mut self, name: impl Into<String>, kind: SpanKind, attributes: Vec<KeyValue>) {
        self.draft.others.push((name.into(), kind, attributes));
    }

    /// Exports a log record that is tied to the operation's span.
    pub fn log(
        &mut self,
        name: &'static str,
        body: Option<AnyValue>,
        attributes: impl IntoIterator<Item = (Key, AnyValue)>,
    ) {
        let mut record = crate::logs::record(self.logger, self.event(), name);
        record.set_event_name(name);
        body.into_iter().for_each(|body| record.set_body(body));
        record.add_attributes(attributes);
        self.logs.push(record);
    }
}

pub(super) fn is_captured(key: &str, value: &Value) -> bool {
    keys::is_content(key) && !matches!(value, Value::Withheld(_))
}
