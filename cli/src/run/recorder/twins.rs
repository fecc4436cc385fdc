//! One call that both the proxy and the program report.
//!
//! The proxy's span is written first, and has the figures from the wire. So the program's span is its *twin*: it loses
//! its own figures, and names and links the span where it is counted. Every reader and backend then counts one call.

use std::collections::VecDeque;
use std::time::Duration;

use spanbus::internal::received::{add_link, edit_payload};
use spanbus::{Event, EventType, Key, OwnedEvent, SpanId, Text, TraceId, Value};
use spanbus_genai::{Kind, keys};

/// An exporter sends a span within seconds of its end.
const MAX_CALLS: usize = 16_384;
/// Two processes read one clock, but not in one way.
const CLOCK_ERROR: Duration = Duration::from_millis(5);

/// What tells one model call from another.
struct Call {
    ids: (TraceId, SpanId),
    start: Duration,
    response_id: Option<Text>,
    models: [Option<Text>; 2],
    output_tokens: Option<u64>,
}

impl Call {
    fn of(event: &Event<'_>) -> Option<Self> {
        Kind::of(event).filter(|kind| kind.is_model_call() && event.event_type() != EventType::Event)?;
        let text = |key: Key| event.payload().get(&key)?.as_str().map(Text::new);
        Some(Self {
            ids: (event.trace_id(), event.span_id()?),
            start: event.timestamp().saturating_sub(event.duration().unwrap_or_default()),
            response_id: text(keys::RESPONSE_ID),
            models: [text(keys::REQUEST_MODEL), text(keys::RESPONSE_MODEL)],
            output_tokens: event.payload().get(&keys::OUTPUT_TOKENS).and_then(Value::as_u64),
        })
    }

    /// Whether the program's `report`, which ended at `end`, is of this call.
    fn is_reported_by(&self, report: &Self, end: Duration) -> bool {
        if let (Some(own), Some(reported)) = (&self.response_id, &report.response_id) {
            return own == reported;
        }
        let is_inside = report.start <= self.start + CLOCK_ERROR && self.start <= end + CLOCK_ERROR;
        let has_model =
            report.models.iter().flatten().any(|model| self.models.iter().flatten().any(|own| own == model));
        let is_unnamed = report.models.iter().all(Option::is_none);
        is_inside
            && (has_model
                || is_unnamed
                || (self.output_tokens.is_some() && self.output_tokens == report.output_tokens))
    }
}

/// The latest calls through the proxy, the newest first.
#[derive(Default)]
pub(super) struct ProxiedCalls(VecDeque<Call>);

impl ProxiedCalls {
    /// A call is known from its start, since the program may report it before the upstream has closed the stream.
    pub(super) fn note(&mut self, event: &Event<'_>) {
        let Some(call) = Call::of(event) else { return };
        if event.event_type() == EventType::Start {
            self.0.truncate(MAX_CALLS - 1);
            self.0.push_front(call);
        } else if let Some(started) = self.0.iter_mut().find(|started| started.ids == call.ids) {
            *started = call;
        }
    }

    /// Marks the program's `event` if it is the twin of one of these, and says whether it is.
    pub(super) fn claim(&self, event: &mut OwnedEvent) -> bool {
        let Some(report) = Call::of(event) else { return false };
        let candidates = self.0.iter().filter(|call| call.is_reported_by(&report, event.timestamp()));
        let Some(call) =
            candidates.min_by_key(|call| (call.ids.0 != report.ids.0, call.start.abs_diff(report.start)))
        else {
            return false;
        };
        let (trace_id, span_id) = call.ids;
        edit_payload(event, |payload| {
            let is_figure = |key: &str| {
                ["gen_ai.usage.", "llm.token_count.", "llm.usage.", "llm.cost."]
                    .iter()
                    .any(|start| key.starts_with(start))
            };
            payload.retain(|key, _| !is_figure(key) && key != keys::MISSING_COST.as_str());
            payload.insert(keys::COUNTED_IN, &span_id.to_string());
        });
        add_link(event, trace_id, span_id);
        true
    }
}
