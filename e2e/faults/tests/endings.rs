//! A real process that exits, gets a signal, or forks, with spans still in its queues.
#![cfg(unix)]

use std::collections::BTreeSet;
use std::io::Read;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, ExitStatus, Stdio};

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
        command.args(ending.split(' ')).env_clear().current_dir(&self.folder).envs([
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

/// Starts `program`, and waits until it says that it is ready. Its input stays open.
fn ready(program: &mut Command) -> Child {
    let mut process =
        with_default_signals(program).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    process.stdout.as_mut().unwrap().read_exact(&mut [0; 6]).unwrap();
    process
}

fn end_by(signal: Signal, mut process: Child) -> ExitStatus {
    let _open_input = process.stdin.take();
    kill_process(Pid::from_child(&process), signal).unwrap();
    process.wait().unwrap()
}

#[test]
fn process_exit_and_a_return_flush_with_or_without_the_sdk_and_keep_the_code() {
    for (ending, code) in [("exit", 7), ("by-hand exit", 7), ("by-hand", 0)] {
        let backends = Backends::new();
        assert_eq!(backends.program(ending).status().unwrap().code(), Some(code));
        assert_eq!(backends.arrived(), [3; 3], "{ending}");
    }
}

#[test]
fn a_signal_flushes_and_ends_the_process_as_it_would_have() {
    for (ending, signal) in [("wait", Signal::TERM), ("wait", Signal::HUP), ("by-hand wait", Signal::TERM)] {
        let backends = Backends::new();
        assert_eq!(end_by(signal, ready(&mut backends.program(ending))).signal(), Some(signal.as_raw()));
        assert_eq!(backends.arrived(), [3; 3], "{ending}");
    }
}

#[test]
fn ctrl_c_writes_the_log_and_does_not_wait_out_the_timeout_for_a_silent_receiver() {
    let (backends, silent) = (Backends::new(), std::net::TcpListener::bind("127.0.0.1:0").unwrap());
    let mut program = backends.program("wait");
    program.env("OTEL_EXPORTER_OTLP_ENDPOINT", format!("http://{}", silent.local_addr().unwrap()));
    program.env("SPANBUS_SHUTDOWN_TIMEOUT", "100h");
    assert_eq!(end_by(Signal::INT, ready(&mut program)).signal(), Some(Signal::INT.as_raw()));
    assert_eq!(backends.arrived()[0], 3);
}

#[test]
fn flushing_on_a_signal_can_be_turned_off() {
    let backends = Backends::new();
    let process = ready(backends.program("wait").env("SPANBUS_FLUSH_ON_SIGNAL", "false"));
    assert_eq!(end_by(Signal::TERM, process).signal(), Some(Signal::TERM.as_raw()));
    assert!(backends.resources().is_empty());
}

#[test]
fn a_program_that_deals_with_the_signal_itself_goes_on_and_is_still_traced() {
    for ending in ["handler-before", "handler-after"] {
        let backends = Backends::new();
        assert!(end_by(Signal::TERM, ready(&mut backends.program(ending))).success(), "{ending}");
        assert_eq!(backends.arrived(), [6; 3], "{ending}");
    }
    let backends = Backends::new();
    assert!(backends.program("sigwait").status().unwrap().success());
    assert_eq!(backends.arrived(), [6; 3]);
}

#[test]
fn a_failure_does_not_wait_out_the_batch_delay() {
    let backends = Backends::new();
    let mut process = ready(&mut backends.program("fail wait"));
    let requests_with_it = || {
        let requests = backends.server.requests();
        requests
            .iter()
            .filter(|request| String::from_utf8_lossy(&request.body).contains("on purpose"))
            .count()
    };
    spanbus_loopback::wait_until(|| requests_with_it() == 2);
    assert!(process.wait().unwrap().success());
}

/// A shell starts a background job with SIGINT ignored, and `nohup` with SIGHUP. Children inherit that.
#[allow(unsafe_code, reason = "the standard library cannot reset a signal")]
fn with_default_signals(command: &mut Command) -> &mut Command {
    use std::os::unix::process::CommandExt;
    // SAFETY: `signal` may be called between `fork` and `exec`.
    unsafe {
        command.pre_exec(|| Ok(_ = [libc::SIGINT, libc::SIGHUP].map(|one| libc::signal(one, libc::SIG_DFL))))
    }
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
    assert!(backends.program("fork raise").status().unwrap().success());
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

#[test]
fn the_console_leaves_standard_output_to_the_program() {
    let output = Backends::new().program("return").env("SPANBUS_BACKENDS", "console").output().unwrap();
    assert!(
        output.stdout.is_empty() && String::from_utf8_lossy(&output.stderr).contains("before"),
        "{output:?}"
    );
}
