//! `spanbus view` as a browser and a script see it. The page itself is tested by `e2e/viewer`.

use std::fs::{self, OpenOptions};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tempfile::TempDir;

const PATIENCE: Duration = Duration::from_secs(60);

/// A span that took 10 ms and ended well, with `changes` made to its event.
fn span(trace: u64, id: u64, changes: Value) -> Value {
    let mut event = json!({
        "type": "end", "name": "work", "traceId": trace_id(trace), "spanId": span_id(id),
        "timestamp": 1000, "durationMs": 10, "outcome": "ok",
    });
    event.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    event
}

fn failed_span(trace: u64, id: u64) -> Value {
    let error = json!({ "name": "Io", "message": "gone", "causes": ["Disk Full"] });
    span(trace, id, json!({ "type": "error", "outcome": "error", "error": error }))
}

fn model_call(id: u64, parent: u64, input_tokens: u64, cost: Option<f64>) -> Value {
    let mut payload = json!({
        "gen_ai.operation.name": "chat", "gen_ai.request.model": "m1",
        "gen_ai.usage.input_tokens": input_tokens, "gen_ai.usage.output_tokens": 2,
    });
    if let Some(cost) = cost {
        payload["gen_ai.usage.cost"] = cost.into();
    }
    span(1, id, json!({ "parentSpanId": span_id(parent), "payload": payload }))
}

fn trace_id(number: u64) -> String {
    format!("{number:032x}")
}

fn span_id(number: u64) -> String {
    format!("{number:016x}")
}

/// A log in a folder of its own.
struct Log {
    folder: TempDir,
    path: PathBuf,
}

impl Log {
    fn of(events: &[Value]) -> Self {
        let folder = TempDir::new().unwrap();
        let log = Self { path: folder.path().join("events.jsonl"), folder };
        log.append(events);
        log
    }

    fn append(&self, events: &[Value]) {
        let mut file = OpenOptions::new().create(true).append(true).open(&self.path).unwrap();
        let lines: String = events.iter().map(|event| format!("{event}\n")).collect();
        file.write_all(lines.as_bytes()).unwrap();
    }

    fn view(&self) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_spanbus"));
        command.arg("view").arg(&self.path);
        command
    }

    fn save(&self, output: &Path, options: &[&str]) -> Output {
        self.view().arg("--output").arg(output).args(options).output().unwrap()
    }

    fn serve(&self, options: &[&str]) -> Viewer {
        Viewer::start(self.view().arg("--no-open").args(options))
    }
}

/// A running `spanbus view`.
struct Viewer {
    process: Child,
    host: String,
    token: String,
}

impl Viewer {
    fn start(command: &mut Command) -> Self {
        let mut process = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let mut address = String::new();
        BufReader::new(process.stdout.take().unwrap()).read_line(&mut address).unwrap();
        let (host, token) = address.trim().trim_start_matches("http://").split_once("/?token=").unwrap();
        Self { process, host: host.to_owned(), token: token.to_owned() }
    }

    /// The whole response to these lines.
    fn send(&self, head: &str) -> String {
        let mut connection = TcpStream::connect(&self.host).unwrap();
        connection.write_all(format!("{head}\r\n\r\n").as_bytes()).unwrap();
        let mut response = String::new();
        connection.read_to_string(&mut response).unwrap();
        response
    }

    fn get(&self, path: &str, query: &str) -> String {
        self.send(&format!("GET {path}?token={}&{query} HTTP/1.1\r\nHost: {}", self.token, self.host))
    }

    fn json(&self, path: &str, query: &str) -> Value {
        serde_json::from_str(self.get(path, query).split_once("\r\n\r\n").unwrap().1).unwrap()
    }

    /// The changes after revision `since`, once `events` events have been read in all.
    fn changes(&self, since: u64, events: u64) -> Value {
        wait_for(|| {
            let changes = self.json("/api/changes", &format!("since={since}"));
            (changes["revision"] == events).then_some(changes)
        })
    }
}

impl Drop for Viewer {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

fn wait_for<T>(mut attempt: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(result) = attempt() {
            return result;
        }
        assert!(started.elapsed() < PATIENCE, "it never happened");
        thread::sleep(Duration::from_millis(10));
    }
}

