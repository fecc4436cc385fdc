//! Each setting, shown to change what a backend gets.
//!
//! A row is a setting and a text that only it brings about, or that only it removes. Every row is checked
//! against a run without it, and the last test fails for a setting that has no row and no test of its own.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use spanbus::{Operation, payload};
use spanbus_evals::{EvalError, Evaluator, EvaluatorSpec};
use spanbus_genai::*;
use spanbus_loopback::{Answer, Server, Warnings, wait_until};

use crate::Case;

const OTLP: &str = "{ type: otlp, endpoint: 'http://${AT}', protocol: http/json";
const PHOENIX: &str = "{ type: phoenix, endpoint: 'http://${AT}'";
const MLFLOW: &str = "{ type: mlflow, endpoint: 'http://${AT}'";
const SENTRY: &str = "{ type: sentry, dsn: 'http://key@${AT}/1'";

/// Settings that every run has, unless its row says otherwise.
const BASE: &str = "service: { name: app }
privacy: { capture_content: true }
evaluations: { evaluators: 'Length,ValidJson' }";

/// A setting's path, its value, and the text. One that begins with `!` is removed by the setting.
const SETTINGS: [(&str, &str, &str); 22] = [
    ("service.name", "shop", "\"shop\""),
    ("service.version", "1.2.3", "1.2.3"),
    ("service.environment", "staging", "staging"),
    ("privacy.capture_content", "false", "!the question"),
    ("privacy.content_place", "span", "!gen_ai.content.input"),
    ("privacy.error_messages", "false", "!it broke"),
    ("privacy.exempt_keys", "[a, lexer_token]", "semicolon"),
    ("custom_attributes.namespace", "acme", "acme.tier"),
    ("filter", "'-chat *'", "!chat m"),
    ("sampling.ratio", "0", "!chat m"),
    ("sampling.tail.ratio", "0", "!chat m"),
    ("sampling.tail.slow", "1h", "!chat m"),
    ("test_mode", "true", "!/v1/traces"),
    ("emitters.use", "span_metric", "gen_ai.client.token.usage"),
    ("emitters.span", "'append:openinference'", "openinference.span.kind"),
    ("emitters.metrics", "'append:metrics'", "gen_ai.client.token.usage"),
    ("emitters.content_events", "'append:content_events'", "operation.details"),
    ("emitters.evaluation", "'replace:evaluation_metrics'", "!gen_ai.evaluation.result"),
    ("emitters.legacy_evaluation_event", "true", "\"gen_ai.evaluation\""),
    ("evaluations.evaluators", "Length", "!valid_json"),
    ("evaluations.sample_rate", "0", "!gen_ai.evaluation.result"),
    ("validation.mode", "strict", "a tool with no name"),
];

/// A backend, one more key for it, and the text.
const BACKEND_KEYS: [(&str, &str, &str); 11] = [
    (OTLP, "headers: { x-team: blue }", "blue"),
    (OTLP, "compression: gzip", "content-encoding"),
    (PHOENIX, "project: support", "support"),
    (PHOENIX, "headers: { x-team: blue }", "blue"),
    (MLFLOW, "experiment_id: '4711'", "(\"x-mlflow-experiment-id\", \"4711\")"),
    (MLFLOW, "headers: { x-team: blue }", "blue"),
    (SENTRY, "release: shop@9", "shop@9"),
    (SENTRY, "environment: staging", "staging"),
    (SENTRY, "sample_rate: 0", "!\"type\":\"transaction\""),
    (OTLP, "queue: { bytes: 1 }", "!: 0 dropped"),
    (SENTRY, "queue: { bytes: 1 }", "!: 0 dropped"),
];

fn model_call() {
    LlmInvocation::new("m").operation().run(|| {
        set_input("the question");
        set_output("{}");
        set_tokens(Tokens::new().input(1));
        set_metadata(payload! { "tier" => "pro" });
    });
}

fn work() {
    model_call();
    ToolCall::new("").operation().run(|| ());
    Operation::new("parse").payload(payload! { "lexer_token" => "semicolon" }).start().fail("it broke");
}

/// `a.b` and `1` as `a: { b: 1 }`.
fn nested(path: &str, value: &str) -> String {
    path.rsplit('.').fold(value.to_owned(), |inner, key| format!("{{ {key}: {inner} }}"))
}

