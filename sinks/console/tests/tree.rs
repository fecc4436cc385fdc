//! What the console prints.

use serde_json::json;
use spanbus::{OwnedEvent, Subscriber};
use spanbus_console::ConsoleSink;
use spanbus_sink::conformance::{self, Memory};

/// The start and the closing event of span `id`, with `more` merged into the latter.
fn span(
    id: u64,
    parent: u64,
    name: &str,
    (from, to): (u64, u64),
    more: serde_json::Value,
) -> [OwnedEvent; 2] {
    let mut event = json!({
        "type": "start", "name": name, "traceId": format!("{:032x}", 1), "spanId": format!("{id:016x}"), "timestamp": from,
        "parentSpanId": (parent > 0).then(|| format!("{parent:016x}")), "context": { "userId": "ada" },
    });
    let start = serde_json::from_value(event.clone()).unwrap();
    for changes in [json!({ "type": "end", "outcome": "ok", "timestamp": to, "durationMs": to - from }), more]
    {
        event.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    }
    [start, serde_json::from_value(event).unwrap()]
}

fn printed(style: impl FnOnce(ConsoleSink) -> ConsoleSink, events: &[&OwnedEvent]) -> String {
    let memory = Memory::default();
    let sink = style(ConsoleSink::writer(memory.clone())).build();
    events.iter().for_each(|event| sink.on_event(event));
    drop(sink);
    memory.text()
}

#[test]
fn the_sink_conforms() {
    conformance::check(|| {
        let memory = Memory::default();
        (ConsoleSink::writer(memory.clone()).build(), move || memory.text())
    });
}

#[test]
fn a_trace_is_a_tree_with_bars_times_outcomes_and_fields() {
    let failure =
        json!({ "type": "error", "outcome": "error", "error": { "name": "Io", "message": "gone" } });
    let root = span(
        1,
        0,
        "root",
        (0, 1000),
        json!({ "payload": { "more": 1234567, "note": "two words", "prompt": { "type": "string", "length": 9 } } }),
    );
    let [tick, _] = span(1, 0, "tick", (0, 0), json!({}));
    let mut tick = serde_json::to_value(tick).unwrap();
    (tick["type"], tick["timestamp"]) = (json!("event"), json!(200));
    let tick = serde_json::from_value(tick).unwrap();
    let (load, read) =
        (span(2, 1, "読込", (0, 500), failure.clone()), span(3, 2, "read", (100, 400), failure));
    let wait =
        span(4, 1, "wait", (500, 1000), json!({ "outcome": "cancelled", "context": { "userId": "bo" } }));
    let events =
        [&root[0], &tick, &tick, &load[0], &read[0], &read[1], &load[1], &wait[0], &wait[1], &root[1]];
    let expected = "\
trace 00000000000000000000000000000001  userId=ada
root       ██████████   1.00 s  more=1234567 note=\"two words\" …
· tick ×2    ·
├ 読込     █████        500 ms  error
│ └ read    ███         300 ms  error
│   ✗ Io: gone
└ wait          █████   500 ms  cancelled  userId=bo

";
    assert_eq!(printed(|sink| sink.width(80), &events), expected);
}

#[test]
fn the_only_control_sequences_are_our_own_colours() {
    const ODD: &str = "\u{1b}[2J\r\n\u{9b}\u{202e}";
    let more = json!({ "type": "error", "outcome": "error", "error": { "name": ODD, "message": ODD }, "payload": { ODD: [ODD], "k": ODD } });
    let events = span(1, 0, ODD, (0, 1), more);
    let plain = printed(|sink| sink.width(400), &events.each_ref());
    assert_eq!(plain.lines().count(), 4);
    assert!(
        !plain.contains(['\u{1b}', '\r', '\u{9b}', '\u{202e}'])
            && plain.contains(r"\u{1b}[2J\r\n\u{9b}\u{202e}")
    );
    let coloured = printed(|sink| sink.color(true), &events.each_ref());
    assert!(coloured.contains("\u{1b}[31m✗") && !coloured.contains("\u{1b}[2J"));
}

#[test]
fn deep_nesting_keeps_lines_short() {
    let spans: Vec<_> = (1..5000).map(|id| span(id, id - 1, "level", (0, 1), json!({}))).collect();
    let events: Vec<_> =
        spans.iter().map(|span| &span[0]).chain(spans.iter().rev().map(|span| &span[1])).collect();
    let printed = printed(|sink| sink, &events);
    assert!(printed.lines().all(|line| line.chars().count() < 120) && printed.contains("(4998) level"));
}