#[test]
fn every_path_needs_the_token_of_this_run() {
    let log = Log::of(&[span(1, 1, json!({}))]);
    let viewer = log.serve(&[]);
    let other_run = log.serve(&[]);
    assert!(viewer.host.starts_with("127.0.0.1:"));

    for path in ["/", "/api/changes", "/api/trace", "/api/search", "/api/summary"] {
        for token in ["", &viewer.token[..31], &other_run.token] {
            let response =
                viewer.send(&format!("GET {path}?token={token} HTTP/1.1\r\nHost: {}", viewer.host));
            assert!(response.starts_with("HTTP/1.1 403"), "{path} {token}: {response}");
        }
    }
    assert!(viewer.get("/", "").starts_with("HTTP/1.1 200"));
}

#[test]
fn only_a_loopback_host_is_answered() {
    let log = Log::of(&[]);
    let viewer = log.serve(&[]);
    let status = |headers: &str| {
        viewer.send(&format!("GET /?token={} HTTP/1.1\r\n{headers}", viewer.token))[9..12].to_owned()
    };
    assert_eq!(status("Host: localhost:9000"), "200");
    for headers in [
        "Host: other.test",
        "Host: localhost.other.test",
        "Host: 127.0.0.1:80@other.test",
        "Host: localhost\r\nHost: other.test",
        "Accept: */*",
    ] {
        assert_eq!(status(headers), "403", "{headers}");
    }
}

#[test]
fn no_file_is_served_and_a_bad_request_does_not_stop_the_server() {
    let log = Log::of(&[span(1, 1, json!({}))]);
    fs::write(log.folder.path().join("beside.txt"), "private").unwrap();
    let viewer = Viewer::start(log.view().arg("--no-open").current_dir(log.folder.path()));

    for path in ["/beside.txt", "/events.jsonl", "/api/../beside.txt", "/api/trace"] {
        assert!(viewer.get(path, "id=beside.txt").starts_with("HTTP/1.1 404"), "{path}");
    }
    assert_eq!(viewer.send("\u{1}not http"), "");
    let _idle = TcpStream::connect(&viewer.host).unwrap();
    assert_eq!(viewer.changes(0, 1)["traces"][0]["name"], "work");
}

#[test]
fn only_the_traces_that_changed_are_sent_as_the_log_grows() {
    let log = Log::of(&[span(1, 1, json!({})), span(2, 1, json!({ "type": "start", "timestamp": 990 }))]);
    let viewer = log.serve(&[]);
    assert_eq!(viewer.changes(0, 2)["traces"][1]["status"], "open");

    log.append(&[failed_span(2, 1)]);
    let row = json!({
        "id": trace_id(2), "revision": 3, "name": "work", "start": 990.0, "duration": 10.0,
        "status": "error", "spans": 1, "failures": 1,
    });
    assert_eq!(viewer.changes(2, 3)["traces"], json!([row]));
}

#[test]
fn a_trace_that_outgrows_a_filter_is_withdrawn() {
    let log = Log::of(&[span(1, 1, json!({}))]);
    let viewer = log.serve(&["--max-duration", "50ms"]);
    assert_eq!(viewer.changes(0, 1)["traces"][0]["id"], trace_id(1));

    log.append(&[span(1, 2, json!({ "timestamp": 2000 }))]);
    assert_eq!(viewer.changes(1, 2)["withdrawn"], json!([trace_id(1)]));
    assert!(viewer.get("/api/trace", &format!("id={}", trace_id(1))).starts_with("HTTP/1.1 404"));
}

#[test]
fn a_request_that_two_layers_report_counts_once_in_any_order() {
    let mut events = vec![
        model_call(2, 1, 20, Some(0.25)),
        model_call(3, 2, 20, Some(0.25)),
        // Here only the outer layer knows the cost.
        model_call(4, 1, 7, Some(0.5)),
        model_call(5, 4, 7, None),
    ];
    for _ in 0..2 {
        let log = Log::of(&events);
        let viewer = log.serve(&[]);
        let row = &viewer.changes(0, 4)["traces"][0];
        let model = &viewer.json("/api/summary", "")["models"][0];
        for totals in [row, model] {
            assert_eq!(totals["inputTokens"], 27);
            assert_eq!(totals["outputTokens"], 4);
            assert_eq!(totals["cost"], 0.75);
        }
        events.reverse();
    }
}