/// All that the receiver got, and the report.
fn outcome(backend: &str, file: &str) -> String {
    let (case, server) = (Case::new(), Server::new(|_, _| Answer::OK));
    let defaults = format!("{BASE}\nvalidation: {{ fail_on_warnings: true }}\nbackends: [{backend} }}]");
    let guard = case.builder(file, &[("AT", &server.address())]).defaults(defaults).init().unwrap();
    work();
    let report = guard.shutdown();
    // Violations are the bus's, which keeps them until it is shut down itself.
    spanbus::shutdown(Duration::ZERO);
    let heads: Vec<_> =
        server.requests().into_iter().map(|request| (request.path, request.headers)).collect();
    format!("{heads:?} {} {report}: {} dropped", server.text(), report.sinks[0].dropped)
}

#[track_caller]
fn assert_changes(setting: &str, text: &str, without: &str, with: &str) {
    let (text, is_added) = text.strip_prefix('!').map_or((text, true), |removed| (removed, false));
    assert_eq!([without.contains(text), with.contains(text)], [!is_added, is_added], "{setting}");
}

#[test]
fn each_setting_changes_what_is_sent() {
    let without = outcome(OTLP, "");
    for (path, value, text) in SETTINGS {
        assert_changes(path, text, &without, &outcome(OTLP, &nested(path, value)));
    }
    let lenient = outcome(OTLP, "validation: { mode: strict, fail_on_warnings: false }");
    assert!(!lenient.contains("a tool with no name"));
}

#[test]
fn each_key_of_a_backend_changes_what_is_sent() {
    for (backend, key, text) in BACKEND_KEYS {
        assert_changes(key, text, &outcome(backend, ""), &outcome(&format!("{backend}, {key}"), ""));
    }
}

#[test]
fn a_backends_timeout_ends_a_request_that_hangs() {
    for backend in [OTLP, PHOENIX, MLFLOW, SENTRY] {
        let (case, server) =
            (Case::new(), Server::new(|_, earlier| if earlier == 0 { Answer::Hang } else { Answer::OK }));
        // Less than the default timeout, which would leave no time for a second attempt.
        let file =
            format!("service: {{ name: a }}\nshutdown_timeout: 9s\nbackends: [{backend}, timeout: 1s }}]");
        let guard = case.builder(file, &[("AT", &server.address())]).init().unwrap();
        Operation::new("op").run(|| ());
        assert_eq!(guard.shutdown().sinks[0].delivered, 2, "{backend}");
    }
}

#[test]
fn a_small_queue_that_blocks_loses_nothing_and_one_that_drops_does() {
    for (when_full, loses) in [("block", false), ("drop", true)] {
        let case = Case::new();
        let is_open = std::sync::Arc::new(std::sync::atomic::AtomicBool::new(!loses));
        let opened = is_open.clone();
        let server = Server::forgetful(move |_| (wait_until(|| opened.load(SeqCst)), Answer::OK).1);
        let queue = format!("queue: {{ events: 50, when_full: {when_full} }}");
        let file = format!("service: {{ name: a }}\nshutdown_timeout: 60s\nbackends: [{OTLP}, {queue} }}]");
        let guard = case.builder(file, &[("AT", &server.address())]).init().unwrap();
        (0..2000).for_each(|_| Operation::new("op").run(|| ()));
        is_open.store(true, SeqCst);
        let report = guard.shutdown().sinks.remove(0);
        assert_eq!((report.dropped > 0, report.delivered + report.dropped), (loses, 4000));
    }
}

#[test]
fn a_log_rotates_by_its_settings() {
    let case = Case::new();
    let backend = "{ type: json, path: '${DIR}/logs/a', rotate: { max_bytes: 1KiB, keep: 2 } }";
    let guard = case.builder(format!("service: {{ name: a }}\nbackends: [{backend}]"), &[]).init().unwrap();
    (0..50).for_each(|_| Operation::new("op").run(|| ()));
    drop(guard);
    let sizes = case.path("logs").read_dir().unwrap().map(|file| file.unwrap().metadata().unwrap().len());
    assert_eq!(sizes.map(|size| size <= 1024).collect::<Vec<_>>(), [true; 3]);
}

