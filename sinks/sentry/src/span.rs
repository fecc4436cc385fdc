//! One span, in Sentry's terms.

use std::time::{Duration, SystemTime};

use sentry::protocol::{Map, Span, SpanId, SpanStatus, TraceContext, TraceId, Value};
use spanbus::{Outcome, OwnedEvent, SpanKind};
use spanbus_genai::{Invocation, Kind, keys};
use spanbus_sink::WholeSpan;

use crate::fit;

/// The field in which `spanbus-tower` leaves the dynamic sampling context that a caller sent.
pub(crate) const CALLERS_SAMPLING_CONTEXT: &str = "sentry.dsc";

/// Two such spans fit in a transaction.
const MAX_DATA_BYTES: usize = 400 << 10;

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

pub(crate) fn convert(whole: &WholeSpan) -> Span {
    let event = whole.event();
    let mut data = fit::data(event.context().iter().chain(event.payload().iter()), MAX_DATA_BYTES);
    data.remove(CALLERS_SAMPLING_CONTEXT);
    let is_http = event.payload().get("http.request.method").is_some();
    let (op, name) = match (Invocation::read(event), event.kind()) {
        (Some(call), _) => {
            add_for_ai_views(&call, &mut data);
            (
                format!("gen_ai.{}", if call.kind() == Kind::Llm { "chat" } else { &call.operation_name }),
                call.conventional_name().to_string(),
            )
        }
        (None, Some(SpanKind::Server)) if is_http => ("http.server".into(), event.name().into()),
        (None, Some(SpanKind::Client)) if is_http => ("http.client".into(), event.name().into()),
        (None, _) => (event.name().into(), event.name().into()),
    };
    if whole.is_unfinished() {
        data.insert("spanbus.outcome".into(), "unfinished".into());
    }
    Span {
        span_id: span_id(whole.span_id()),
        trace_id: trace_id(event.trace_id()),
        parent_span_id: event.parent_span_id().map(span_id),
        op: Some(fit::line(&op, 128)),
        description: Some(fit::line(&name, 200)),
        start_timestamp: time(whole.start_time()),
        timestamp: Some(time(whole.end_time())),
        status: Some(status(event)),
        data,
        ..crate::blank::span()
    }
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
