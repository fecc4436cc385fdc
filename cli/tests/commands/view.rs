//! `spanbus view` as a browser and a script see it. The page itself is tested by `e2e/viewer/run`.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::events::*;
use crate::folder::{Folder, LOG, Running, wait_for};

fn serve(folder: &Folder, options: &str) -> Viewer {
    Viewer::start(&mut folder.command(&format!("view --no-open {options} {LOG}")))
}

/// A running `spanbus view`.
struct Viewer {
    _process: Running,
    host: String,
    token: String,
}

impl Viewer {
    fn start(command: &mut Command) -> Self {
        let mut process = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let mut address = String::new();
        BufReader::new(process.stdout.take().unwrap()).read_line(&mut address).unwrap();
        let (host, token) = address.trim().trim_start_matches("http://").split_once("/?token=").unwrap();
        Self { _process: Running(process), host: host.to_owned(), token: token.to_owned() }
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

#[test]
fn every_path_needs_the_token_of_this_run() {
    let folder = Folder::with_log(&[span(1, 1, json!({}))]);
    let viewer = serve(&folder, "");
    let other_run = serve(&folder, "");
    assert!(viewer.host.starts_with("127.0.0.1:"));

    for path in ["/", "/api/changes", "/api/trace", "/api/search", "/api/session", "/api/summary"] {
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
    let folder = Folder::with_log(&[]);
    let viewer = serve(&folder, "");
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
    let folder = Folder::with_log(&[span(1, 1, json!({}))]).with("beside.txt", "private");
    let viewer = serve(&folder, "");

    for path in ["/beside.txt", "/events.jsonl", "/api/../beside.txt", "/api/trace"] {
        assert!(viewer.get(path, "id=beside.txt").starts_with("HTTP/1.1 404"), "{path}");
    }
    assert!(viewer.send("\u{1}not http").starts_with("HTTP/1.1 400"));
    let _idle = TcpStream::connect(&viewer.host).unwrap();
    assert_eq!(viewer.changes(0, 1)["traces"][0]["name"], "work");
}

#[test]
fn only_the_traces_that_changed_are_sent_as_the_log_grows() {
    let folder =
        Folder::with_log(&[span(1, 1, json!({})), span(2, 1, json!({ "type": "start", "timestamp": 990 }))]);
    let viewer = serve(&folder, "");
    assert_eq!(viewer.changes(0, 2)["traces"][1]["status"], "open");

    folder.append(&lines(&[failed_span(2, 1)]));
    let row = json!({
        "id": trace_id(2), "revision": 3, "name": "work", "start": 990.0, "duration": 10.0,
        "status": "error", "hasOpenSpan": false, "spans": 1, "failures": 1,
    });
    assert_eq!(viewer.changes(2, 3)["traces"], json!([row]));
}

#[test]
fn an_open_trace_passes_a_filter_as_the_log_goes_on_without_it() {
    let root = span(1, 1, json!({}));
    let folder = Folder::with_log(&[start_of(&root)]);
    let viewer = serve(&folder, "--min-duration 5m");
    assert_eq!(viewer.changes(0, 1)["traces"], json!([]));

    folder.append(&lines(&[span(2, 1, json!({ "timestamp": 600_000 }))]));
    let changes = viewer.changes(1, 3);
    assert_eq!(
        [&changes["traces"][0]["id"], &changes["log"]["latest"]],
        [&json!(trace_id(1)), &json!(600_000.0)]
    );

    // A point event does not lengthen a trace that has closed.
    let point = changed(start_of(&root), json!({ "type": "event", "timestamp": 600_000 }));
    folder.append(&lines(&[root, point]));
    assert_eq!(viewer.changes(3, 5)["withdrawn"], json!([trace_id(1)]));
}

#[test]
fn a_trace_that_outgrows_a_filter_is_withdrawn() {
    let folder = Folder::with_log(&[span(1, 1, json!({}))]);
    let viewer = serve(&folder, "--max-duration 50ms");
    assert_eq!(viewer.changes(0, 1)["traces"][0]["id"], trace_id(1));

    folder.append(&lines(&[span(1, 2, json!({ "timestamp": 2000 }))]));
    assert_eq!(viewer.changes(1, 2)["withdrawn"], json!([trace_id(1)]));
    assert!(viewer.get("/api/trace", &format!("id={}", trace_id(1))).starts_with("HTTP/1.1 404"));
}

#[test]
fn a_request_that_two_layers_report_counts_once_in_any_order() {
    let mut events = calls_reported_twice();
    for _ in 0..2 {
        let folder = Folder::with_log(&events);
        let viewer = serve(&folder, "");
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
    let folder = Folder::with_log(&events);
    let viewer = serve(&folder, "");
    viewer.changes(0, 100);
    let group = json!({
        "name": "work", "count": 100, "failures": 0, "p50": 50.0, "p95": 95.0, "p99": 99.0, "total": 5050.0,
    });
    assert_eq!(viewer.json("/api/summary", "")["operations"], json!([group]));
}

#[test]
fn a_search_needs_every_word_somewhere_in_the_trace() {
    let asked = json!({ "payload": { "asked": [{ "city": "Zürich" }] } });
    let folder = Folder::with_log(&[span(1, 1, asked.clone()), span(2, 1, asked), failed_span(2, 2)]);
    let viewer = serve(&folder, "");
    viewer.changes(0, 3);
    let search = |terms: Value| {
        let encoded: String = terms.to_string().bytes().map(|byte| format!("%{byte:02x}")).collect();
        viewer.json("/api/search", &format!("terms={encoded}"))
    };
    assert_eq!(
        search(json!({ "phrases": ["ZÜRICH", "disk full"], "names": ["work"] })),
        json!([trace_id(2)])
    );
    assert_eq!(search(json!({ "phrases": [trace_id(1)] })), json!([trace_id(1)]));
    for terms in
        [json!({ "phrases": ["city"] }), json!({ "phrases": ["full disk"] }), json!({ "names": ["wor"] })]
    {
        assert_eq!(search(terms), json!([]));
    }
}

#[test]
fn a_log_that_is_overwritten_with_a_longer_one_is_read_from_its_start() {
    let folder = Folder::with_log(&[span(1, 1, json!({}))]);
    let viewer = serve(&folder, "");
    viewer.changes(0, 1);
    // In place, so that it is never shorter than it was.
    let mut log = std::fs::File::options().write(true).open(folder.path(LOG)).unwrap();
    log.write_all(lines(&[2, 3, 4].map(|trace| span(trace, 1, json!({})))).as_bytes()).unwrap();
    assert_eq!(viewer.changes(0, 4)["traces"].as_array().unwrap().len(), 4);
}

#[test]
fn a_connection_past_the_limit_waits_for_another_to_close() {
    let folder = Folder::with_log(&[]);
    let viewer = serve(&folder, "");
    let mut idle: Vec<TcpStream> = (0..65).map(|_| TcpStream::connect(&viewer.host).unwrap()).collect();
    let mut last = idle.pop().unwrap();
    last.write_all(b"GET / HTTP/1.1\r\n\r\n").unwrap();
    last.set_read_timeout(Some(std::time::Duration::from_millis(200))).unwrap();
    assert!(last.read(&mut [0]).is_err());

    idle.pop();
    last.set_read_timeout(None).unwrap();
    assert_eq!(last.read(&mut [0]).unwrap(), 1);
}

#[cfg(unix)]
#[test]
fn the_browser_is_given_an_address_that_opens_the_viewer_once() {
    let folder = Folder::with_log(&[]);
    // A child writes the script. A file that this process had open could still be busy when it is run.
    let script = folder.path("browser");
    let made = Command::new("sh")
        .args(["-c", r#"printf '#!/bin/sh\necho "$1" > "$0.opened"\n' > "$0" && chmod +x "$0""#])
        .arg(&script)
        .status();
    assert!(made.unwrap().success());

    let viewer = Viewer::start(folder.command("view events.jsonl").env("BROWSER", &script));
    let opened = wait_for(|| Some(folder.read("browser.opened")).filter(|text| text.ends_with('\n')));
    assert!(!opened.contains(&viewer.token));
    let path = opened.trim().strip_prefix(&format!("http://{}", viewer.host)).unwrap();
    let open = || viewer.send(&format!("GET {path} HTTP/1.1\r\nHost: {}", viewer.host));
    assert!(open().contains(&format!("\r\nlocation: /?token={}\r\n", viewer.token)));
    assert!(open().starts_with("HTTP/1.1 403"));
}

#[test]
fn a_saved_page_holds_only_the_chosen_traces_and_names_bad_lines() {
    let folder = Folder::with_log(&[
        span(1, 1, json!({ "name": "left out" })),
        json!({ "type": "end", "name": "a", "traceId": "cut", "timestamp": 1 }),
        failed_span(2, 1),
    ]);
    let run = folder.run("view --failed --output - events.jsonl");
    run.exits_with(0).prints("Disk Full").never_shows("left out").prints("events.jsonl:2: ");
}

#[test]
fn markup_in_a_log_cannot_end_the_saved_pages_data() {
    let folder = Folder::with_log(&[span(1, 1, json!({ "name": "</script><!--<b>" }))]);
    let run = folder.run("view --output - events.jsonl");
    let (_, data) = run.out.split_once(r#"id="snapshot">"#).unwrap();
    let snapshot: Value = serde_json::from_str(data.split_once('<').unwrap().0).unwrap();
    assert_eq!(snapshot["changes"]["traces"][0]["name"], "</script><!--<b>");
    run.prints("default-src 'none'").prints("connect-src 'none'");
}

#[test]
fn a_page_over_the_limit_is_refused_and_the_filters_are_named() {
    let payload = json!({ "payload": { "text": "LARGE" } });
    let events: Vec<_> = (1..=26).map(|trace| span(trace, 1, payload.clone())).collect();
    let folder = Folder::empty().with(LOG, lines(&events).replace("LARGE", &"x".repeat(1_000_000)));

    let refused = folder.run("view --output page.html events.jsonl");
    refused.exits_with(2).notes("25 MB").notes("--trace").notes("--failed");
    assert!(!folder.path("page.html").exists());

    folder.run(&format!("view --output page.html --trace {} {LOG}", trace_id(3))).exits_with(0);
    assert!(folder.path("page.html").exists());
}

#[test]
fn a_trace_too_large_for_a_browser_is_refused_with_advice() {
    let spans: Vec<_> = (1..=101).map(|id| span(1, id, json!({ "payload": { "text": "LARGE" } }))).collect();
    let folder = Folder::empty().with(LOG, lines(&spans).replace("LARGE", &" ".repeat(1_000_000)));
    let viewer = serve(&folder, "");
    viewer.changes(0, 101);
    let response = viewer.get("/api/trace", &format!("id={}", trace_id(1)));
    assert!(response.starts_with("HTTP/1.1 500") && response.contains("over 100 MB"), "{response:.300}");
}

#[test]
fn a_page_is_written_over_nothing_but_an_earlier_page() {
    let events = [span(1, 1, json!({}))];
    let others =
        [("first.jsonl", &*lines(&events)), ("new.jsonl", ""), ("index.html", "<!doctype html>mine")];
    let folder =
        others.iter().fold(Folder::with_log(&events), |folder, (name, text)| folder.with(name, text));
    for (name, text) in others.into_iter().chain([("./events.jsonl", others[0].1)]) {
        folder.run(&format!("view -o {name} events.jsonl")).exits_with(2).notes(name);
        assert_eq!(folder.read(name), text);
    }
    for _ in 0..2 {
        folder.run("view -o page.html events.jsonl").exits_with(0);
    }
    #[cfg(unix)]
    assert_eq!(
        std::os::unix::fs::MetadataExt::mode(&folder.path("page.html").metadata().unwrap()) & 0o777,
        0o600
    );
}