#[test]
fn the_spool_takes_what_fits_its_bound() {
    for (max_bytes, spooled) in [("1MiB", 2), ("10", 0)] {
        let (case, server) =
            (Case::new(), Server::new(|_, _| Answer::Reply(503, "retry-after: 600\r\n", Vec::new())));
        let spool = format!("spool: {{ dir: '${{DIR}}/spool', max_bytes: {max_bytes} }}");
        let file = format!("service: {{ name: a }}\n{spool}\nbackends: [{OTLP} }}, {SENTRY} }}]");
        let guard = case.builder(file, &[("AT", &server.address())]).init().unwrap();
        Operation::new("op").run(|| ());
        assert_eq!(guard.shutdown().sinks.iter().map(|sink| sink.spooled).collect::<Vec<_>>(), [spooled; 2]);
    }
}

static STUCK: AtomicUsize = AtomicUsize::new(0);
static GATE: Mutex<()> = Mutex::new(());

/// An evaluator that waits for the [`GATE`].
struct Stuck;

impl Evaluator for Stuck {
    async fn evaluate(&self, _: &Invocation) -> Result<Vec<EvaluationResult>, EvalError> {
        STUCK.fetch_add(1, SeqCst);
        drop(GATE.lock());
        Ok(vec![EvaluationResult::new("stuck").score(1.0)])
    }
}

/// Runs `check` while [`Stuck`] is held, with the names of the results so far.
fn with_stuck(settings: &str, check: impl FnOnce(&dyn Fn() -> Vec<String>)) -> spanbus::Report {
    let (case, gate) = (Case::new(), GATE.lock().unwrap());
    STUCK.store(0, SeqCst);
    let file = format!(
        "service: {{ name: a }}\nbackends: [{{ type: json, path: '${{DIR}}/a' }}]\nevaluations: {{ {settings} }}"
    );
    let guard = case.builder(file, &[]).evaluator(EvaluatorSpec::new("Stuck", |_| Ok(Stuck))).init().unwrap();
    check(&|| {
        let events = spanbus_json::Reader::open(case.path("a")).unwrap().flatten();
        let results = events.filter_map(|event| EvaluationResult::read(&event));
        results
            .map(|result| result.error.map_or(result.metric.to_string(), |error| error.name().into()))
            .collect()
    });
    drop(gate);
    guard.shutdown()
}

#[test]
fn evaluations_keep_to_their_concurrency_queue_timeout_and_interval() {
    let report = with_stuck("evaluators: Stuck, concurrency: 2, queue: 3", |_| {
        (0..2).for_each(|_| model_call());
        wait_until(|| STUCK.load(SeqCst) == 2);
        (0..10).for_each(|_| model_call());
    });
    assert_eq!((report.sinks[1].delivered, report.sinks[1].dropped), (5, 7));
    with_stuck("evaluators: Stuck, timeout: 10ms", |results| {
        model_call();
        wait_until(|| results() == ["timeout"]);
    });
    with_stuck("evaluators: 'Length,Stuck', aggregation: true, interval: 10ms, timeout: 1h", |results| {
        model_call();
        wait_until(|| results() == ["length"]);
    });
    with_stuck("evaluators: 'Length,Stuck', aggregation: true, interval: 1h", |results| {
        model_call();
        spanbus::flush(Duration::from_millis(400));
        assert!(results().is_empty());
    });
}

#[test]
fn the_judge_is_asked_at_its_endpoint_with_its_model_and_key() {
    let judge = "judge: { endpoint: 'http://${AT}/judge', model: wise-1, api_key: k-123, format: json, temperature: 0.25, max_tokens: 77 }";
    let sent = outcome(OTLP, &format!("evaluations: {{ evaluators: Judge, {judge} }}"));
    assert!(
        ["/judge/chat/completions", "wise-1", "Bearer k-123", "json_object", ":0.25", ":77"]
            .iter()
            .all(|text| sent.contains(text))
    );
}

#[test]
fn a_fingerprint_key_makes_runs_comparable_and_is_in_no_event() {
    let fingerprint = |key: &str| {
        let case = Case::new();
        let guard = case.builder("test_mode: true", &[("SPANBUS_FINGERPRINT_KEY", key)]).init().unwrap();
        LlmInvocation::new("m").operation().run(|| spanbus_genai::set_input("Hi"));
        let captured = guard.captured();
        assert!(!format!("{:?} {:?}", captured.events(), Settings::current()).contains(key));
        let field = |name| captured.span("chat m").payload().get(name).unwrap().to_string();
        [field("gen_ai.fingerprint.key_id"), field("gen_ai.fingerprint.history")]
    };
    let [first, again, other] = ["first-key", "first-key", "other-key"].map(fingerprint);
    assert!(first == again && first[0] != other[0] && first[1] != other[1], "{first:?} {other:?}");
}

