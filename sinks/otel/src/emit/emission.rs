//! What an emitter is called with, and where its output waits.

use opentelemetry::logs::{AnyValue, LogRecord};
use opentelemetry::trace::SpanKind;
use opentelemetry::{Key, KeyValue};
use opentelemetry_sdk::logs::SdkLogRecord;
use spanbus::{OwnedEvent, Text, Value};
use spanbus_genai::{ContentPlace, Invocation, Kind};

use super::operation::Operation;
use crate::map::content::Hidden;
use crate::map::logs::LogMaker;
use crate::map::values;
use crate::proto::attributes::Attributes;

/// What an [`Emitter`](super::Emitter) is called with: one operation, and the ways to report it.
#[derive(Debug)]
pub struct Emission<'a> {
    pub(super) operation: &'a Operation<'a>,
    /// The events of a batch of evaluation results, if that is what this is about.
    pub(super) result_events: &'a [OwnedEvent],
    pub(super) output: &'a mut Output,
    pub(super) draft: Draft,
}

/// Buffers that a chain keeps from one emission to the next.
#[derive(Debug)]
pub(super) struct Output {
    /// What the emitters have set on the operation's span.
    pub(super) attributes: Attributes,
    pub(super) log_maker: LogMaker,
    pub(super) logs: Vec<SdkLogRecord>,
    pub(super) logs_are_sent: bool,
}

/// The spans that the emitters have asked for.
#[derive(Debug, Default)]
pub(crate) struct Draft {
    /// `None` for a plain span.
    pub(super) kind: Option<Kind>,
    pub(super) standard: bool,
    /// Whether the content has gone in a log, so that the span need not have it in events too.
    pub(super) has_content_log: bool,
    pub(super) others: Vec<OtherSpan>,
}

#[derive(Debug)]
pub(super) struct OtherSpan {
    pub(super) name: String,
    pub(super) kind: SpanKind,
    pub(super) attributes: Vec<KeyValue>,
}

impl Draft {
    #[inline]
    pub(crate) fn has_spans(&self) -> bool {
        self.standard || !self.others.is_empty()
    }
}

impl<'a> Emission<'a> {
    #[inline]
    pub(super) fn new(
        operation: &'a Operation<'a>,
        result_events: &'a [OwnedEvent],
        output: &'a mut Output,
    ) -> Self {
        output.attributes.clear();
        Self { operation, result_events, output, draft: Draft::default() }
    }

    /// The operation. Its content is empty unless it was captured, and its place is not `None`.
    pub fn invocation(&self) -> &'a Invocation {
        self.operation.invocation()
    }

    /// The bus's event: the start, the closing one, or the first evaluation result's.
    pub fn event(&self) -> &'a OwnedEvent {
        self.operation.event()
    }

    /// Where the operator wants content.
    pub fn content_place(&self) -> ContentPlace {
        self.operation.place
    }

    /// The operation's captured content, by its conventional keys.
    pub fn content(&self) -> impl Iterator<Item = (&'a Text, &'a Value)> + use<'a> {
        let is_shown = self.operation.has_content;
        self.event().payload().iter().filter(move |(key, value)| is_shown && Hidden::Typed.covers(key, value))
    }

    /// The operation's user context and fields, but for content and evaluation results.
    pub fn fields(&self) -> impl Iterator<Item = (&'a Text, &'a Value)> + use<'a> {
        let hidden = self.hidden();
        let is_of_results = !self.result_events.is_empty();
        values::fields(self.event()).filter(move |(key, value)| {
            let is_left_out =
                hidden.covers(key, value) || (is_of_results && is_part_of_a_result(key.as_bytes()));
            !is_left_out
        })
    }

    /// [`fields`](Self::fields) as span attributes.
    pub fn attributes(&self) -> Vec<KeyValue> {
        let event = self.operation.flat;
        let context = event.context().filter(|(key, _)| !event.payload().any(|(own, _)| own == *key));
        let fields = context.chain(event.payload());
        let fields = fields.filter(|(key, _)| self.result_events.is_empty() || !is_part_of_a_result(key));
        values::span_attributes(fields, self.hidden())
    }

    /// Sets an attribute on the operation's span. An evaluated span has gone, and gets none.
    pub fn set_attribute(&mut self, attribute: KeyValue) {
        self.output.attributes.add(&attribute);
    }

    /// At an end or error, exports a span with the operation's parent, times and status. Beside the
    /// standard span it has an id of its own; in its place, the operation's.
    pub fn export_span(&mut self, name: impl Into<String>, kind: SpanKind, attributes: Vec<KeyValue>) {
        self.draft.others.push(OtherSpan { name: name.into(), kind, attributes });
    }

    /// Exports a log record that is tied to the operation's span.
    pub fn log(
        &mut self,
        name: &'static str,
        body: Option<AnyValue>,
        attributes: impl IntoIterator<Item = (Key, AnyValue)>,
    ) {
        let mut record = self.output.log_maker.record(self.event(), name, attributes);
        record.set_event_name(name);
        if let Some(body) = body {
            record.set_body(body);
        }
        self.output.logs.push(record);
    }

    fn hidden(&self) -> Hidden {
        Hidden::among_fields(self.operation.place)
    }
}

fn is_part_of_a_result(key: &[u8]) -> bool {
    key.starts_with(b"gen_ai.evaluation.") || key.starts_with(b"error.")
}
