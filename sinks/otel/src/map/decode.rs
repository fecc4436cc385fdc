//! Our own protobuf as the SDK's types, for the exporters and processors that take those.

use std::time::Duration;

use opentelemetry::trace::{Event, Link, SpanContext, SpanId, SpanKind, Status, TraceFlags, TraceId};
use opentelemetry::{InstrumentationScope, KeyValue, Value};
use opentelemetry_proto::tonic::common::v1 as common;
use opentelemetry_proto::tonic::common::v1::any_value::Value as Any;
use opentelemetry_proto::tonic::trace::v1 as trace;
use opentelemetry_sdk::trace::SpanData;
use prost::{DecodeError, Message};

use super::ids::{time, trace_state};
use super::span::IS_REMOTE;
use super::values::array;
use crate::proto::all_bytes;
use crate::proto::attributes::Scalar;
use crate::proto::envelope::RECORD;

/// The spans in `records`.
pub(crate) fn spans(records: &[u8], scope: &InstrumentationScope) -> Result<Vec<SpanData>, DecodeError> {
    all_bytes(records, RECORD).map(|bytes| Ok(span(trace::Span::decode(bytes)?, scope))).collect()
}

fn span(span: trace::Span, scope: &InstrumentationScope) -> SpanData {
    let at = |nanoseconds| time(Duration::from_nanos(nanoseconds));
    let status = span.status.filter(|status| status.code() == trace::status::StatusCode::Error);
    let mut data = SpanData {
        span_context: context(&span.trace_id, &span.span_id, span.flags, &span.trace_state),
        parent_span_id: span_id(&span.parent_span_id),
        parent_span_is_remote: span.flags & IS_REMOTE != 0,
        span_kind: match trace::span::SpanKind::try_from(span.kind) {
            Ok(trace::span::SpanKind::Server) => SpanKind::Server,
            Ok(trace::span::SpanKind::Client) => SpanKind::Client,
            Ok(trace::span::SpanKind::Producer) => SpanKind::Producer,
            Ok(trace::span::SpanKind::Consumer) => SpanKind::Consumer,
            _ => SpanKind::Internal,
        },
        name: span.name.into(),
        start_time: at(span.start_time_unix_nano),
        end_time: at(span.end_time_unix_nano),
        attributes: attributes(span.attributes),
        dropped_attributes_count: span.dropped_attributes_count,
        events: Default::default(),
        links: Default::default(),
        status: status.map_or(Status::Unset, |status| Status::error(status.message)),
        instrumentation_scope: scope.clone(),
    };
    for event in span.events {
        let (time, dropped) = (at(event.time_unix_nano), event.dropped_attributes_count);
        data.events.events.push(Event::new(event.name, time, attributes(event.attributes), dropped));
    }
    for link in span.links {
        data.links.links.push(Link::with_context(context(&link.trace_id, &link.span_id, link.flags, "")));
    }
    data.events.dropped_count = span.dropped_events_count;
    data.links.dropped_count = span.dropped_links_count;
    data
}

fn context(trace_id: &[u8], own_id: &[u8], flags: u32, state: &str) -> SpanContext {
    let trace_id = TraceId::from_bytes(trace_id.try_into().unwrap_or_default());
    let state = trace_state(Some(state).filter(|state| !state.is_empty()));
    SpanContext::new(trace_id, span_id(own_id), TraceFlags::new(flags as u8), false, state)
}

fn span_id(bytes: &[u8]) -> SpanId {
    SpanId::from_bytes(bytes.try_into().unwrap_or_default())
}

fn attributes(all: Vec<common::KeyValue>) -> Vec<KeyValue> {
    all.into_iter().filter_map(|one| Some(KeyValue::new(one.key, value(one.value?.value?)?))).collect()
}

fn value(any: Any) -> Option<Value> {
    match any {
        Any::StringValue(text) => Some(text.into()),
        Any::BoolValue(flag) => Some(flag.into()),
        Any::IntValue(number) => Some(number.into()),
        Any::DoubleValue(number) => Some(number.into()),
        Any::ArrayValue(items) => Some(Value::Array(array(items.values.iter().filter_map(scalar)))),
        _ => None,
    }
}

fn scalar(item: &common::AnyValue) -> Option<Scalar<'_>> {
    match item.value.as_ref()? {
        Any::StringValue(text) => Some(Scalar::Text(text.as_bytes())),
        Any::BoolValue(flag) => Some(Scalar::Bool(*flag)),
        Any::IntValue(number) => Some(Scalar::Int(*number)),
        Any::DoubleValue(number) => Some(Scalar::Float(*number)),
        _ => None,
    }
}
