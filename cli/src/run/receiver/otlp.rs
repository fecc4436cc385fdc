//! OTLP's spans and log records as events. Each is first written as a log would have it, and then read as one is.

use opentelemetry_proto::tonic::collector::logs::v1::ExportLogsServiceRequest;
use opentelemetry_proto::tonic::collector::trace::v1::{
    ExportTracePartialSuccess, ExportTraceServiceRequest, ExportTraceServiceResponse,
};
use opentelemetry_proto::tonic::common::v1::{AnyValue, KeyValue, any_value};
use opentelemetry_proto::tonic::logs::v1::LogRecord;
use opentelemetry_proto::tonic::resource::v1::Resource;
use opentelemetry_proto::tonic::trace::v1::{Span, SpanFlags, status::StatusCode};
use prost::Message;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value as Json, json};
use spanbus::internal::clock;
use spanbus::{Context, OwnedEvent};
use spanbus_genai::keys;

use super::{Batch, Signal, conventions};
use crate::numbers::millis;

/// By OTLP's numbers, from 1.
const KINDS: [&str; 5] = ["internal", "server", "client", "producer", "consumer"];
/// Each stands for four severity numbers, from 1.
const LEVELS: [&str; 6] = ["trace", "debug", "info", "warn", "error", "fatal"];

/// A longer name of a span's event is a sentence.
const MAX_NAME_BYTES: usize = 48;

type Attributes = Map<String, Json>;

#[derive(Clone, Copy)]
pub(super) enum Format {
    Protobuf,
    Json,
}

impl Format {
    pub(super) fn content_type(self) -> &'static str {
        match self {
            Self::Protobuf => "application/x-protobuf",
            Self::Json => "application/json",
        }
    }

    fn decode<T: Message + Default + DeserializeOwned>(self, body: &[u8]) -> Result<T, String> {
        match self {
            Self::Protobuf => {
                T::decode(body).map_err(|error| format!("the body is not OTLP in protobuf: {error}"))
            }
            Self::Json => {
                serde_json::from_slice(body).map_err(|error| format!("the body is not OTLP in JSON: {error}"))
            }
        }
    }
}

/// The body of a success, which says what was `rejected`.
pub(super) fn answer(format: Format, signal: Signal, rejected: &[String]) -> Vec<u8> {
    let count = rejected.len() as i64;
    match (format, rejected.first()) {
        (Format::Protobuf, None) => Vec::new(),
        (Format::Json, None) => b"{}".into(),
        // The answer for logs has the same fields.
        (Format::Protobuf, Some(fault)) => {
            let partial_success =
                Some(ExportTracePartialSuccess { rejected_spans: count, error_message: fault.clone() });
            ExportTraceServiceResponse { partial_success }.encode_to_vec()
        }
        (Format::Json, Some(fault)) => {
            let key = if signal == Signal::Logs { "rejectedLogRecords" } else { "rejectedSpans" };
            json!({ "partialSuccess": { key: count.to_string(), "errorMessage": fault } }).to_string().into()
        }
    }
}

pub(super) fn read_traces(format: Format, body: &[u8]) -> Result<Batch, String> {
    let mut batch = Batch::default();
    for spans in format.decode::<ExportTraceServiceRequest>(body)?.resource_spans {
        let service = service(spans.resource);
        for span in spans.scope_spans.into_iter().flat_map(|scope| scope.spans) {
            batch.add(span_events(span), &service);
        }
    }
    // Spans come as they end, and a log has a parent's start before its child's.
    batch.events.sort_by_key(OwnedEvent::timestamp);
    Ok(batch)
}

/// A record that is in no trace goes in the span of the `run`.
pub(super) fn read_logs(format: Format, body: &[u8], run: &Context) -> Result<Batch, String> {
    let mut batch = Batch::default();
    for logs in format.decode::<ExportLogsServiceRequest>(body)?.resource_logs {
        let service = service(logs.resource);
        for record in logs.scope_logs.into_iter().flat_map(|scope| scope.log_records) {
            batch.add(vec![log_event(record, run)], &service);
        }
    }
    Ok(batch)
}

