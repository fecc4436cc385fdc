use std::collections::BTreeMap;
use std::fs::File;
use std::process::Stdio;
use std::sync::{Mutex, mpsc};

use serde_json::{Value, json};
use spanbus_loopback::{Answer, Server};

use crate::events::*;
use crate::folder::{Folder, LOG, Run, Running, wait_for};

fn accepting() -> Server {
    Server::new(|_, _| Answer::OK)
}

fn otlp(server: &Server) -> String {
    format!("{{ type: otlp, endpoint: '{}', protocol: http/json }}", server.url())
}

fn paths(server: &Server) -> Vec<String> {
    server.requests().into_iter().map(|request| request.path).collect()
}

#[test]
fn spans_arrive_with_their_own_ids_times_and_cost() {
    let server = accepting();
    let folder = Folder::with_log(&[model_call(2, 1, 20, Some(0.25))]).with_backends(&otlp(&server));
    let run = folder.run("send --service checkout events.jsonl");
    run.exits_with(0).prints("read 1 event otlp: 1 delivered").prints("1 of 1 spans");

    let sent = server.text();
    for part in [&trace_id(1), &span_id(2), "\"990000000\"", "gen_ai.usage.cost", "0.25", "checkout"] {
        assert!(sent.contains(part), "no {part} in {sent}");
    }
}

#[test]
fn scores_follow_their_spans_to_phoenix_mlflow_and_langfuse() {
    for (keys, path_of_scores) in [
        ("type: phoenix", "/v1/span_annotations"),
        ("type: mlflow", "/assessments"),
        ("type: langfuse, public_key: pk, secret_key: sk", "/api/public/scores"),
    ] {
        let server = accepting();
        let backend = format!("{{ {keys}, endpoint: '{}' }}", server.url());
        let run = Folder::empty().with(LOG, stored_log()).with_backends(&backend).run("send events.jsonl");
        run.exits_with(0).prints("1 of 1 scores").prints("5 of 5 spans");
        assert!(paths(&server).iter().any(|path| path.ends_with(path_of_scores)), "{keys}");
    }
}

#[test]
fn a_span_that_never_closed_is_sent_too() {
    let server = accepting();
    let folder = Folder::with_log(&[start_of(&timed("crashed", 1, 0, 0, 9))]).with_backends(&otlp(&server));
    folder.run("send events.jsonl").exits_with(0).prints("1 of 1 spans");
    assert!(server.text().contains("crashed"));
}

#[test]
fn a_log_larger_than_the_configured_queue_arrives_whole() {
    let text = json!({ "payload": { "note": "x".repeat(4000) } });
    let events: Vec<Value> = (1..=3000).map(|trace| span(trace, 1, text.clone())).collect();
    let backend = "{ type: json, path: copy.jsonl, queue: { events: 10, bytes: 10kB } }";
    let folder = Folder::with_log(&events).with_backends(backend);
    folder.run("send events.jsonl").exits_with(0).prints("json: 3000 delivered").notes("events read");
    assert_eq!(folder.read("copy.jsonl").lines().count(), 3000);
}

#[test]
fn progress_is_shown_while_a_backend_is_waited_for() {
    let (release, released) = mpsc::channel::<()>();
    let released = Mutex::new(released);
    let server = Server::new(move |_, _| {
        let _ = released.lock().unwrap().recv();
        Answer::OK
    });
    let folder = Folder::with_log(&[span(1, 1, json!({}))]).with_backends(&otlp(&server));
    let notes = File::create(folder.path("notes")).unwrap();
    let mut command = folder.command("send events.jsonl");
    let mut send = Running(command.stderr(notes).stdout(Stdio::null()).spawn().unwrap());

    wait_for(|| folder.read("notes").contains("1 event read, 0 delivered to otlp").then_some(()));
    drop(release);
    assert!(send.0.wait().unwrap().success());
}

#[test]
fn a_backend_that_refuses_is_explained_and_the_others_still_get_everything() {
    let (refusing, working) = (Server::new(|_, _| Answer::Reply(401, "", Vec::new())), accepting());
    let backends = format!("{}, {}", otlp(&refusing), otlp(&working));
    let run = Folder::with_log(&[span(1, 1, json!({}))]).with_backends(&backends).run("send events.jsonl");
    run.exits_with(1).prints("otlp 1: 0 delivered, 1 failed").prints("otlp 2: 1 delivered");
    run.notes("answered 401").notes("wants credentials");
}

#[test]
fn a_refused_score_fails_the_run_though_the_spans_arrived() {
    let server = Server::new(|request, _| match request.path.as_str() {
        "/v1/traces" => Answer::OK,
        _ => Answer::Reply(400, "", Vec::new()),
    });
    let backend = format!("{{ type: phoenix, endpoint: '{}' }}", server.url());
    let run = Folder::empty().with(LOG, stored_log()).with_backends(&backend).run("send events.jsonl");
    run.exits_with(1).prints("0 of 1 scores").prints("5 of 5 spans");
}

#[test]
fn a_backend_that_never_answers_is_given_up_and_nothing_is_left_in_the_spool() {
    let server = Server::new(|_, _| Answer::Hang);
    let folder = Folder::with_log(&[span(1, 1, json!({}))]).with_backends(&otlp(&server));
    let run = Run::of(folder.command("send --timeout 200ms events.jsonl").env("SPANBUS_SPOOL_DIR", "spool"));
    run.exits_with(1).prints("otlp: 0 delivered").prints("given up after 200ms");
    assert!(!folder.path("spool").exists());
}

