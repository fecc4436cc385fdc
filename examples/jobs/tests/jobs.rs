//! The example's programs, against scripted servers. `e2e/receivers` has the same incidents in Bugsink.

use std::collections::BTreeSet;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use serde_json::{Value, json};
use spanbus_loopback::{Answer, Server};

fn program(path: &str) -> Command {
    let mut command = Command::new(path);
    command.env_clear().envs(std::env::var_os("SYSTEMROOT").map(|root| ("SYSTEMROOT", root)));
    command
}

fn incidents() -> Command {
    program(env!("CARGO_BIN_EXE_jobs-incidents"))
}

fn json_lines(text: &str) -> Vec<Value> {
    text.lines().filter(|line| !line.is_empty()).map(|line| serde_json::from_str(line).unwrap()).collect()
}

struct Sent {
    errors: Vec<Value>,
    transactions: Vec<Value>,
    logs: Vec<Value>,
    /// The JSON sink's lines.
    lines: Vec<Value>,
}

fn sent_with(arguments: &str, variables: &[(&str, &str)]) -> Sent {
    let (server, folder) = (Server::new(|_, _| Answer::OK), tempfile::tempdir().unwrap());
    let log = folder.path().join("events.jsonl");
    let output = incidents()
        .args(arguments.split(' '))
        .env("SENTRY_DSN", format!("http://key@{}/1", server.address()))
        .env("SPANBUS_JSON_PATH", &log)
        .envs(variables.iter().copied())
        .output()
        .unwrap();
    assert_eq!(output.status.success(), !arguments.starts_with("main-panics"), "{output:?}");
    let requests = server.requests();
    let items: Vec<_> =
        requests.iter().flat_map(|request| json_lines(str::from_utf8(&request.body).unwrap())).collect();
    let having = |key: &str| items.iter().filter(|item| !item[key].is_null()).cloned().collect::<Vec<_>>();
    let mut errors = having("exception");
    errors.sort_by_key(|error| messages(error).concat());
    Sent {
        errors,
        transactions: having("spans"),
        logs: having("items").iter().flat_map(|item| item["items"].as_array().unwrap().clone()).collect(),
        lines: json_lines(&std::fs::read_to_string(log).unwrap()),
    }
}

fn sent(arguments: &str) -> Sent {
    sent_with(arguments, &[])
}

/// The deepest cause first.
fn messages(error: &Value) -> Vec<&str> {
    let exceptions = error["exception"]["values"].as_array().unwrap();
    exceptions.iter().map(|exception| exception["value"].as_str().unwrap()).collect()
}

impl Sent {
    fn only_error(&self) -> &Value {
        assert_eq!(self.errors.len(), 1, "{:#?}", self.errors);
        &self.errors[0]
    }

    fn transaction(&self, name: &str) -> &Value {
        self.transactions.iter().find(|transaction| transaction["transaction"] == name).unwrap()
    }
}

#[test]
fn a_job_that_succeeds_at_its_third_attempt_is_no_error() {
    let sent = sent("recovers");
    assert_eq!(sent.errors, [] as [Value; 0]);
    let job = sent.transaction("send mail");
    let statuses: Vec<_> = job["spans"].as_array().unwrap().iter().map(|span| &span["status"]).collect();
    assert_eq!(statuses, ["internal_error", "internal_error", "ok"]);
    let enqueued = &sent.transaction("enqueue")["contexts"]["trace"];
    assert!(
        job["contexts"]["trace"].to_string().contains(enqueued["span_id"].as_str().unwrap()),
        "no link: {job}"
    );
}