impl Batch {
    /// Adds all the events of one span or record, or none.
    fn add(&mut self, events: Vec<Json>, service: &Json) {
        let read = |mut event: Json| {
            event["service"] = service.clone();
            serde_json::from_value(event)
        };
        match events.into_iter().map(read).collect::<Result<Vec<OwnedEvent>, _>>() {
            Ok(events) => self.events.extend(events),
            Err(error) => self.rejected.push(error.to_string()),
        }
    }
}

/// Null, if it has only the name that an SDK gives by default.
fn service(resource: Option<Resource>) -> Json {
    let resource = Json::from(attributes(resource.unwrap_or_default().attributes));
    let Some(name) = resource["service.name"].as_str().filter(|name| !name.starts_with("unknown_service"))
    else {
        return Json::Null;
    };
    let environment = resource.get("deployment.environment.name").or(resource.get("deployment.environment"));
    json!({ "name": name, "version": resource["service.version"], "environment": environment })
}

fn span_events(span: Span) -> Vec<Json> {
    let ids = json!({ "traceId": hex(&span.trace_id), "spanId": hex(&span.span_id) });
    let links = span
        .links
        .iter()
        .filter_map(|link| Some(json!({ "traceId": hex(&link.trace_id)?, "spanId": hex(&link.span_id)? })));
    let head = json!({
            "name": span.name,
            "parentSpanId": hex(&span.parent_span_id),
            "remoteParent": span.flags & SpanFlags::ContextIsRemoteMask as u32 != 0,
            "kind": nth(&KINDS, span.kind.saturating_sub(1)),
            "links": links.collect::<Json>(),
            "traceState": Some(&span.trace_state).filter(|state| !state.is_empty()),
    });
    let mut fields = attributes(span.attributes);
    let mut points: Vec<_> = span
        .events
        .into_iter()
        .map(|event| (event.name, event.time_unix_nano, attributes(event.attributes)))
        .collect();

    // Our own sink says so what OTLP has no status for.
    let outcome = fields.remove("spanbus.outcome").unwrap_or_default();
    let (start, end) = (span.start_time_unix_nano, span.end_time_unix_nano.max(span.start_time_unix_nano));
    let mut close = json!({
        "type": "end",
        "outcome": if outcome == "cancelled" { "cancelled" } else { "ok" },
        "timestamp": millis(end / 1000),
        "durationMs": millis(end / 1000 - start / 1000),
    });
    if let Some(status) = span.status.filter(|status| status.code == StatusCode::Error as i32) {
        let exception =
            points.iter().rposition(|(name, ..)| name == "exception").map(|last| points.remove(last).2);
        let error = error(status.message, exception.unwrap_or_default(), &mut fields);
        close["type"] = "error".into();
        close["outcome"] = if outcome == "panicked" { "panicked" } else { "error" }.into();
        close["error"] = error;
    }
    let fields = conventions::of_span(fields);
    let user = &fields["context"];
    let kind =
        fields["payload"].get(keys::OPERATION.as_str()).map(|name| json!({ keys::OPERATION.as_str(): name }));

    let opening =
        json!({ "type": "start", "timestamp": millis(start / 1000), "context": user, "payload": kind });
    let mut events = vec![joined([ids.clone(), head.clone(), opening])];
    for (name, time, mut fields) in points {
        let is_text = fields.contains_key("level") || name.len() > MAX_NAME_BYTES;
        let name = event_name(name, is_text, &mut fields);
        let point = json!({ "type": "event", "name": name, "timestamp": millis(time.max(start) / 1000), "context": user });
        events.push(joined([ids.clone(), conventions::of_event(fields), point]));
    }
    events.push(joined([ids, head, close, fields]));
    events
}