#[test]
fn to_chooses_among_the_backends() {
    let server = accepting();
    let backends = format!("{}, {{ type: json, path: copy.jsonl }}", otlp(&server));
    let folder = Folder::with_log(&[span(1, 1, json!({}))]).with_backends(&backends);
    folder.run("send --to json events.jsonl").exits_with(0).prints("json: 1 delivered");
    folder.run("send --to sentry events.jsonl").exits_with(2).notes("only otlp, json");
    assert_eq!(paths(&server), [""; 0]);
}

#[test]
fn a_log_is_not_sent_to_itself() {
    let server = accepting();
    let log = lines(&[span(1, 1, json!({}))]);
    let backends = format!("{{ type: json, path: {LOG} }}, {}", otlp(&server));
    let folder = Folder::empty().with(LOG, &log).with("events.jsonl.1", &log).with_backends(&backends);
    for source in ["./events.jsonl", "events.jsonl.1"] {
        folder
            .run(&format!("send {source}"))
            .exits_with(0)
            .notes("leaving out json")
            .prints("otlp: 1 delivered");
    }
    assert_eq!(folder.read(LOG), log);
}

#[test]
fn test_mode_or_having_no_backend_is_an_error_and_not_a_silent_success() {
    let folder = Folder::with_log(&[span(1, 1, json!({}))]);
    folder.run("send events.jsonl").exits_with(2).notes("no backend is configured");
    let folder = folder.with_backends("console");
    Run::of(folder.command("send events.jsonl").env("SPANBUS_TEST_MODE", "1"))
        .exits_with(2)
        .notes("test_mode");
}

#[test]
fn the_configured_privacy_applies_and_the_summary_says_how_to_send_what_it_withheld() {
    let payload = json!({ "prompt": "my diagnosis", "call": { "output": ["my pills"], "password": "hunter2" }, "n": 7 });
    let fields = json!({ "payload": payload, "context": { "user_prompt": "my name" } });
    let events = [changed(failed_span(1, 1), fields)];
    let send = |variables: &[(&str, &str)]| {
        let server = accepting();
        let folder = Folder::with_log(&events).with_backends(&otlp(&server));
        (Run::of(folder.command("send events.jsonl").envs(variables.iter().copied())), server.text())
    };

    let (run, sent) = send(&[]);
    run.exits_with(0).prints("withheld 3 content values; to send content, set SPANBUS_CAPTURE_CONTENT=true");
    run.prints("masked 1 credential");
    assert!(!sent.contains("my ") && !sent.contains("hunter2") && sent.contains("Disk Full"), "{sent}");

    let (run, sent) = send(&[("SPANBUS_CAPTURE_CONTENT", "true"), ("SPANBUS_ERROR_MESSAGES", "false")]);
    run.exits_with(0).never_shows("content value").prints("withheld 1 error message");
    assert!(
        sent.contains("my diagnosis") && !sent.contains("hunter2") && !sent.contains("Disk Full"),
        "{sent}"
    );
}

#[test]
fn content_that_only_its_mark_showed_is_withheld_too() {
    use spanbus::{Config, Content, Operation, Payload, Privacy, Serde, context, payload, run_with_context};

    spanbus::configure(Config::new().privacy(Privacy::new().capture_content(true)));
    let ((), capture) = spanbus::testing::capture(|| {
        run_with_context(context! { "who" => Content::new("my name") }, || {
            let nested = Serde(BTreeMap::from([("inner", [Content::new("my pills")])]));
            let mut given =
                payload! { "note" => Content::new("my diagnosis"), "deep" => nested, "plain" => "kept" };
            given.merge(
                Payload::from(Serde(BTreeMap::from([("whole", Content::new(31_415_926))]))).under("app"),
            );
            Operation::new("visit").payload(given).run(|| ());
        });
    });
    let events: Vec<Value> = capture.events().iter().map(|event| json!(event)).collect();
    let send = |is_captured: &str| {
        let folder = Folder::with_log(&events).with_backends("{ type: json, path: out.jsonl }");
        Run::of(folder.command("send events.jsonl").env("SPANBUS_CAPTURE_CONTENT", is_captured))
            .exits_with(0);
        folder.read("out.jsonl")
    };

    let sent = send("false");
    assert!(!sent.contains("my ") && !sent.contains("31415926") && sent.contains("kept"), "{sent}");
    let sent = send("true");
    assert!(sent.contains("my pills") && sent.contains(r#""contentKeys":["who","#), "{sent}");
}

#[test]
fn the_configured_filters_apply_and_children_move_up() {
    let spans = [timed("request", 1, 0, 0, 9), timed("cache.get", 2, 1, 1, 5), timed("query", 3, 2, 2, 3)];
    let events: Vec<Value> = spans.iter().map(start_of).chain(spans.iter().rev().cloned()).collect();
    let backends = "{ type: json, path: a.jsonl }, { type: json, path: b.jsonl, filter: -query }";
    let folder = Folder::with_log(&events).with_backends(backends);
    let run = Run::of(folder.command("send events.jsonl").env("SPANBUS_FILTER", "-cache.*"));
    run.exits_with(0)
        .prints("json 1: 4 delivered, 2 filtered out")
        .prints("json 2: 2 delivered, 4 filtered out");
    let sent = folder.read("a.jsonl");
    let query: Value =
        serde_json::from_str(sent.lines().find(|line| line.contains("query")).unwrap()).unwrap();
    assert_eq!(query["parentSpanId"], span_id(1));
}
