//! Defaults, file, environment and code.

use spanbus::{Operation, emit, payload};
use spanbus_sdk::{Backend, Builder};

use crate::Case;

const FILE: &str = "service: { name: app }\nbackends:\n  - { type: json, path: '${DIR}/file.jsonl' }\nprivacy:\n  capture_content: true\n";

/// The names of the backends that started.
fn run(builder: Builder) -> Vec<String> {
    let guard = builder.init().unwrap();
    Operation::new("op").payload(payload! { "prompt" => "words" }).run(|| ());
    guard.shutdown().sinks.into_iter().map(|sink| sink.name).collect()
}

#[test]
fn each_layer_wins_over_those_before_it() {
    let case = Case::new();
    let (shown, hidden) = ("op prompt=\"words\"\n", "op prompt={\"type\":\"string\",\"length\":5}\n");
    let env_log = case.path("env.jsonl").display().to_string();
    let variables = [("SPANBUS_CAPTURE_CONTENT", "no"), ("SPANBUS_JSON_PATH", &env_log)];
    assert_eq!(
        run(case
            .builder(FILE, &[("SPANBUS_CAPTURE_CONTENT", " ")])
            .defaults("backends: [console]\nprivacy: { capture_content: no }")),
        ["json"]
    );
    assert_eq!(case.log("file.jsonl").tree(), shown);
    run(case.builder(FILE, &variables));
    assert_eq!(case.log("env.jsonl").tree(), hidden);
    assert_eq!(
        run(case
            .builder(FILE, &variables)
            .capture_content(true)
            .backend(Backend::json(case.path("code.jsonl")))),
        ["json"]
    );
    assert_eq!(case.log("code.jsonl").tree(), shown);
    assert!(!spanbus::Privacy::is_capturing() && !case.path("env.jsonl").exists());
}

#[test]
fn the_file_in_the_home_folder_is_found() {
    let case = Case::new();
    std::fs::create_dir(case.path(".spanbus")).unwrap();
    std::fs::write(case.path(".spanbus/config.yaml"), FILE).unwrap();
    assert_eq!(
        run(spanbus_sdk::builder()
            .variables(["HOME", "DIR"].map(|name| (name, case.folder.path().display())))),
        ["json"]
    );
}

#[test]
fn files_as_people_save_them_read_like_clean_ones() {
    let case = Case::new();
    let marked = format!("\u{feff}{}", FILE.replace('\n', "\r\n"));
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    let cased = FILE
        .replace("service", "Service")
        .replace("type: json", "TYPE: JSON")
        .replace("capture_content: true", "Capture-Content: YES");
    let anchored = FILE
        .replace("  - { type: json,", "  - { <<: *log,")
        .replace("service", "x-log: &log { type: json }\nsampling:\nservice")
        + "---\n";
    for form in [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        marked.into(),
        cased.into(),
        anchored.into(),
    ] {
        run(case.builder(form, &[]));
        assert_eq!(case.log("file.jsonl").tree(), "op prompt=\"words\"\n");
    }
}

#[test]
fn the_standard_variables_for_sampling_and_capture_go_between_file_and_code() {
    let case = Case::new();
    let events = |builder| (run(builder), case.log("file.jsonl").tree()).1;
    let off = [("OTEL_TRACES_SAMPLER", "parentbased_traceidratio"), ("OTEL_TRACES_SAMPLER_ARG", "0")];
    assert_eq!(events(case.builder(format!("{FILE}sampling: {{ ratio: 1 }}"), &off)), "");
    assert_ne!(events(case.builder(FILE, &off).sampling_ratio(1.0)), "");
    let (none, opt_in) = (
        ("OTEL_INSTRUMENTATION_GENAI_CAPTURE_MESSAGES", "none"),
        ("OTEL_SEMCONV_STABILITY_OPT_IN", "gen_ai_latest_experimental"),
    );
    assert!(
        events(case.builder(FILE, &[none])).contains("words")
            && !events(case.builder(FILE, &[none, opt_in])).contains("words")
    );
}

#[test]
fn tail_sampling_keeps_the_trace_that_failed() {
    let case = Case::new();
    let guard =
        case.builder(format!("{FILE}sampling: {{ tail: {{ ratio: 0, slow: 60s }} }}"), &[]).init().unwrap();
    Operation::new("fine").run(|| ());
    Operation::new("root").run(|| Operation::new("bad").start().fail("no"));
    assert_eq!(
        (guard.shutdown().sinks[0].skipped, case.log("file.jsonl").tree().as_str()),
        (2, "root\n  bad [error str: no]\n")
    );
}

