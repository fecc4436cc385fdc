//! Events as the JSON sink writes them. Ids are small numbers, and times are milliseconds.

use serde_json::{Value, json};

/// A name that would clear the screen, set the window's title, add a line and turn the text around.
pub const HOSTILE: &str = "a\u{1b}[2J\u{1b}]0;t\u{7}\u{9b}1m\r\nb\u{202e}\u{2066}c";

/// A span that took 10 ms and ended well, with `changes` made to its event.
pub fn span(trace: u64, id: u64, changes: Value) -> Value {
    let event = json!({
        "type": "end", "name": "work", "traceId": trace_id(trace), "spanId": span_id(id),
        "timestamp": 1000, "durationMs": 10, "outcome": "ok",
    });
    changed(event, changes)
}

pub fn failed_span(trace: u64, id: u64) -> Value {
    let error = json!({ "name": "Io", "message": "gone", "causes": ["Disk Full"] });
    span(trace, id, json!({ "type": "error", "outcome": "error", "error": error }))
}

/// A span of the first trace. Parent 0 is none.
pub fn timed(name: &str, id: u64, parent: u64, from: u64, to: u64) -> Value {
    let parent = (parent != 0).then(|| span_id(parent));
    span(1, id, json!({ "name": name, "parentSpanId": parent, "timestamp": to, "durationMs": to - from }))
}

/// The event that opened the span which `closing` closes.
pub fn start_of(closing: &Value) -> Value {
    let time = closing["timestamp"].as_u64().unwrap() - closing["durationMs"].as_u64().unwrap();
    let changes =
        json!({ "type": "start", "timestamp": time, "durationMs": null, "outcome": null, "error": null });
    changed(closing.clone(), changes)
}

/// A call in the first trace, with two output tokens.
pub fn model_call(id: u64, parent: u64, input_tokens: u64, cost: Option<f64>) -> Value {
    let mut payload = json!({
        "gen_ai.operation.name": "chat", "gen_ai.request.model": "m1",
        "gen_ai.usage.input_tokens": input_tokens, "gen_ai.usage.output_tokens": 2,
    });
    if let Some(cost) = cost {
        payload["gen_ai.usage.cost"] = cost.into();
    }
    span(1, id, json!({ "parentSpanId": span_id(parent), "payload": payload }))
}

/// Two requests that two layers each report: 27 tokens in and 4 out, for $0.75.
pub fn calls_reported_twice() -> Vec<Value> {
    vec![
        model_call(3, 2, 20, Some(0.25)),
        model_call(2, 1, 20, Some(0.25)),
        // Here only the outer layer knows the cost.
        model_call(5, 4, 7, None),
        model_call(4, 1, 7, Some(0.5)),
    ]
}

/// One trace as two processes logged it: `request` calls `handle`, in which `query` runs.
pub fn logs_of_two_processes() -> [String; 2] {
    let request = timed("request", 1, 0, 100, 200);
    let handle = changed(timed("handle", 2, 1, 110, 190), json!({ "remoteParent": true }));
    let query = timed("query", 3, 2, 120, 150);
    [lines(&[start_of(&request), request]), lines(&[start_of(&handle), start_of(&query), query, handle])]
}

/// A null takes its key out.
pub fn changed(mut event: Value, changes: Value) -> Value {
    let fields = event.as_object_mut().unwrap();
    fields.extend(changes.as_object().unwrap().clone());
    fields.retain(|_, value| !value.is_null());
    event
}

pub fn lines(events: &[Value]) -> String {
    events.iter().map(|event| format!("{event}\n")).collect()
}

/// A log that the real sink wrote: five spans, of which two failed, with a model call and its score.
pub fn stored_log() -> String {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../e2e/workspace/tests/stored/events-1.jsonl");
    std::fs::read_to_string(path).unwrap()
}

pub fn trace_id(number: u64) -> String {
    format!("{number:032x}")
}

pub fn span_id(number: u64) -> String {
    format!("{number:016x}")
}
