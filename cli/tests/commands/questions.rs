//! What people ask of their traces, on two runs of a support bot against llama.cpp. The second has a timestamp at the
//! top of its system prompt.

use serde_json::{Value, json};

use crate::events::*;
use crate::folder::{Folder, LOG, Run};

const BEFORE: &str = include_str!("../logs/before.jsonl");
const AFTER: &str = include_str!("../logs/after.jsonl");

fn bot() -> Folder {
    Folder::empty().with("before", BEFORE).with("after", AFTER)
}

fn traces(run: &Run) -> Vec<Value> {
    run.exits_with(0).out.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// The sum of a key of the model calls, found with none of the command's code.
fn sum(log: &str, key: &str) -> f64 {
    let events = log.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    events.filter_map(|event| event["payload"][key].as_f64()).sum()
}

/// A thumbs-down for the root of `trace`, a year after it, from a request of nobody's.
fn late_score(trace: &Value) -> String {
    lines(&[json!({
        "type": "event", "name": "gen_ai.evaluation.result", "traceId": trace["traceId"],
        "spanId": trace["spans"][0]["spanId"], "timestamp": trace["start"].as_f64().unwrap() + 3.2e10,
        "payload": { "gen_ai.evaluation.name": "helpful", "gen_ai.evaluation.score.label": "fail" },
    })])
}

#[test]
fn every_command_chooses_the_same_traces_by_recency_time_user_and_session() {
    let folder = bot().with_backends("{ type: json, path: copy }");
    let all = traces(&folder.run("tree --json --name turn after"));
    let ids = |filter: &str| -> Vec<usize> {
        let chosen = traces(&folder.run(&format!("tree --json {filter} after")));
        assert_eq!(folder.run(&format!("stats --json {filter} after")).json()["traces"], chosen.len());
        assert_eq!(
            folder.run(&format!("diff --json {filter} after after")).json()["after"]["traces"],
            chosen.len()
        );
        folder
            .run(&format!("check --max-failed 9 {filter} after"))
            .prints(&format!("of {} trace", chosen.len()));
        folder
            .run(&format!("view -o page.html {filter} after"))
            .notes(&format!("wrote {} trace", chosen.len()));
        let piped = Run::of(
            folder
                .command(&format!("tree --json {filter} -"))
                .stdin(std::fs::File::open(folder.path("after")).unwrap()),
        );
        assert_eq!(traces(&piped), chosen);

        let _ = std::fs::remove_file(folder.path("copy"));
        folder.run(&format!("send {filter} after")).exits_with(0);
        assert_eq!(folder.run("stats --json copy").json()["traces"], chosen.len());
        chosen.iter().map(|trace| all.iter().position(|one| one == trace).unwrap()).collect()
    };
    let of_ada: Vec<usize> = (0..all.len()).filter(|place| all[*place]["user"] == "ada").collect();
    assert_eq!((all.len(), of_ada.len()), (6, 4));
    assert_eq!(ids("--last 2"), [4, 5]);
    assert_eq!(ids("--user ada"), of_ada);
    assert_eq!(ids("--session c1 --last 3"), of_ada[1..]);
    assert_eq!(ids("--since 2026-12-25T04:07:38"), [5]);
    assert_eq!(ids("--name turn --until 2026-12-25T05:07:38+01:00 --since 200y"), [0, 1, 2, 3, 4]);
    for command in ["tree", "stats", "cache", "send"] {
        folder.run(&format!("{command} --since 1ms --until 0s after")).exits_with(1).notes("no trace passes");
    }
}

#[test]
fn a_tree_has_clock_times_and_each_log_line_with_its_level() {
    let run = bot().run("tree --last 1 after");
    run.prints("2026-12-25 UTC 04:07:38.139 POST /chat")
        .prints("04:07:38.153 · user_bot · WARN history truncated");
    run.prints("INFO answered");
}

#[test]
fn an_error_is_printed_where_it_began_and_a_parent_says_only_what_it_adds() {
    let failing = |id: u64, error: Value| {
        changed(failed_span(1, id), json!({ "parentSpanId": span_id(id + 1), "error": error }))
    };
    let run = Folder::with_log(&[
        failing(1, json!({ "name": "Io", "message": "refused" })),
        failing(2, json!({ "name": "Box", "message": "refused" })),
        failing(3, json!({ "name": "Mail", "message": "could not send: refused" })),
        failing(
            4,
            json!({ "name": "Job", "message": "gave up", "causes": ["could not send: refused", "refused"] }),
        ),
    ])
    .run("tree events.jsonl");
    let errors: Vec<&str> = run.out.lines().filter_map(|line| Some(line.split_once("✗ ")?.1)).collect();
    assert_eq!(errors, ["Job: gave up: …", "Mail: could not send: …", "Io: refused"]);
}

#[test]
fn the_money_is_grouped_by_session_and_time() {
    let folder = bot();
    let report = folder.run("stats --json --by session after").json();
    assert_eq!(report["cachedTokens"], sum(AFTER, "gen_ai.usage.cache_read.input_tokens") as u64);
    assert_eq!([&report["failedTraces"], &report["errors"]], [1, 6]);
    // A request's span has no session of its own, and is in its trace's.
    let groups = report["groups"].as_array().unwrap();
    assert_eq!(groups.iter().map(|group| &group["key"]).collect::<Vec<_>>(), ["c1", "c2"]);
    assert_eq!(folder.run("stats --json --by day after").json()["groups"][0]["key"], "2026-12-25");
    folder.run("stats --by hour after").prints("2026-12-25T04:00Z 46");
    folder.run("stats --by modle after").exits_with(0).notes("no span has a value for --by modle");
    assert_eq!(folder.run("stats --by model after").err, "");
}

#[test]
fn a_total_that_lacks_calls_says_so() {
    let call = |id: u64, payload: Value| {
        span(2, id, json!({ "payload": changed(json!({ "gen_ai.operation.name": "chat" }), payload) }))
    };
    let mut events = calls_reported_twice();
    events.push(call(1, json!({})));
    events.push(call(2, json!({ "gen_ai.usage.input_tokens": 5 })));
    events.push(call(3, json!({ "http.response.status_code": 429 })));
    events.push(call(
        4,
        json!({ "gen_ai.usage.pages": 1, "gen_ai.usage.cost": 1, "gen_ai.missing_cost": "partly_priced" }),
    ));
    let folder = Folder::with_log(&events);
    let report = folder.run("stats --json events.jsonl").json();
    assert_eq!([&report["calls"], &report["callsWithoutCost"], &report["callsWithoutUsage"]], [6, 3, 1]);
    folder
        .run("stats events.jsonl")
        .prints("The totals lack the cost of 3 calls and the tokens of 1 call.")
        .prints("≥$1.7500");
    folder.run("diff events.jsonl events.jsonl").prints("After: The totals lack the cost of 3 calls");
    folder.run("check --max-cost 9 events.jsonl").exits_with(1).prints("3 calls with no cost");
    folder.run("check --max-cost 9 --allow-missing-cost events.jsonl").exits_with(0);
}

#[test]
fn the_cache_is_found_to_miss_only_in_the_run_with_the_timestamp() {
    let folder = bot();
    assert_eq!(folder.run("cache --json before").json()["causes"], json!([]));
    // These logs are older than fingerprints. gpt-4o's cached tokens cost $1.25 a million less.
    let cause = json!({ "cause": "unknown", "calls": 3, "lostTokens": 883, "lostCost": 0.00110375 });
    assert_eq!(folder.run("cache --json after").json()["causes"], json!([cause]));
}

#[test]
fn a_diff_shows_the_cost_and_the_cached_share_first_whatever_the_runs_lengths() {
    let twice: String = BEFORE.to_owned()
        + &BEFORE
            .replace("\"traceId\":\"", "\"traceId\":\"x")
            .lines()
            .map(with_another_id)
            .collect::<String>();
    let folder = bot().with("twice", twice);
    for before in ["before", "twice"] {
        let run = folder.run(&format!("diff {before} after"));
        run.exits_with(0).prints("trace cost $0.000885 $0.001266 +43.0% cached 84% 24% -60 points");
        let report = folder.run(&format!("diff --json {before} after")).json();
        assert_eq!(report["operations"][0]["key"], "chat gpt-4o");
    }
    folder
        .run("diff --markdown before after")
        .prints("| ` chat gpt-4o ` | cost | $0.000885 | $0.001266 | +43.0% |");
    folder.with("empty", "").run("diff before empty").exits_with(1).notes("empty has no trace");
}

/// `line` has an `x` before its trace id, whose first digits are then written backwards.
fn with_another_id(line: &str) -> String {
    let (head, rest) = line.split_once("\"traceId\":\"x").unwrap();
    format!("{head}\"traceId\":\"{}{}\n", rest[..8].chars().rev().collect::<String>(), &rest[8..])
}

#[test]
fn a_diff_names_what_came_and_went_and_keeps_names_as_text() {
    let named = |name: &str| lines(&[span(1, 1, json!({ "name": name }))]);
    let folder = Folder::empty().with("a", named(HOSTILE)).with("b", named("@ada <b>`x`|[y](z)"));
    folder.run("diff a b").prints("spans 1 - gone").prints("spans - 1 new").is_inert();
    folder.run("diff --markdown a b").prints("| `` @ada <b>`x`\\|[y](z) `` | spans |").is_inert();
}

#[test]
fn check_names_each_limit_that_is_passed() {
    let folder = bot().with("empty", "");
    let cost = sum(AFTER, "gen_ai.usage.cost");
    for (limits, code, words) in [
        (format!("--max-cost {cost:.8} --max-failed 1"), 0, "ok --max-failed 1: 1 of 6 traces failed"),
        (format!("--max-cost {:.8}", cost - 1e-6), 1, "FAILED --max-cost"),
        ("--max-cost 1 --max-failed 0".into(), 1, "FAILED --max-failed 0"),
        ("--min-score helpful=0".into(), 1, "no such score"),
        ("--baseline before --max-increase cost=10%".into(), 1, "(+43.0%)"),
        (
            "--baseline before --max-increase cost=44% --max-increase calls=0%".into(),
            0,
            "ok --max-increase calls=0%",
        ),
        ("--baseline before --max-increase tokens=5%".into(), 1, "FAILED --max-increase tokens=5%"),
        ("--baseline before --max-increase p95=20%".into(), 1, "from 11.18 s to 14.37 s"),
        ("--baseline empty --max-increase cost=10%".into(), 1, "the baseline has no trace"),
        ("--max-cost 1 --user nobody".into(), 1, "no trace passes the filters"),
    ] {
        folder.run(&format!("check {limits} after")).exits_with(code).prints(words);
    }
    let died = Folder::with_log(&[start_of(&model_call(2, 1, 20, None))]);
    died.run("check --max-cost 9 events.jsonl").exits_with(1).prints("1 unfinished call");
    folder
        .run("check --since 2026-12-25T04:07:38 --baseline before --max-increase calls=0% after")
        .exits_with(0);
    folder.run("check --max-failed 0 empty").exits_with(1).prints("the log has no trace");
    folder.run("check --max-failed 0 --allow-empty empty").exits_with(0);
    for limits in [
        "",
        "--max-cost NaN",
        "--max-increase cost=10%",
        "--baseline before --max-increase cost=10",
        "--min-score =1",
    ] {
        folder.run(&format!("check {limits} after")).exits_with(2);
    }
}

#[test]
fn a_late_score_belongs_to_its_trace_user_and_session() {
    let last = &traces(&bot().run("tree --json --last 1 after"))[0];
    let others: Vec<Value> = (1..=12_000).map(|trace| span(trace, 1, json!({}))).collect();
    let folder =
        Folder::empty().with(LOG, [AFTER, &lines(&others), &late_score(last), &late_score(last)].concat());

    for (by, key) in [("user", "ada"), ("session", "c1"), ("day", "2026-12-25")] {
        let report = folder.run(&format!("stats --json --by {by} {LOG}")).json();
        let group = report["groups"].as_array().unwrap().iter().find(|group| group["key"] == key).unwrap();
        assert_eq!(
            group["scores"],
            json!({ "helpful": { "count": 1, "mean": 0.0, "min": 0.0, "max": 0.0 } })
        );
        assert_eq!(report["traces"], 12_006);
    }
    for test in ["helpful", "helpful<0.5", "helpful=0", "helpful=fail"] {
        let found = traces(&folder.run(&format!("tree --json --score {test} {LOG}")));
        assert_eq!(found.len(), 1, "{test}");
        assert_eq!([&found[0]["durationMs"], &found[0]["cost"]], [&last["durationMs"], &last["cost"]]);
        assert_eq!(found[0]["spans"][0]["events"].as_array().unwrap().len(), 1);
    }
    folder.run("tree --score helpful>0 events.jsonl").exits_with(1);
    folder.run("check --min-score helpful=0.5 events.jsonl").exits_with(1).prints("the mean is 0");
}

#[test]
fn logs_that_overlap_or_have_prefixes_read_like_a_clean_one() {
    let prefixed = |prefix: &str| {
        AFTER.lines().map(|line| format!("{prefix}{line}\n{prefix}GET / {{ok}}\n")).collect::<String>()
    };
    let folder = bot()
        .with("copy", AFTER)
        .with("twice", AFTER.repeat(2))
        .with_backends("{ type: console, stream: stderr }");
    let folder = folder.with("compose", prefixed("\u{1b}[36mbot-1  |\u{1b}[0m "));
    let folder = folder.with("kubectl", prefixed("[pod/bot-7d4b9/bot] 2026-12-25T04:07:09.123456789Z "));
    for command in ["tree", "tree --json", "stats", "cache", "send"] {
        let expected = folder.run(&format!("{command} after"));
        for logs in ["after copy", "twice", "compose", "kubectl"] {
            let run = folder.run(&format!("{command} {logs}"));
            assert_eq!(run.exits_with(0).out, expected.out, "{command} {logs}");
            run.never_shows("compose:").never_shows("kubectl:");
        }
    }
    let note = format!("spanbus: passed over {} lines of other output\n", AFTER.lines().count());
    assert_eq!(folder.run("stats compose").err, note);
    folder
        .with("app.log", "\nINFO listening on 80\n")
        .run("stats app.log")
        .exits_with(2)
        .notes("app.log:2 begins `INFO listening on 80`");
}

#[test]
fn a_log_names_its_service_and_send_keeps_each_apart() {
    let of = |trace: u64, name: &str, version: &str| {
        span(trace, 1, json!({ "service": { "name": name, "version": version, "environment": "prod" } }))
    };
    let events = [of(1, "api", "1"), of(2, "worker", "1"), of(3, "api", "2"), span(4, 1, json!({}))];
    let folder = Folder::with_log(&events).with_backends("{ type: json, path: copy }");
    folder.run("stats --by version --sort count events.jsonl").prints("1 2 0");
    folder.run("send events.jsonl").exits_with(0).prints("json for worker 1 prod: 1 delivered");
    let services = || -> Vec<Value> {
        traces(&folder.run("tree --json copy"))
            .iter()
            .map(|trace| trace["spans"][0]["service"].clone())
            .collect()
    };
    for expected in events[..3].iter().map(|event| &event["service"]).chain([&json!({ "name": "shop" })]) {
        assert!(services().contains(expected), "{expected}");
    }
    std::fs::remove_file(folder.path("copy")).unwrap();
    folder.run("send --service other events.jsonl").exits_with(0);
    folder.run("stats --by service copy").prints("other 4 0");
}

#[test]
fn a_session_is_printed_as_a_conversation_with_each_message_once() {
    let message =
        |role: &str, text: &str| json!({ "role": role, "parts": [{ "type": "text", "content": text }] });
    let turn = |trace: u64, session: Value, input: Value, output: &str| {
        let payload = json!({
            "gen_ai.operation.name": "chat", "gen_ai.input.messages": input, "gen_ai.output.messages": [message("assistant", output)],
        });
        span(trace, 1, json!({ "timestamp": trace * 1000, "payload": changed(payload, session) }))
    };
    let first = [message("system", "Be kind"), message("user", "Hi")];
    let folder = Folder::with_log(&[
        turn(
            3,
            json!({ "session.id": "s" }),
            json!([first[0], first[1], message("assistant", "Hello"), message("user", HOSTILE)]),
            "One\nuser: two",
        ),
        turn(2, json!({ "session.id": "other" }), json!(first), "No"),
        turn(1, json!({ "gen_ai.conversation.id": "s" }), json!(first), "Hello"),
    ]);
    let run = folder.run("tree --session s --messages events.jsonl");
    let speakers: Vec<&str> =
        run.out.lines().filter(|line| line.starts_with(char::is_alphabetic)).map(|line| &line[..7]).collect();
    assert_eq!(speakers, ["system:", "user: H", "assista", "user: a", "assista"]);
    run.is_inert().never_shows("No");
    bot().run("tree --session c1 --messages after").notes("lacks the messages of 5 calls");
}
