//! A real process that exits, gets a signal, or forks, with spans still in its queues.
#![cfg(unix)]

use std::collections::BTreeSet;
use std::io::Read;
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use spanbus_loopback::{Answer, Server};

struct Backends {
    server: Server,
    folder: tempfile::TempDir,
}

impl Backends {
    fn new() -> Self {
        Self { server: Server::new(|_, _| Answer::OK), folder: tempfile::tempdir().unwrap() }
    }

    fn program(&self, ending: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_ends"));
        command.arg(ending).env_clear().current_dir(&self.folder).envs([
            ("SPANBUS_JSON_PATH", "log"),
            ("SPANBUS_SHUTDOWN_TIMEOUT", "60"),
            ("OTEL_EXPORTER_OTLP_ENDPOINT", &self.server.url()),
            ("OTEL_EXPORTER_OTLP_PROTOCOL", "http/json"),
            ("OTEL_BSP_SCHEDULE_DELAY", "3600000"),
            ("SENTRY_DSN", &format!("http://key@{}/1", self.server.address())),
        ]);
        command
    }

    /// The `resourceSpans` of each OTLP request.
    fn resources(&self) -> Vec<Value> {
        let requests = self.server.requests().into_iter().filter(|request| request.path == "/v1/traces");
        requests
            .map(|request| serde_json::from_slice::<Value>(&request.body).unwrap()["resourceSpans"][0].take())
            .collect()
    }

    /// How many spans reached the log, OTLP and Sentry. No two in the log share an id.
    fn arrived(&self) -> [usize; 3] {
        let log = spanbus_json::Reader::open(self.folder.path().join("log")).unwrap().map(Result::unwrap);
        let closed: Vec<_> = log.filter(|event| event.outcome().is_some()).collect();
        assert_eq!(closed.iter().map(|span| span.span_id()).collect::<BTreeSet<_>>().len(), closed.len());
        assert_eq!(closed.iter().map(|span| span.trace_id()).collect::<BTreeSet<_>>().len(), closed.len());
        let spans_in = |resource: &Value| resource["scopeSpans"][0]["spans"].as_array().unwrap().len();
        let by_otlp = self.resources().iter().map(spans_in).sum();
        [closed.len(), by_otlp, self.server.text().matches(r#"{"type":"transaction""#).count()]
    }
}

#[test]
fn process_exit_flushes_and_keeps_its_code() {
    let backends = Backends::new();
    assert_eq!(backends.program("exit").status().unwrap().code(), Some(7));
    assert_eq!(backends.arrived(), [3; 3]);
}

#[test]
fn a_signal_flushes_only_if_asked_and_ends_the_process_as_it_would_have() {
    for (signal, flushes) in [(Signal::TERM, true), (Signal::INT, true), (Signal::TERM, false)] {
        let backends = Backends::new();
        let mut program = backends.program("wait");
        program
            .env("SPANBUS_FLUSH_ON_SIGNAL", flushes.to_string())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped());
        let mut process = with_default_signals(&mut program).spawn().unwrap();
        let _open_input = process.stdin.take();
        process.stdout.as_mut().unwrap().read_exact(&mut [0; 6]).unwrap();
        kill_process(Pid::from_child(&process), signal).unwrap();
        assert_eq!(process.wait().unwrap().signal(), Some(signal.as_raw()));
        if flushes {
            assert_eq!(backends.arrived(), [3; 3]);
        } else {
            assert!(backends.resources().is_empty());
        }
    }
}

/// A shell starts a background job with SIGINT ignored, which children inherit.
#[allow(unsafe_code, reason = "the standard library cannot reset a signal")]
fn with_default_signals(command: &mut Command) -> &mut Command {
    use std::os::unix::process::CommandExt;
    // SAFETY: `signal` may be called between `fork` and `exec`.
    unsafe { command.pre_exec(|| Ok(_ = libc::signal(libc::SIGINT, libc::SIG_DFL))) }
}

#[test]
fn a_forked_child_exports_with_its_own_ids_and_repeats_nothing_of_its_parents() {
    let backends = Backends::new();
    assert!(backends.program("fork").status().unwrap().success());
    assert_eq!(backends.arrived(), [9; 3]);
    let instance = |resource: &Value| {
        let mut attributes = resource["resource"]["attributes"].as_array().unwrap().iter();
        attributes.find(|attribute| attribute["key"] == "service.instance.id").unwrap().to_string()
    };
    assert_eq!(backends.resources().iter().map(instance).collect::<BTreeSet<_>>().len(), 2);
}

#[test]
fn a_forked_child_flushes_on_a_signal_too() {
    let backends = Backends::new();
    assert!(backends.program("fork").env("SPANBUS_FLUSH_ON_SIGNAL", "1").status().unwrap().success());
    assert_eq!(backends.arrived(), [9; 3]);
}

#[test]
fn a_forked_child_evaluates_nothing_and_does_not_wait_for_its_parents_evaluators() {
    let backends = Backends::new();
    let mut program = backends.program("fork");
    let output = program.env("OTEL_INSTRUMENTATION_GENAI_EVALS_EVALUATORS", "Length").output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
    let log = spanbus_json::Reader::open(backends.folder.path().join("log")).unwrap().map(Result::unwrap);
    let results = log.filter_map(|event| spanbus_genai::EvaluationResult::read(&event));
    assert_eq!(results.map(|result| result.score).collect::<Vec<_>>(), [Some("the parent's".len() as f64)]);
}
