//! Seeded events with every field and kind of value, and with lengths at the encodings' edges.

use std::ops::Range;

use fastrand::Rng;
use serde_json::{Map, Value, json};
use spanbus::OwnedEvent;

const LETTERS: [&str; 14] =
    ["a", "Z", " ", ".", "\"", "\\", "\n", "\0", "\u{1f}", "\u{7f}", "é", "漢", "🦀", "\u{2028}"];
/// Where a length gains a byte, in a flat record or in protobuf.
const EDGES: [usize; 3] = [128, 255, 16_384];
/// Few, so that they meet: as a field and in the user context, or as a dotted and as a nested key.
const KEYS: [&str; 7] = ["x", "y", "x.y", "x.y.x", "", "userId", "漢\"\n"];

/// The first fifth of `count` seeds, or all of them if `SPANBUS_ALL_SEEDS` is set, as it is in CI.
pub fn seeds(count: u64) -> Range<u64> {
    if std::env::var_os("SPANBUS_ALL_SEEDS").is_some() { 0..count } else { 0..count / 5 }
}

/// One to four spans of a trace, each as its start, its point events and its closing event.
pub fn events(seed: u64) -> Vec<OwnedEvent> {
    let random = &mut Rng::with_seed(seed);
    let trace_id = format!("{:032x}", random.u128(1..) >> random.u32(..120) | 1);
    let events: Vec<Value> = (0..random.usize(1..5)).flat_map(|_| span(random, &trace_id)).collect();
    events.into_iter().map(|event| serde_json::from_value(event).expect("it is a valid event")).collect()
}

fn span(random: &mut Rng, trace_id: &str) -> Vec<Value> {
    let began = [1_797_000_000_000_000, 0, 1_000][random.usize(..3)] + random.u64(..10_000_000);
    let duration = random.u64(..10_000_000_000) >> random.u32(..34);
    let common = json!({
        "traceId": trace_id,
        "spanId": span_id(random),
        "context": fields(random, 1),
        "traceFlags": ([1, 3][random.usize(..2)]),
    });
    let event = |random: &mut Rng, kind: &str, time: u64| {
        let mut event = common.clone();
        event["type"] = kind.into();
        event["name"] = text(random).into();
        event["timestamp"] = millis(time);
        event["payload"] = fields(random, 3);
        event
    };
    let mut start = event(random, "start", began);
    add_relations(random, &mut start);
    let mut events = vec![start.clone()];
    for _ in 0..random.usize(..3) {
        let time = began + random.u64(..=duration);
        events.push(event(random, "event", time));
    }
    events.push(closing(random, start, began, duration));
    events
}

fn add_relations(random: &mut Rng, start: &mut Value) {
    if random.bool() {
        start["parentSpanId"] = span_id(random).into();
        start["remoteParent"] = random.bool().into();
    }
    if random.bool() {
        start["kind"] = ["internal", "server", "client", "producer", "consumer"][random.usize(..5)].into();
    }
    if random.u8(..4) == 0 {
        start["traceState"] = "a=1,b=2".into();
    }
    let links = [0, 0, 0, 1, 3, 300][random.usize(..6)];
    let link = |_| json!({ "traceId": format!("{:032x}", random.u128(1..)), "spanId": span_id(random) });
    start["links"] = (0..links).map(link).collect();
}

fn closing(random: &mut Rng, mut event: Value, began: u64, duration: u64) -> Value {
    let outcome = ["ok", "ok", "cancelled", "error", "panicked"][random.usize(..5)];
    let has_failed = matches!(outcome, "error" | "panicked");
    event["type"] = if has_failed { "error" } else { "end" }.into();
    event["outcome"] = outcome.into();
    event["timestamp"] = millis(began + duration);
    event["durationMs"] = millis(duration);
    event["payload"] = fields(random, 3);
    event["contentKeys"] =
        event["payload"].as_object().into_iter().flat_map(|fields| fields.keys().take(1).cloned()).collect();
    event["droppedEvents"] = [0, 0, 1, u32::MAX][random.usize(..4)].into();
    if has_failed {
        let causes: Vec<_> = (0..random.usize(..3)).map(|_| text(random)).collect();
        event["error"] = json!({ "name": text(random), "message": text(random), "causes": causes });
    }
    if outcome == "panicked" {
        event["error"]["location"] = "src/main.rs:1:2".into();
        event["error"]["stack"] = format!("0: {}", text(random)).into();
    }
    event
}

fn millis(micros: u64) -> Value {
    (micros as f64 / 1000.0).into()
}

fn span_id(random: &mut Rng) -> String {
    format!("{:016x}", random.u64(1..) >> random.u32(..24) | 1)
}

fn text(random: &mut Rng) -> String {
    let mut text: String = (0..random.usize(..20)).map(|_| LETTERS[random.usize(..LETTERS.len())]).collect();
    if random.u8(..8) == 0 {
        let length = EDGES[random.usize(..EDGES.len())] + 2 - random.usize(..24);
        text.insert_str(0, &"t".repeat(length.saturating_sub(text.len())));
    }
    text
}

fn fields(random: &mut Rng, depth: u32) -> Value {
    let mut fields = Map::new();
    for _ in 0..random.usize(..5) {
        let key = if random.u8(..4) == 0 { text(random) } else { KEYS[random.usize(..KEYS.len())].into() };
        // Longer keys would be too many bytes to flatten, which has a test of its own.
        fields.insert(key.chars().take(260).collect(), value(random, depth));
    }
    fields.into()
}

fn value(random: &mut Rng, depth: u32) -> Value {
    match random.u8(..if depth == 0 { 8 } else { 12 }) {
        8 | 9 => fields(random, depth - 1),
        10 => (0..random.usize(..4)).map(|_| value(random, depth - 1)).collect(),
        11 => {
            let kind = random.u8(..5);
            (0..[1, 3, 70][random.usize(..3)]).map(|_| scalar(random, kind)).collect()
        }
        kind => scalar(random, kind),
    }
}

fn scalar(random: &mut Rng, kind: u8) -> Value {
    match kind {
        0 => random.bool().into(),
        1 => (random.i64(..) >> random.u32(..64)).into(),
        2 => [0.0, -0.0, 0.1 + 0.2, 1e21, 5e-324, f64::MAX, random.f64()][random.usize(..7)].into(),
        3 | 4 => text(random).into(),
        5 => [json!(u64::MAX), json!(i64::MIN), json!(0)][random.usize(..3)].clone(),
        6 => json!({ "type": "string", "length": random.u32(..) }),
        _ => Value::Null,
    }
}
