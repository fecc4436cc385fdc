//! One call that both the proxy and the program report.
//!
//! The proxy's span is written first, and has the figures from the wire. So the program's span is its *twin*: it loses
//! its own figures, and names and links the span where it is counted. Every reader and backend then counts one call.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use spanbus::internal::received::{add_link, edit_payload};
use spanbus::{Event, EventType, Key, OwnedEvent, SpanId, Text, TraceId, Value};
use spanbus_genai::internal::nesting::Usage;
use spanbus_genai::{Kind, keys};

/// An exporter sends a span within seconds of its end.
const MAX_CALLS: usize = 16_384;
/// Two processes read one clock, but not in one way.
const CLOCK_ERROR: Duration = Duration::from_millis(5);

type Ids = (TraceId, SpanId);

/// What tells one model call from another.
struct Call {
    ids: Ids,
    start: Duration,
    response_id: Option<Text>,
    models: [Option<Text>; 2],
    output_tokens: Option<u64>,
    /// Whether it has closed with no count of tokens.
    lacks_usage: bool,
    has_twin: bool,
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
            lacks_usage: Usage::of(event).is_some_and(|usage| usage.spent.input_tokens.is_none()),
            has_twin: false,
        })
    }

    /// Whether the program's `report`, which ended at `end`, is of this call. Without ids to go by, a call has one
    /// twin, and besides only the spans that have that one inside them.
    fn is_reported_by(&self, report: &Self, end: Duration, has_its_twin_inside: bool) -> bool {
        if let (Some(own), Some(reported)) = (&self.response_id, &report.response_id) {
            return own == reported;
        }
        if has_its_twin_inside {
            return true;
        }
        let is_inside = report.start <= self.start + CLOCK_ERROR && self.start <= end + CLOCK_ERROR;
        let mut models = report.models.iter().flatten().peekable();
        let is_alike = match (self.output_tokens, report.output_tokens) {
            (Some(own), Some(reported)) => own == reported,
            _ => {
                models.peek().is_none()
                    || models.any(|model| self.models.iter().flatten().any(|own| own == model))
            }
        };
        !self.has_twin && is_inside && is_alike
    }
}

#[derive(Default)]
pub(super) struct ProxiedCalls {
    /// The newest first.
    latest: VecDeque<Call>,
    /// The program's spans that have yet to come, each with the call whose twin it has inside it.
    around_twins: HashMap<Ids, Ids>,
}

impl ProxiedCalls {
    /// A call is known from its start, since the program may report it before the upstream has closed the stream.
    pub(super) fn note(&mut self, event: &Event<'_>) {
        let Some(call) = Call::of(event) else { return };
        if event.event_type() == EventType::Start {
            self.latest.truncate(MAX_CALLS - 1);
            self.latest.push_front(call);
        } else if let Some(started) = self.latest.iter_mut().find(|started| started.ids == call.ids) {
            *started = Call { has_twin: started.has_twin, ..call };
        }
    }

    /// Is shown each span of the program's as it closes, and marks the twins.
    pub(super) fn mark_twin(&mut self, event: &mut OwnedEvent, span_id: SpanId) {
        let mut inside = self.around_twins.remove(&(event.trace_id(), span_id));
        if let Some(report) = Call::of(event)
            && let Some(call) = self.reported_by(&report, event.timestamp(), inside)
        {
            call.has_twin = true;
            inside = Some(call.ids);
            mark(event, call);
        }
        if let (Some(call), Some(parent)) = (inside, event.parent_span_id()) {
            if self.around_twins.len() >= MAX_CALLS {
                self.around_twins.clear();
            }
            self.around_twins.insert((event.trace_id(), parent), call);
        }
    }

    /// Of the calls that fit: the one whose twin is `inside` the report, or else one in its trace, or else the nearest
    /// in time.
    fn reported_by(&mut self, report: &Call, end: Duration, inside: Option<Ids>) -> Option<&mut Call> {
        let fitting =
            self.latest.iter_mut().filter(|call| call.is_reported_by(report, end, inside == Some(call.ids)));
        fitting.min_by_key(|call| {
            let is_in_another_trace = call.ids.0 != report.ids.0;
            (inside != Some(call.ids), is_in_another_trace, call.start.abs_diff(report.start))
        })
    }
}

/// Figures that the wire lacked are the program's estimates. They stay on its span, and are in no total.
fn mark(twin: &mut OwnedEvent, call: &Call) {
    const FIGURES: [&str; 5] =
        ["gen_ai.usage.", "gen_ai.missing_cost", "llm.token_count.", "llm.usage.", "llm.cost."];
    let (trace_id, span_id) = call.ids;
    edit_payload(twin, |payload| {
        payload.retain(|key, _| call.lacks_usage || !FIGURES.iter().any(|start| key.starts_with(start)));
        payload.insert(keys::COUNTED_IN, &span_id.to_string());
    });
    add_link(twin, trace_id, span_id);
}
