//! The bytes that we write, held to `opentelemetry-proto`.
//!
//! The expected span is built here from owned events, the slow and plain way, and shares no code with the sink.

use std::collections::BTreeMap;

use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::common::v1::any_value::Value as Any;
use opentelemetry_proto::tonic::common::v1::{AnyValue, ArrayValue, KeyValue};
use opentelemetry_proto::tonic::trace::v1::{Span, Status, span};
use prost::Message;
use serde_json::json;
use spanbus::{EventType, Operation, Outcome, OwnedEvent, SpanKind, Subscriber, Value, payload};
use spanbus_loopback::{Answer, Server, generated};
use spanbus_otel::{OtelSink, Otlp, Protocol};

use crate::{LONG, run, spans_in};

#[derive(Default)]
struct Attributes {
    by_key: BTreeMap<String, Any>,
    displaced: u32,
}

impl Attributes {
    fn put(&mut self, key: &str, value: Any) {
        self.displaced += u32::from(self.by_key.insert(key.to_owned(), value).is_some());
    }

    fn flatten(&mut self, key: &str, value: &Value) {
        match value {
            Value::Null => {}
            Value::Map(fields) if !fields.is_empty() => {
                for (inner, value) in fields.iter() {
                    self.flatten(&format!("{key}.{inner}"), value);
                }
            }
            Value::Withheld(withheld) => {
                self.put(&format!("{key}.type"), text(withheld.type_name()));
                self.put(&format!("{key}.length"), Any::IntValue(withheld.length() as i64));
            }
            other => {
                self.put(key, scalar(other).or_else(|| array(other)).unwrap_or(text(&other.to_string())))
            }
        }
    }

    fn list(self) -> Vec<KeyValue> {
        let pair = |(key, value)| KeyValue {
            key,
            value: Some(AnyValue { value: Some(value) }),
            ..KeyValue::default()
        };
        self.by_key.into_iter().map(pair).collect()
    }
}

fn text(text: &str) -> Any {
    Any::StringValue(text.to_owned())
}

fn array_of(items: impl IntoIterator<Item = Any>) -> Any {
    Any::ArrayValue(ArrayValue {
        values: items.into_iter().map(|item| AnyValue { value: Some(item) }).collect(),
    })
}

fn scalar(value: &Value) -> Option<Any> {
    match value {
        Value::Bool(flag) => Some(Any::BoolValue(*flag)),
        Value::Int(number) => Some(Any::IntValue(*number)),
        Value::Float(number) => Some(Any::DoubleValue(*number)),
        other => other.as_str().map(text),
    }
}

fn array(value: &Value) -> Option<Any> {
    let Value::List(items) = value else { return None };
    let mut items: Vec<Any> = items.iter().map(scalar).collect::<Option<_>>()?;
    if items.iter().any(|item| matches!(item, Any::DoubleValue(_))) {
        for item in &mut items {
            if let Any::IntValue(number) = *item {
                *item = Any::DoubleValue(number as f64);
            }
        }
    }
    let is_uniform =
        items.iter().all(|item| std::mem::discriminant(item) == std::mem::discriminant(&items[0]));
    is_uniform.then(|| array_of(items))
}

fn span_event(name: &str, at: &OwnedEvent, attributes: Attributes) -> span::Event {
    span::Event {
        time_unix_nano: at.timestamp().as_nanos() as u64,
        name: name.to_owned(),
        dropped_attributes_count: attributes.displaced,
        attributes: attributes.list(),
    }
}

fn expected_events(points: &[OwnedEvent], end: &OwnedEvent) -> Vec<span::Event> {
    let mut events = Vec::new();
    for point in points {
        let mut attributes = Attributes::default();
        point.payload().iter().for_each(|(key, value)| attributes.flatten(key, value));
        events.push(span_event(point.name(), point, attributes));
    }
    if let Some(error) = end.error() {
        let mut attributes = Attributes::default();
        attributes.put("exception.type", text(error.name()));
        attributes.put("exception.message", text(error.message()));
        if error.causes().next().is_some() {
            attributes.put("exception.causes", array_of(error.causes().map(text)));
        }
        if let Some(stack) = error.stack() {
            attributes.put("exception.stacktrace", text(stack));
        }
        events.push(span_event("exception", end, attributes));
    }
    events
}