/// What else the exception has goes among the span's `fields`.
fn error(status: String, mut exception: Attributes, fields: &mut Attributes) -> Json {
    let text = |value: Option<Json>| value.filter(Json::is_string);
    let name = text(exception.remove("exception.type")).or_else(|| text(fields.get("error.type").cloned()));
    let message = text(exception.remove("exception.message")).unwrap_or(status.into());
    fields.append(&mut exception);
    json!({ "name": name.unwrap_or("error".into()), "message": message })
}

/// Some tracers put a log line's text in the place of a name. That becomes its `message`, to be searched as one.
fn event_name(given: String, is_text: bool, fields: &mut Attributes) -> String {
    if let Some(Json::String(name)) = fields.remove("event.name") {
        return name;
    }
    if given.is_empty() {
        return "log".into();
    }
    if !is_text {
        return given;
    }
    fields.entry("message").or_insert(given.into());
    "log".into()
}

fn log_event(record: LogRecord, run: &Context) -> Json {
    let mut fields = attributes(record.attributes);
    let is_text = record.event_name.contains(' ');
    let name = event_name(record.event_name, is_text, &mut fields);
    let level = nth(&LEVELS, record.severity_number.saturating_sub(1).div_euclid(4)).map(String::from);
    if let Some(level) = level.or(Some(record.severity_text).filter(|text| !text.is_empty())) {
        fields.insert("level".into(), level.into());
    }
    match json_of(record.body) {
        Json::Null => None,
        message @ Json::String(_) if !name.starts_with("gen_ai.") => fields.insert("message".into(), message),
        // The privacy pass takes this key for content.
        body => fields.insert("body".into(), body),
    };
    let ids = match hex(&record.trace_id) {
        Some(trace_id) => json!({ "traceId": trace_id, "spanId": hex(&record.span_id) }),
        None => json!({ "traceId": run.trace_id(), "spanId": run.span_id() }),
    };
    let time = [record.time_unix_nano, record.observed_time_unix_nano].into_iter().find(|time| *time > 0);
    let micros = time.map_or_else(|| clock::since_epoch().as_micros() as u64, |nanos| nanos / 1000);
    let point = json!({ "type": "event", "name": name, "timestamp": millis(micros) });
    joined([ids, point, conventions::of_event(fields)])
}

/// The fields of all these objects. A later one wins.
fn joined(objects: impl IntoIterator<Item = Json>) -> Json {
    let mut all = Attributes::new();
    for object in objects {
        if let Json::Object(fields) = object {
            all.extend(fields);
        }
    }
    all.into()
}

fn nth(names: &[&'static str], place: i32) -> Option<&'static str> {
    names.get(usize::try_from(place).ok()?).copied()
}

/// `None` for an id that is empty or all zeros, as OTLP writes "none".
fn hex(id: &[u8]) -> Option<String> {
    id.iter().any(|byte| *byte != 0).then(|| id.iter().map(|byte| format!("{byte:02x}")).collect())
}

fn attributes(pairs: Vec<KeyValue>) -> Attributes {
    pairs.into_iter().map(|pair| (pair.key, json_of(pair.value))).collect()
}

fn json_of(value: Option<AnyValue>) -> Json {
    use any_value::Value::*;

    match value.and_then(|value| value.value) {
        Some(StringValue(text)) => text.into(),
        Some(BoolValue(flag)) => flag.into(),
        Some(IntValue(number)) => number.into(),
        Some(DoubleValue(number)) => number.into(),
        Some(ArrayValue(list)) => list.values.into_iter().map(|item| json_of(Some(item))).collect(),
        Some(KvlistValue(map)) => attributes(map.values).into(),
        Some(BytesValue(bytes)) => json!({ "type": "bytes", "length": bytes.len() }),
        Some(StringValueStrindex(_)) | None => Json::Null,
    }
}