#[test]
fn a_setting_that_is_passed_over_is_named_in_a_warning() {
    let cases = [
        ("OTEL_INSTRUMENTATION_GENAI_CAPTURE_MESSAGES", "spam"),
        ("OTEL_INSTRUMENTATION_GENAI_EVALS_EVALUATORS", "Length(LLMInvocation(length(min=9,max=1)))"),
        ("SPANBUS_JUDGE_MODEL", "m"),
        ("OTEL_TRACES_EXPORTER", "console"),
    ];
    for (name, value) in cases {
        let (case, warnings) = (Case::new(), Warnings::listen());
        let file = "service: { name: a }\nbackends: [{ type: json, path: '${DIR}/a' }]";
        drop(case.builder(file, &[(name, value)]).init().unwrap());
        warnings.find(if name.ends_with("EVALUATORS") { "`evaluations.evaluators`" } else { name });
    }
}

#[test]
fn given_variables_are_the_only_ones_read() {
    const VARIABLE: &str = "OTEL_RESOURCE_ATTRIBUTES";
    if std::env::var_os(VARIABLE).is_some() {
        return assert!(!outcome(OTLP, "").contains("of-the-process"));
    }
    let mut again = std::process::Command::new(std::env::current_exe().unwrap());
    let output = again.arg("given_variables_are").env(VARIABLE, "team=of-the-process").output().unwrap();
    assert!(String::from_utf8_lossy(&output.stdout).contains("1 passed"));
}

#[test]
fn no_setting_lacks_a_test() {
    // These have tests of their own: above, or in `e2e/faults` for the signals.
    let elsewhere = "validation.fail_on_warnings shutdown_timeout flush_on_signal spool.dir spool.max_bytes \
        evaluations.aggregation evaluations.interval evaluations.timeout evaluations.concurrency evaluations.queue \
        evaluations.judge.endpoint evaluations.judge.model evaluations.judge.api_key evaluations.judge.format \
        evaluations.judge.temperature evaluations.judge.max_tokens privacy.fingerprint_key";
    let mut tested: Vec<_> = SETTINGS.iter().map(|(path, ..)| *path).chain(elsewhere.split(' ')).collect();
    let schema = include_str!("../../src/config/schema.rs").split("settings! {").last().unwrap();
    let mut known: Vec<_> =
        schema.split(" = \"").skip(1).map(|rest| rest.split('"').next().unwrap()).collect();
    tested.sort_unstable();
    known.sort_unstable();
    assert_eq!(tested, known);
}

#[test]
fn a_price_in_the_file_gives_each_backend_the_cost_under_its_own_key() {
    let keys = [
        (OTLP, "gen_ai.usage.cost"),
        (PHOENIX, "llm.cost.total"),
        (MLFLOW, "mlflow.llm.cost"),
        (SENTRY, "\"gen_ai.cost.total_tokens\":0.25"),
    ];
    for (backend, key) in keys {
        assert_changes(
            key,
            key,
            &outcome(backend, ""),
            &outcome(backend, "prices: { M: { input: 250000, output: 0 } }"),
        );
    }
}

#[test]
fn prices_from_code_win_over_the_files_and_earlier_ones_are_kept() {
    let case = Case::new();
    configure(Settings::new().prices(Prices::new().model("earlier", Price::new(1e6, 0.0))));
    let file = "service: { name: a }\nbackends: [{ type: json, path: '${DIR}/a' }]\nprices: { m: { input: 2e6, output: 0 } }";
    let guard = case.builder(file, &[]).price("m", spanbus_sdk::Price::new(3e6, 0.0)).init().unwrap();
    for model in ["earlier", "m"] {
        LlmInvocation::new(model).operation().run(|| set_tokens(Tokens::new().input(1)));
    }
    drop(guard);
    configure(Settings::new());
    let costs: Vec<_> = case.log("a").spans().map(|span| Invocation::read(span).unwrap().cost).collect();
    assert_eq!(costs, [Some(1.0), Some(3.0)]);
}