fn expected(events: &[OwnedEvent]) -> Span {
    let [start, points @ .., end] = events else { panic!("not a span") };
    let mut attributes = Attributes::default();
    if let Some(outcome) = end.outcome().filter(|outcome| *outcome != Outcome::Ok) {
        attributes.put("spanbus.outcome", text(outcome.as_str()));
    }
    if let Some(error) = end.error() {
        attributes.put("error.type", text(error.name()));
    }
    let context = end.context().iter().filter(|(key, _)| end.payload().get(key).is_none());
    context.chain(end.payload().iter()).for_each(|(key, value)| attributes.flatten(key, value));
    let link = |link: &spanbus::Link| span::Link {
        trace_id: link.trace_id.get().to_be_bytes().into(),
        span_id: link.span_id.get().to_be_bytes().into(),
        flags: 0x101,
        ..span::Link::default()
    };
    let kinds = [SpanKind::Server, SpanKind::Client, SpanKind::Producer, SpanKind::Consumer];
    let trace_flags = serde_json::to_value(end).unwrap()["traceFlags"].as_u64().unwrap_or(3) as u32;
    Span {
        trace_id: end.trace_id().get().to_be_bytes().into(),
        span_id: end.span_id().unwrap().get().to_be_bytes().into(),
        trace_state: end.trace_state().unwrap_or_default().into(),
        parent_span_id: end.parent_span_id().map_or(Vec::new(), |id| id.get().to_be_bytes().into()),
        flags: trace_flags | if end.has_remote_parent() { 0x300 } else { 0x100 },
        name: end.name().into(),
        kind: kinds.iter().position(|kind| end.kind() == Some(*kind)).map_or(1, |index| index as i32 + 2),
        start_time_unix_nano: start.timestamp().as_nanos() as u64,
        end_time_unix_nano: end.timestamp().as_nanos() as u64,
        dropped_attributes_count: attributes.displaced,
        attributes: attributes.list(),
        events: expected_events(points, end),
        dropped_events_count: end.dropped_events(),
        links: end.links().iter().map(link).collect(),
        dropped_links_count: 0,
        status: Some(
            end.error()
                .map_or(Status::default(), |error| Status { message: error.message().into(), code: 2 }),
        ),
    }
}

fn with_sorted_attributes(mut span: Span) -> Span {
    for attributes in span.events.iter_mut().map(|event| &mut event.attributes).chain([&mut span.attributes])
    {
        attributes.sort_by(|one, other| one.key.cmp(&other.key));
    }
    span
}

#[test]
fn generated_spans_are_the_bytes_that_opentelemetry_proto_writes() {
    let server = Server::new(|_, _| Answer::OK);
    let sink = OtelSink::otlp(Otlp::new(server.url())).build().unwrap();
    let events: Vec<_> = generated::seeds(400).flat_map(generated::events).collect();
    events.iter().for_each(|event| sink.on_event(event));
    assert!(sink.shutdown(LONG).wait(LONG));

    for request in server.requests() {
        let decoded = ExportTraceServiceRequest::decode(&request.body[..]).unwrap();
        assert!(decoded.encode_to_vec() == request.body);
    }
    let sent = spans_in(&server.requests()).into_iter().map(with_sorted_attributes);
    let mut sent: BTreeMap<_, _> = sent.map(|span| (span.span_id.clone(), span)).collect();
    for of_span in events.chunk_by(|_, next| next.event_type() != EventType::Start) {
        let expected = expected(of_span);
        assert_eq!(sent.remove(&expected.span_id), Some(expected));
    }
    assert!(sent.is_empty());
}

#[test]
fn json_says_what_protobuf_says() {
    let [protobuf, json] = [Protocol::HttpProtobuf, Protocol::HttpJson].map(|protocol| {
        let server = Server::new(|_, _| Answer::OK);
        let sink = OtelSink::otlp(Otlp::new(server.url()).protocol(protocol)).build().unwrap();
        generated::events(7).iter().for_each(|event| sink.on_event(event));
        assert!(sink.shutdown(LONG).wait(LONG));
        server.requests().remove(0).body
    });
    let spans =
        |request: serde_json::Value| request["resourceSpans"][0]["scopeSpans"][0]["spans"].to_string();
    let expected = json!(ExportTraceServiceRequest::decode(&protobuf[..]).unwrap());
    assert_eq!(spans(serde_json::from_slice(&json).unwrap()), spans(expected));
    assert!(String::from_utf8(json).unwrap().contains(&generated::events(7)[0].trace_id().to_string()));
}

#[test]
fn a_nested_value_with_long_keys_does_not_swell() {
    let leaves: serde_json::Map<_, _> = (0..1000).map(|index| (format!("k{index}"), json!(index))).collect();
    let nested = (0..6).fold(json!(leaves), |inner, _| json!({ "long".repeat(250): inner }));
    let server = Server::new(|_, _| Answer::OK);
    run(OtelSink::otlp(Otlp::new(server.url())), || {
        Operation::new("op").payload(payload! { "tree" => nested }).run(|| ());
    });
    assert!(server.requests()[0].body.len() < 2 * nested.to_string().len());
    assert!(server.text().contains(r#""k10":10"#));
}

#[test]
fn a_dotted_key_and_its_nested_twin_are_one_attribute() {
    let server = Server::new(|_, _| Answer::OK);
    run(OtelSink::otlp(Otlp::new(server.url())), || {
        Operation::new("op").payload(payload! { "x.y" => 1, "x" => json!({ "y": 2 }) }).run(|| ());
    });
    let mut expected = Attributes::default();
    expected.put("x.y", Any::IntValue(2));
    let mut span = spans_in(&server.requests()).remove(0);
    span.attributes.retain(|attribute| !attribute.key.starts_with("code."));
    assert_eq!((span.attributes, span.dropped_attributes_count, span.flags), (expected.list(), 1, 0x103));
}
