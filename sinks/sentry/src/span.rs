//! One span, in Sentry's terms.

use std::time::{Duration, SystemTime};

use sentry::protocol::{Map, Span, SpanId, SpanStatus, TraceContext, TraceId, Value};
use serde_json::json;
use spanbus::{Outcome, OwnedEvent, SpanKind};
use spanbus_genai::{Invocation, Kind, keys};
use spanbus_sink::WholeSpan;

use crate::fit;

/// The field in which `spanbus-tower` leaves the dynamic sampling context that a caller sent.
pub(crate) const CALLERS_SAMPLING_CONTEXT: &str = "sentry.dsc";

/// The attribute in which Sentry keeps a span's links.
pub(crate) const LINKS: &str = "sentry.links";

/// Two such spans fit in a transaction.
const MAX_DATA_BYTES: usize = 380 << 10;

/// Each HTTP status from its own number up to the next.
const HTTP_STATUSES: [(u64, SpanStatus); 12] = [
    (400, SpanStatus::InvalidArgument),
    (401, SpanStatus::Unauthenticated),
    (402, SpanStatus::InvalidArgument),
    (403, SpanStatus::PermissionDenied),
    (404, SpanStatus::NotFound),
    (405, SpanStatus::InvalidArgument),
    (429, SpanStatus::ResourceExhausted),
    (500, SpanStatus::InternalError),
    (501, SpanStatus::Unimplemented),
    (502, SpanStatus::Unavailable),
    (504, SpanStatus::DeadlineExceeded),
    (505, SpanStatus::InternalError),
];

pub(crate) fn time(since_epoch: Duration) -> SystemTime {
    SystemTime::UNIX_EPOCH + since_epoch
}

pub(crate) fn trace_id(id: spanbus::TraceId) -> TraceId {
    id.get().to_be_bytes().into()
}

pub(crate) fn span_id(id: spanbus::SpanId) -> SpanId {
    id.get().to_be_bytes().into()
}

pub(crate) fn http_status(event: &OwnedEvent) -> Option<u64> {
    event.payload().get("http.response.status_code")?.as_u64()
}

fn status(event: &OwnedEvent) -> SpanStatus {
    let code = http_status(event).unwrap_or(0);
    match event.outcome() {
        Some(Outcome::Ok) => SpanStatus::Ok,
        Some(Outcome::Cancelled) => SpanStatus::Cancelled,
        Some(_) => HTTP_STATUSES
            .iter()
            .rfind(|(least, _)| code >= *least)
            .map_or(SpanStatus::InternalError, |(_, status)| *status),
        None => SpanStatus::UnknownError,
    }
}

/// The `op` and the description.
fn names(event: &OwnedEvent, call: Option<&Invocation>) -> [String; 2] {
    let is_http = event.payload().get("http.request.method").is_some();
    let (op, name) = match (call, event.kind()) {
        (Some(call), _) => (
            format!("gen_ai.{}", if call.kind() == Kind::Llm { "chat" } else { &call.operation_name }),
            call.conventional_name().to_string(),
        ),
        (None, Some(SpanKind::Server)) if is_http => ("http.server".into(), event.name().into()),
        (None, Some(SpanKind::Client)) if is_http => ("http.client".into(), event.name().into()),
        (None, _) => (event.name().into(), event.name().into()),
    };
    [fit::line(&op, 128), fit::line(&name, 200)]
}

pub(crate) fn description(event: &OwnedEvent) -> String {
    let [_, description] = names(event, Invocation::read(event).as_ref());
    description
}

/// The span of a start or a closing event, with no times and no data.
fn outline(event: &OwnedEvent, call: Option<&Invocation>) -> Span {
    let [op, description] = names(event, call);
    Span {
        span_id: event.span_id().map(span_id).unwrap_or_default(),
        trace_id: trace_id(event.trace_id()),
        parent_span_id: event.parent_span_id().map(span_id),
        op: Some(op),
        description: Some(description),
        status: Some(status(event)),
        ..crate::blank::span()
    }
}

pub(crate) fn convert(whole: &WholeSpan) -> Span {
    let (event, call) = (whole.event(), Invocation::read(whole.event()));
    let mut data = fit::data(event.context().iter().chain(event.payload().iter()), MAX_DATA_BYTES);
    data.remove(CALLERS_SAMPLING_CONTEXT);
    if let Some(call) = &call {
        add_for_ai_views(call, &mut data);
    }
    if whole.is_unfinished() {
        data.insert("spanbus.outcome".into(), "unfinished".into());
    }
    if !event.links().is_empty() {
        let link = |link: &spanbus::Link| json!({ "trace_id": link.trace_id, "span_id": link.span_id });
        data.insert(LINKS.into(), event.links().iter().map(link).collect::<Value>().to_string().into());
    }
    // On every span, it would take much of the room that an outage has.
    if event.parent_span_id().is_none() || event.has_remote_parent() || event.error().is_some() {
        add_source(event, &mut data);
    }
    let (start_timestamp, timestamp) = (time(whole.start_time()), Some(time(whole.end_time())));
    Span { start_timestamp, timestamp, data, ..outline(event, call.as_ref()) }
}

pub(crate) fn add_source(event: &OwnedEvent, data: &mut Map<String, Value>) {
    if let Some(source) = event.source() {
        data.entry("code.file.path".into()).or_insert_with(|| fit::line(source.file(), 256).into());
        data.entry("code.line.number".into()).or_insert_with(|| source.line().into());
    }
}

pub(crate) fn trace_context_without_data(event: &OwnedEvent) -> TraceContext {
    trace_context(outline(event, Invocation::read(event).as_ref()))
}

/// Sentry's AI views need both models on a model call, and the total of its tokens.
fn add_for_ai_views(call: &Invocation, data: &mut Map<String, Value>) {
    if let Some(model) = call.model().filter(|_| call.kind().is_model_call()) {
        for key in [keys::REQUEST_MODEL, keys::RESPONSE_MODEL] {
            data.entry(key.to_string()).or_insert_with(|| model.as_str().into());
        }
    }
    if let Some(total) = call.tokens.total() {
        data.insert("gen_ai.usage.total_tokens".into(), total.into());
    }
    if let Some(cost) = call.cost {
        data.insert("gen_ai.cost.total_tokens".into(), cost.into());
    }
}

pub(crate) fn trace_context(span: Span) -> TraceContext {
    let Span { span_id, trace_id, parent_span_id, op, description, status, data, .. } = span;
    TraceContext {
        span_id,
        trace_id,
        parent_span_id,
        op,
        description,
        status,
        data,
        ..TraceContext::default()
    }
}
