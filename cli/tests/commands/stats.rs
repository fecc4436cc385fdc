use serde_json::{Value, json};

use crate::events::*;
use crate::folder::{Folder, LOG};

fn stats(events: &[Value], options: &str) -> Value {
    Folder::with_log(events).run(&format!("stats --json {options} {LOG}")).exits_with(0).json()
}

/// One figure of every group, by the group's key.
fn column(report: &Value, figure: &str) -> Value {
    let groups = report["groups"].as_array().unwrap().iter();
    groups.map(|group| (group["key"].as_str().unwrap_or("none"), group[figure].clone())).collect()
}

#[test]
fn json_is_one_object_with_the_totals_and_the_groups() {
    let report =
        stats(&[model_call(2, 1, 20, Some(0.1)), model_call(3, 1, 5, Some(0.2)), failed_span(2, 1)], "");
    let group = json!({
        "key": "work", "count": 3, "errors": 1, "p50Ms": 10.0, "p95Ms": 10.0, "p99Ms": 10.0,
        "totalMs": 30.0, "selfMs": 30.0, "inputTokens": 25, "outputTokens": 4, "cost": 0.3,
        "calls": 2, "cachedTokens": 0, "callsWithoutCost": 0, "callsWithoutUsage": 0, "scores": {},
    });
    let expected = json!({
        "traces": 2, "spans": 3, "errors": 1, "inputTokens": 25, "outputTokens": 4, "cost": 0.3,
        "calls": 2, "cachedTokens": 0, "callsWithoutCost": 0, "callsWithoutUsage": 0, "scores": {}, "failedTraces": 1,
        "unfinished": 0, "badLines": 0, "by": "operation", "groups": [group],
    });
    assert_eq!(report, expected);
}

#[test]
fn the_table_has_the_totals_and_a_row_for_each_group() {
    let folder = Folder::with_log(&[model_call(2, 1, 20, Some(0.25)), failed_span(2, 1)]);
    let expected = "\
2 traces, 2 spans, 1 failed in 1 trace, 20 tokens in and 2 out, $0.2500

model   count  errors      p50      p95      p99    total     self  tokens in  tokens out     cost
m1          1       0  10.0 ms  10.0 ms  10.0 ms  10.0 ms  10.0 ms         20           2  $0.2500
(none)      1       1  10.0 ms  10.0 ms  10.0 ms  10.0 ms  10.0 ms          -           -        -
";
    assert_eq!(folder.run("stats --by model --sort cost events.jsonl").out, expected);
}

#[test]
fn a_panic_is_a_failure_and_a_cancelled_span_is_not() {
    let run = Folder::empty().with(LOG, stored_log()).run("stats --json --by outcome events.jsonl");
    assert_eq!(column(&run.json(), "errors"), json!({ "ok": 0, "cancelled": 0, "error": 1, "panicked": 1 }));
    assert_eq!(run.json()["spans"], 5);
}

#[test]
fn a_span_that_never_closed_is_unfinished_and_in_no_group() {
    let child = timed("child", 2, 1, 10, 20);
    let report = stats(&[start_of(&timed("root", 1, 0, 0, 50)), start_of(&child), child], "");
    assert_eq!([&report["traces"], &report["spans"], &report["unfinished"]], [1, 1, 1]);
    assert_eq!(column(&report, "count"), json!({ "child": 1 }));
}

#[test]
fn percentiles_are_durations_that_occurred() {
    let events: Vec<_> = (1..=100).map(|number| span(number, 1, json!({ "durationMs": number }))).collect();
    let group = &stats(&events, "")["groups"][0];
    assert_eq!([&group["p50Ms"], &group["p95Ms"], &group["p99Ms"]], [50.0, 95.0, 99.0]);
}

#[test]
fn self_time_leaves_out_children_that_overlap_or_outlive_their_parent() {
    let root = timed("root", 1, 0, 0, 100);
    let [one, other, late] =
        [timed("a", 2, 1, 10, 40), timed("a", 3, 1, 30, 50), timed("late", 4, 1, 90, 150)];
    let events = [start_of(&root), start_of(&one), start_of(&other), one, other, start_of(&late), root, late];
    assert_eq!(column(&stats(&events, ""), "selfMs"), json!({ "root": 50.0, "a": 50.0, "late": 60.0 }));
}

#[test]
fn logs_of_two_processes_make_one_trace_in_either_order() {
    let [client, server] = logs_of_two_processes();
    let folder = Folder::empty().with("client", client).with("server", server);
    for logs in ["client server", "server client"] {
        let report = folder.run(&format!("stats --json {logs}")).json();
        assert_eq!(report["traces"], 1);
        assert_eq!(column(&report, "selfMs"), json!({ "request": 20.0, "handle": 50.0, "query": 30.0 }));
    }
}

#[test]
fn tokens_and_cost_count_once_whatever_reports_them_again() {
    let totals = json!({
        "gen_ai.operation.name": "invoke_agent", "gen_ai.usage.input_tokens": 27, "gen_ai.usage.cost": 0.75,
    });
    let mut events = calls_reported_twice();
    events.push(span(1, 1, json!({ "payload": totals })));
    let report = stats(&events, "");
    assert_eq!([&report["inputTokens"], &report["outputTokens"], &report["cost"]], [27.0, 4.0, 0.75]);
}

#[test]
fn a_different_request_inside_a_call_counts_too() {
    let report = stats(&[model_call(3, 2, 5, Some(0.25)), model_call(2, 1, 20, Some(0.5))], "");
    assert_eq!([&report["inputTokens"], &report["cost"]], [25.0, 0.75]);
}

#[test]
fn spans_group_by_user_or_any_field() {
    let events = [
        span(1, 1, json!({ "context": { "userId": "ada", "tier": "free" }, "payload": { "tier": 2 } })),
        span(2, 1, json!({ "context": { "user.id": "ada", "tier": "free" } })),
        failed_span(3, 1),
    ];
    for (by, counts) in [
        ("user", json!({ "ada": 2, "none": 1 })),
        ("error", json!({ "Io": 1, "none": 2 })),
        ("tier", json!({ "2": 1, "free": 1, "none": 1 })),
        ("context.tier", json!({ "free": 2, "none": 1 })),
        ("payload.tier", json!({ "2": 1, "none": 2 })),
    ] {
        assert_eq!(column(&stats(&events, &format!("--by {by}")), "count"), counts, "{by}");
    }
}

#[test]
fn a_trace_that_stays_open_while_many_others_pass_counts_once() {
    let root = timed("root", 1, 0, 0, 2000);
    let mut events = vec![start_of(&root)];
    events.extend((2..=25_000).map(|trace| span(trace, 1, json!({}))));
    events.push(root);
    assert_eq!(stats(&events, "")["traces"], 25_000);
}