#[test]
fn the_guard_flushes_in_a_panic_and_only_one_exports_at_a_time() {
    let case = Case::new();
    let panicked = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
        let _guard = case.builder(FILE, &[]).init().unwrap();
        let second = case.builder(FILE, &[]).init().unwrap_err();
        Operation::new("op").run(|| panic!("{second}"))
    }));
    assert!(panicked.is_err());
    assert_eq!(
        case.log("file.jsonl").tree(),
        "op [panicked panic: `init` (called in code): an earlier guard is still alive; drop it first]\n"
    );
}

#[test]
fn test_mode_keeps_events_in_memory_exports_nothing_and_reports_violations() {
    let case = Case::new();
    let guard = case
        .builder(FILE, &[])
        .test_mode(true)
        .validation_mode("strict")
        .fail_on_warnings(true)
        .init()
        .unwrap();
    emit("point", payload! {});
    assert_eq!(guard.captured().tree(), "· point\n");
    spanbus_genai::ToolCall::new("").operation().run(|| ());
    assert!(guard.shutdown().violations.len() == 1 && !case.path("file.jsonl").exists());
    spanbus::shutdown(std::time::Duration::ZERO);
}

#[test]
fn tests_side_by_side_each_get_their_own_policy_and_events() {
    let _case = Case::new();
    let test = |capture| {
        let guard = spanbus_sdk::builder()
            .variables([("SPANBUS_TEST_MODE", "1")])
            .capture_content(capture)
            .init()
            .unwrap();
        (0..50).for_each(|_| emit("e", payload! { "prompt" => "words" }));
        assert_eq!(guard.captured().tree().matches("words").count(), if capture { 50 } else { 0 });
    };
    std::thread::scope(|scope| (0..8).for_each(|index| drop(scope.spawn(move || test(index % 2 == 0)))));
    assert!(!spanbus::Privacy::is_capturing());
}

#[cfg(feature = "judge")]
#[test]
fn test_mode_asks_no_judge() {
    let _case = Case::new();
    let requests = |test_mode| {
        let judge = spanbus_loopback::Server::new(|_, _| spanbus_loopback::Answer::OK);
        let builder = spanbus_sdk::builder().variables([
            ("OTEL_SERVICE_NAME", "app"),
            ("SPANBUS_BACKENDS", "console"),
            ("OTEL_INSTRUMENTATION_GENAI_EVALS_EVALUATORS", "Judge"),
        ]);
        let guard = builder.judge_endpoint(judge.url()).judge_model("m").test_mode(test_mode).init().unwrap();
        spanbus_genai::LlmInvocation::new("m").operation().run(|| spanbus_genai::set_output("words"));
        guard.shutdown();
        judge.requests().len()
    };
    assert!(requests(false) > 0);
    assert_eq!(requests(true), 0);
}

#[test]
fn our_own_variable_for_capture_wins_over_the_standard_one() {
    let case = Case::new();
    let variables = [
        ("OTEL_INSTRUMENTATION_GENAI_CAPTURE_MESSAGES", "none"),
        ("OTEL_SEMCONV_STABILITY_OPT_IN", "gen_ai_latest_experimental"),
        ("SPANBUS_CAPTURE_CONTENT", "true"),
    ];
    let guard = case.builder(FILE, &variables).init().unwrap();
    spanbus_genai::LlmInvocation::new("m").operation().run(|| spanbus_genai::set_input("words"));
    drop(guard);
    assert!(case.log("file.jsonl").tree().contains("words"));
}

#[test]
fn a_failed_init_leaves_no_file_of_its_own_and_takes_none_of_the_users() {
    let case = Case::new();
    std::fs::write(case.path("old.jsonl"), "").unwrap();
    let backends = "[{ type: json, path: '${DIR}/new/a.jsonl' }, { type: json, path: '${DIR}/old.jsonl' }, { type: console, color: loud }]";
    assert!(case.builder(format!("service: {{ name: a }}\nbackends: {backends}"), &[]).init().is_err());
    assert!(!case.path("new").exists() && case.path("old.jsonl").exists());
}

#[test]
fn dropping_the_guard_puts_the_earlier_sampler_back() {
    let case = Case::new();
    let sample = |sampler| spanbus::configure(spanbus::Config::new().sampler(sampler));
    sample(spanbus::Sampler::NEVER);
    run(case.builder(FILE, &[]).sampling_ratio(1.0));
    let _listener = spanbus::subscribe(|_| ());
    let is_sampled = Operation::new("op").run(|| spanbus::Context::current().is_sampled());
    sample(spanbus::Sampler::ALWAYS);
    assert!(!is_sampled && case.log("file.jsonl").spans().count() == 1);
}