#[test]
fn the_summary_has_exact_percentiles() {
    let events: Vec<_> = (1..=100).map(|number| span(number, 1, json!({ "durationMs": number }))).collect();
    let log = Log::of(&events);
    let viewer = log.serve(&[]);
    viewer.changes(0, 100);
    let group = json!({
        "name": "work", "count": 100, "failures": 0, "p50": 50.0, "p95": 95.0, "p99": 99.0, "total": 5050.0,
    });
    assert_eq!(viewer.json("/api/summary", "")["operations"], json!([group]));
}

#[test]
fn a_search_needs_every_word_somewhere_in_the_trace() {
    let asked = json!({ "payload": { "asked": [{ "city": "Zürich" }] } });
    let log = Log::of(&[span(1, 1, asked.clone()), span(2, 1, asked), failed_span(2, 2)]);
    let viewer = log.serve(&[]);
    viewer.changes(0, 3);
    assert_eq!(viewer.json("/api/search", "text=Z%C3%9CRICH+disk"), json!([trace_id(2)]));
    assert_eq!(viewer.json("/api/search", &format!("text={}", trace_id(1))), json!([trace_id(1)]));
    assert_eq!(viewer.json("/api/search", "text=city"), json!([]));
}

#[cfg(unix)]
#[test]
fn the_browser_is_given_the_printed_address() {
    let log = Log::of(&[]);
    // A child writes the script. A file that this process had open could still be busy when it is run.
    let script = log.folder.path().join("browser");
    let made = Command::new("sh")
        .args(["-c", r#"printf '#!/bin/sh\necho "$1" > "$0.opened"\n' > "$0" && chmod +x "$0""#])
        .arg(&script)
        .status();
    assert!(made.unwrap().success());

    let viewer = Viewer::start(log.view().env("BROWSER", &script));
    let opened = wait_for(|| {
        fs::read_to_string(script.with_extension("opened")).ok().filter(|text| text.ends_with('\n'))
    });
    assert_eq!(opened, format!("http://{}/?token={}\n", viewer.host, viewer.token));
}

#[test]
fn a_saved_page_holds_only_the_chosen_traces_and_names_bad_lines() {
    let log = Log::of(&[span(1, 1, json!({ "name": "left out" })), json!("foreign"), failed_span(2, 1)]);
    let output = log.save(Path::new("-"), &["--failed"]);
    let page = String::from_utf8(output.stdout).unwrap();
    assert!(output.status.success());
    assert!(page.contains("Disk Full") && !page.contains("left out"));
    assert!(page.contains("events.jsonl:2: "));
    assert!(String::from_utf8(output.stderr).unwrap().contains("events.jsonl:2: "));
}

#[test]
fn markup_in_a_log_cannot_end_the_saved_pages_data() {
    let log = Log::of(&[span(1, 1, json!({ "name": "</script><!--<b>" }))]);
    let page = String::from_utf8(log.save(Path::new("-"), &[]).stdout).unwrap();
    let (_, data) = page.split_once(r#"id="snapshot">"#).unwrap();
    let snapshot: Value = serde_json::from_str(data.split_once('<').unwrap().0).unwrap();
    assert_eq!(snapshot["changes"]["traces"][0]["name"], "</script><!--<b>");
    assert!(page.contains("default-src 'none'") && page.contains("connect-src 'none'"));
}

#[test]
fn a_page_over_the_limit_is_refused_and_the_filters_are_named() {
    let large = json!({ "payload": { "text": "x".repeat(1_000_000) } });
    let events: Vec<_> = (1..=26).map(|trace| span(trace, 1, large.clone())).collect();
    let log = Log::of(&events);
    let page = log.folder.path().join("page.html");

    let refused = log.save(&page, &[]);
    let message = String::from_utf8(refused.stderr).unwrap();
    assert_eq!(refused.status.code(), Some(2));
    assert!(
        message.contains("25 MB") && message.contains("--trace") && message.contains("--failed"),
        "{message}"
    );
    assert!(!page.exists());

    assert!(log.save(&page, &["--trace", &trace_id(3)]).status.success());
    assert!(page.exists());
}

#[test]
fn the_page_is_not_written_over_a_log() {
    let log = Log::of(&[span(1, 1, json!({}))]);
    let before = fs::read(&log.path).unwrap();
    assert_eq!(log.save(&log.path, &[]).status.code(), Some(2));
    assert_eq!(fs::read(&log.path).unwrap(), before);
}