#[test]
fn a_job_that_fails_three_times_is_one_error_with_its_cause_and_its_id_whatever_is_sampled() {
    for ratio in ["1", "0"] {
        let sent = sent_with("gives-up", &[("SPANBUS_SAMPLING_RATIO", ratio)]);
        let error = sent.only_error();
        assert_eq!(messages(error), ["connection refused", "could not send mail"]);
        assert_eq!((&error["user"]["id"], &error["tags"]["tenant"]), (&json!("ada"), &json!("acme")));
        assert!(error["level"].is_null() && error.to_string().contains(r#""job.id":1"#), "{error}");
        let frame = &error["exception"]["values"][1]["stacktrace"]["frames"];
        assert!(frame.to_string().contains("queue.rs"), "{error}");
    }
}

#[test]
fn a_parent_that_fails_by_itself_is_grouped_by_its_own_error() {
    let Sent { errors, .. } = sent("checkout-fails");
    assert_eq!(errors.iter().map(messages).collect::<Vec<_>>(), [["card declined"], ["database is down"]]);
    assert_ne!(errors[0]["fingerprint"], errors[1]["fingerprint"]);
    assert!(errors[0]["breadcrumbs"].to_string().contains("cache miss"));
}

#[test]
fn a_failure_that_the_parent_survives_is_a_handled_warning_unless_it_is_expected() {
    let survived = sent("survives");
    let error = survived.only_error();
    assert_eq!((messages(error), &error["level"]), (vec!["cache miss"], &json!("warning")));
    assert_eq!(error["exception"]["values"][0]["mechanism"]["handled"], true);

    let expected = sent("expects");
    assert_eq!(expected.errors, [] as [Value; 0]);
    assert_eq!(expected.transaction("checkout")["spans"][0]["status"], "internal_error");
}

#[test]
fn an_error_line_is_an_event_unless_its_spans_failure_covers_it() {
    let logged = sent("logs");
    let error = logged.only_error();
    assert_eq!(messages(error), ["ledger out of balance"]);
    let crumb = &error["breadcrumbs"]["values"][0];
    assert_eq!((&crumb["level"], &crumb["message"]), (&json!("warning"), &json!("two entries are late")));
    assert_eq!(logged.logs.iter().map(|log| &log["level"]).collect::<Vec<_>>(), ["warn", "error"]);

    assert_eq!(messages(sent("logs-and-fails").only_error()), ["connection refused", "could not send mail"]);
}

#[test]
fn a_panic_outside_any_operation_is_one_event_and_a_line() {
    for (incident, message) in
        [("main-panics", "the settings make no sense"), ("thread-panics", "the cleaner died")]
    {
        for own_sentry in ["", " --own-sentry"] {
            let sent = sent(&format!("{incident}{own_sentry}"));
            let error = sent.only_error();
            assert_eq!((messages(error), &error["level"]), (vec![message], &json!("fatal")));
            let [line] = &sent.lines[..] else { panic!("{:?}", sent.lines) };
            assert_eq!((&line["name"], &line["payload"]["message"]), (&json!("panic"), &json!(message)));
        }
    }
}

#[test]
fn beside_the_programs_own_sentry_a_panic_is_one_event_and_a_captured_error_is_in_our_trace() {
    for (incident, operation) in [("job-panics", "import"), ("captures", "refund")] {
        let sent = sent(&format!("{incident} --own-sentry"));
        let (error, trace) = (sent.only_error(), &sent.transaction(operation)["contexts"]["trace"]);
        assert_eq!(error["contexts"]["trace"]["trace_id"], trace["trace_id"]);
        assert_eq!(error["user"]["id"], "ada");
    }
}

#[test]
fn the_librarys_events_name_it_and_the_programs_do_not() {
    let Sent { lines, .. } = sent("logs");
    let source_of =
        |wanted: &dyn Fn(&Value) -> bool| &lines.iter().find(|line| wanted(line)).unwrap()["source"];
    let attempt = source_of(&|line| line["name"] == "attempt");
    assert_eq!(
        [&attempt["library"], &attempt["version"], &attempt["module"]],
        ["jobs", env!("CARGO_PKG_VERSION"), "example_jobs::queue"]
    );
    let own = source_of(&|line| line["type"] == "event");
    assert!(own["library"].is_null() && own["module"] == "jobs_incidents", "{own}");
}

/// A webhook that is down until it is told otherwise, with the ids of the spans that it has accepted.
fn webhook() -> (Server, Arc<AtomicBool>, Arc<Mutex<Vec<String>>>) {
    let (is_up, accepted) = (Arc::<AtomicBool>::default(), Arc::<Mutex<Vec<String>>>::default());
    let (up, ids) = (is_up.clone(), accepted.clone());
    let server = Server::new(move |request, _| {
        if !up.load(SeqCst) {
            return Answer::UNAVAILABLE;
        }
        let spans: Vec<Value> = serde_json::from_slice(&request.body).unwrap();
        ids.lock().unwrap().extend(spans.iter().map(|span| span["spanId"].as_str().unwrap().to_owned()));
        Answer::OK
    });
    (server, is_up, accepted)
}

#[test]
fn the_webhook_loses_nothing_through_an_outage_and_a_restart() {
    let ((server, is_up, accepted), folder) = (webhook(), tempfile::tempdir().unwrap());
    let run = |deadline: &str| {
        let mut command = incidents();
        command.arg("gives-up").current_dir(&folder).env("WEBHOOK_URL", server.url());
        command.env("SPANBUS_BACKENDS", "webhook,json").env("SPANBUS_JSON_PATH", "events.jsonl");
        command.env("SPANBUS_SPOOL_DIR", "spool").env("SPANBUS_SHUTDOWN_TIMEOUT", deadline).spawn().unwrap()
    };
    // The first run ends in the outage, and the second outlasts it.
    assert!(run("1s").wait().unwrap().success());
    let tried = server.requests().len();
    let mut second = run("60s");
    spanbus_loopback::wait_until(|| server.requests().len() > tried);
    is_up.store(true, SeqCst);
    assert!(second.wait().unwrap().success());
    assert!(run("60s").wait().unwrap().success());

    let lines = json_lines(&std::fs::read_to_string(folder.path().join("events.jsonl")).unwrap());
    let made = BTreeSet::from_iter(lines.iter().map(|line| line["spanId"].as_str().unwrap().to_owned()));
    let mut accepted = accepted.lock().unwrap().clone();
    accepted.sort();
    assert_eq!((accepted.len(), accepted), (15, Vec::from_iter(made)));
}

#[cfg(feature = "serve")]
#[test]
fn the_service_shows_what_is_stuck_and_counts_what_is_not_sampled() {
    use std::io::{BufRead, BufReader, Read, Write};
    use std::process::{Child, Stdio};

    struct Running(Child);
    impl Drop for Running {
        fn drop(&mut self) {
            drop((self.0.kill(), self.0.wait()));
        }
    }
    let mut command = program(env!("CARGO_BIN_EXE_jobs-service"));
    command
        .arg("127.0.0.1:0")
        .env("SPANBUS_SAMPLING_RATIO", "0.1")
        .stdout(Stdio::null())
        .stderr(Stdio::piped());
    let mut service = Running(command.spawn().unwrap());
    let mut notes = BufReader::new(service.0.stderr.take().unwrap()).lines().map(Result::unwrap);
    let address = notes.find_map(|line| Some(line.split_once("http://")?.1.to_owned())).unwrap();
    let ask = |request: &str| {
        let (mut stream, mut answer) = (std::net::TcpStream::connect(&address).unwrap(), String::new());
        write!(stream, "{request} HTTP/1.0\r\nx-tenant: acme\r\n\r\n").unwrap();
        stream.read_to_string(&mut answer).unwrap();
        answer.split_once("\r\n\r\n").unwrap().1.to_owned()
    };

    assert_eq!(ask("POST /export"), "1");
    spanbus_loopback::wait_until(|| ask("GET /debug/operations").contains("minutes_waited=0"));
    let open: Value = serde_json::from_str(&ask("GET /debug/operations.json")).unwrap();
    let job = &open["operations"][0];
    assert_eq!(
        [&job["name"], &job["context"]["tenant"], &job["children"][0]["name"]],
        ["export", "acme", "attempt"]
    );

    (0..100).for_each(|_| drop(ask("POST /mail")));
    let counts: Value = serde_json::from_str(&ask("GET /debug/durations")).unwrap();
    let buckets = counts["POST /mail"].as_array().unwrap();
    assert_eq!(buckets.iter().filter_map(Value::as_u64).sum::<u64>(), 100);
}
