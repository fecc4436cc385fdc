//! A whole span as OpenTelemetry's `SpanData`.

use std::time::{Duration, SystemTime};

use opentelemetry::trace::{
    Event, Link, SpanContext, SpanId, SpanKind, Status, TraceFlags, TraceId, TraceState,
};
use opentelemetry::{InstrumentationScope, KeyValue};
use opentelemetry_sdk::trace::SpanData;
use spanbus::{Outcome, OwnedEvent};
use spanbus_genai::keys;
use spanbus_sink::WholeSpan;

use crate::attributes::{self, flatten};
use crate::names;

const OUTCOME: &str = "spanbus.outcome";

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

/// The span with no attributes but its outcome's, and no events but its exception.
pub(crate) fn bare(span: &WholeSpan, scope: &InstrumentationScope) -> SpanData {
    let event = span.event();
    let context = |trace, span, state| {
        SpanContext::new(trace_id(trace), span_id(Some(span)), TraceFlags::SAMPLED, false, trace_state(state))
    };
    let mut data = SpanData {
        span_context: context(event.trace_id(), span.span_id(), event.trace_state()),
        parent_span_id: span_id(event.parent_span_id()),
        parent_span_is_remote: event.has_remote_parent(),
        span_kind: match event.kind() {
            Some(spanbus::SpanKind::Server) => SpanKind::Server,
            Some(spanbus::SpanKind::Client) => SpanKind::Client,
            Some(spanbus::SpanKind::Producer) => SpanKind::Producer,
            Some(spanbus::SpanKind::Consumer) => SpanKind::Consumer,
            _ => SpanKind::Internal,
        },
        name: names::shared(event.name()),
        start_time: time(span.start_time()),
        end_time: time(span.end_time()),
        attributes: Vec::with_capacity(
            event.context().len()
                + event.payload().iter().map(|(_, value)| attributes::count(value)).sum::<usize>(),
        ),
        dropped_attributes_count: 0,
        events: Default::default(),
        links: Default::default(),
        status: Status::Unset,
        instrumentation_scope: scope.clone(),
    };
    data.links.links = event
        .links()
        .iter()
        .map(|link| Link::with_context(context(link.trace_id, link.span_id, None)))
        .collect();
    data.events.dropped_count = event.dropped_events();
    if event.outcome() != Some(Outcome::Ok) {
        data.attributes.push(KeyValue::new(OUTCOME, event.outcome().map_or("unfinished", Outcome::as_str)));
    }
    if let Some(error) = event.error() {
        let (name, message) = (error.name().to_owned(), error.message().to_owned());
        data.status = Status::error(message.clone());
        data.attributes.push(KeyValue::new(keys::ERROR_TYPE.to_string(), name.clone()));
        let details =
            vec![KeyValue::new("exception.type", name), KeyValue::new("exception.message", message)];
        data.events.events.push(Event::new("exception", data.end_time, details, 0));
    }
    data
}

/// Says whether a field is to be left out.
pub(crate) type Omits = fn(&str, &spanbus::Value) -> bool;

/// The span with its fields and point events.
pub(crate) fn whole(
    span: &WholeSpan,
    scope: &InstrumentationScope,
    from_span: Omits,
    from_events: Omits,
) -> SpanData {
    let (mut data, event) = (bare(span, scope), span.event());
    let is_ours = |key: &str| event.error().is_some() && key == keys::ERROR_TYPE.as_str();
    for (key, value) in
        attributes::fields(event).filter(|(key, value)| !is_ours(key) && !from_span(key, value))
    {
        flatten(key, value, &mut data.attributes);
    }
    let point = |point: &OwnedEvent| {
        let mut attributes = Vec::new();
        let own_context = |(key, value): &(&spanbus::Text, &spanbus::Value)| {
            point.payload().get(key).is_some() || event.context().get(key) != Some(value)
        };
        for (key, value) in
            attributes::fields(point).filter(own_context).filter(|(key, value)| !from_events(key, value))
        {
            flatten(key, value, &mut attributes);
        }
        Event::new(names::shared(point.name()), time(point.timestamp()), attributes, 0)
    };
    if !span.point_events().is_empty() {
        data.events.events.splice(0..0, span.point_events().iter().map(point));
    }
    data
}
