//! The bus's ids and times as OpenTelemetry's types.

use std::time::{Duration, SystemTime};

use opentelemetry::trace::{SpanId, TraceId, TraceState};

pub(crate) fn time(since_epoch: Duration) -> SystemTime {
    SystemTime::UNIX_EPOCH + since_epoch
}

pub(crate) fn trace_id(id: spanbus::TraceId) -> TraceId {
    id.get().into()
}

pub(crate) fn span_id(id: Option<spanbus::SpanId>) -> SpanId {
    id.map_or(SpanId::INVALID, |id| id.get().into())
}

pub(crate) fn trace_state(header: Option<&str>) -> TraceState {
    header.and_then(|header| header.parse().ok()).unwrap_or_default()
}