#[test]
fn model_calls_show_model_tokens_and_first_token_with_totals_for_the_trace() {
    let call = |id, input: u64| {
        let payload = json!({
            "gen_ai.operation.name": "chat", "gen_ai.request.model": "m1", "gen_ai.usage.input_tokens": input,
            "gen_ai.usage.output_tokens": 2, "gen_ai.usage.cost": 0.25, "gen_ai.time_to_first_token_ms": 120,
        });
        span(id, 1, "ask", (0, 500), json!({ "payload": payload }))
    };
    let agent = span(
        1,
        0,
        "agent",
        (0, 500),
        json!({ "payload": { "gen_ai.operation.name": "invoke_agent", "gen_ai.usage.input_tokens": 30 } }),
    );
    let (first, second) = (call(2, 10), call(3, 20));
    let printed = printed(|sink| sink, &[&agent[0], &first[0], &first[1], &second[0], &second[1], &agent[1]]);
    assert!(
        printed.contains("1  tokens=30→4 $0.5000 userId=ada\n")
            && printed.contains("500 ms  m1 tokens=20→2 $0.2500 ttft=120ms\n"),
        "{printed}"
    );
}

#[test]
fn a_failure_under_a_root_that_stays_open_is_printed_with_its_causes_and_no_flush() {
    let error = json!({ "name": "Save", "message": "cannot save", "causes": ["disk\u{1b}[2J full"] });
    let failure = json!({ "type": "error", "outcome": "error", "error": error });
    let root = span(1, 0, "server", (0, 9), json!({}));
    let (outer, inner) = (span(2, 1, "outer", (1, 4), failure.clone()), span(3, 2, "inner", (2, 3), failure));
    let memory = Memory::default();
    let sink = ConsoleSink::writer(memory.clone()).build();
    [&root[0], &outer[0], &inner[0], &inner[1], &outer[1]].iter().for_each(|event| sink.on_event(event));
    spanbus_loopback::wait_until(|| !memory.text().is_empty());
    let text = memory.text();
    assert!(text.starts_with("✗ inner: Save: cannot save: disk") && text.ends_with("still open\n"), "{text}");
    assert!(text.lines().count() == 1 && !text.contains('\u{1b}'), "{text}");
}

#[test]
fn a_model_call_that_two_layers_report_counts_once_in_the_total() {
    let call = |input: u64| json!({ "payload": { "gen_ai.operation.name": "chat", "gen_ai.usage.input_tokens": input, "gen_ai.usage.output_tokens": 1 } });
    let root = span(1, 0, "agent", (0, 9), json!({}));
    let (outer, inner) = (span(2, 1, "chat", (1, 4), call(700)), span(3, 2, "chat", (2, 3), call(700)));
    let second = span(4, 1, "chat", (5, 6), call(11));
    let events = [&root[0], &outer[0], &inner[0], &inner[1], &outer[1], &second[0], &second[1], &root[1]];
    let text = printed(|sink| sink, &events);
    assert!(text.contains("711") && !text.contains("1411") && !text.contains("1,411"), "{text}");
}

#[test]
fn a_warning_or_an_error_never_hides_behind_another_line_of_its_name() {
    let [start, end] = span(1, 0, "job", (0, 1000), json!({}));
    let long = "the ledger is out of balance by more than the day's takings";
    let lines = [
        ("INFO", "a"),
        ("INFO", "b"),
        ("ERROR", long),
        ("warning", "slow"),
        ("warning", "slow"),
        ("WARN", "late"),
    ];
    let points = lines.map(|(level, message)| {
        let line = json!({ "type": "event", "outcome": null, "payload": { "level": level, "message": message, "n": 1 } });
        span(1, 0, "app::jobs", (0, 0), line)[1].clone()
    });
    let events: Vec<_> = [&start].into_iter().chain(&points).chain([&end]).collect();
    let text = printed(|sink| sink.width(60), &events);
    let squeezed: Vec<_> =
        text.lines().skip(2).map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
    let error = format!("· app::jobs · ERROR {long} n=1");
    let expected = [
        "· app::jobs ×2 · INFO a n=1",
        &error,
        "· app::jobs ×2 · WARN slow n=1",
        "· app::jobs · WARN late n=1",
        "",
    ];
    assert_eq!(squeezed, expected);
}
