//! What a program gets without asking: whose sampling counts, where a path leads, and who can read a log.

use spanbus::{Context, Operation, emit, payload};

use crate::Case;

const TO_A_LOG: &str = "{ service: { name: s }, backends: [{ type: json, path: '${DIR}/log' }] }";

#[test]
fn a_callers_unsampled_trace_is_recorded_unless_a_sampler_is_configured() {
    let trace = "0af7651916cd43dd8448eb211c80319c";
    let cases: [(&[_], _); 3] = [
        (&[], 3),
        (&[("SPANBUS_SAMPLING_RATIO", "1")], 0),
        (&[("OTEL_TRACES_SAMPLER", "parentbased_always_on")], 0),
    ];
    let case = Case::new();
    for (variables, events) in cases.into_iter().cycle().take(4) {
        let guard = case.builder(TO_A_LOG, variables).init().unwrap();
        let caller = Context::current().with_traceparent(&format!("00-{trace}-b7ad6b7169203331-00"), None);
        caller.unwrap().run(|| (emit("line", payload! {}), Operation::new("request").start().fail("500")));
        drop(guard);
        let log = case.log("log");
        assert_eq!(log.events().len(), events, "{variables:?}");
        assert!(log.events().iter().all(|event| event.trace_id().to_string() == trace));
    }
}

#[test]
fn a_tilde_is_the_home_folder_in_the_file_the_environment_and_code() {
    let case = Case::new();
    let home = case.path("home").display().to_string();
    let named = |file: &str, variable: &str| {
        let variables = [("HOME", &*home), ("OTEL_SERVICE_NAME", "s"), ("SPANBUS_JSON_PATH", variable)];
        case.builder(file, &variables)
    };
    let builders: [&dyn Fn() -> spanbus_sdk::Builder; 3] = [
        &|| named("backends: [{ type: json, path: ~/logs/events.jsonl }]", ""),
        &|| named("", "~/logs/events.jsonl"),
        &|| named("", "").backend(spanbus_sdk::Backend::json("~/logs/events.jsonl")),
    ];
    for builder in builders {
        let guard = builder().init().unwrap();
        Operation::new("op").run(|| ());
        drop(guard);
        assert_eq!(case.log("home/logs/events.jsonl").tree(), "op\n");
    }
}

#[test]
fn a_path_with_an_unread_variable_is_refused_with_the_way_to_write_it() {
    let case = Case::new();
    let error = |settings: &str| {
        let builder = case.builder(settings, &[("OTEL_SERVICE_NAME", "s"), ("SPANBUS_TEST_MODE", "1")]);
        builder.init().err().map(|error| error.to_string()).unwrap_or_default()
    };
    let log_at = |path: &str| error(&format!("backends: [{{ type: json, path: '{path}' }}]"));
    assert!(log_at("$HOME/logs/events.jsonl").contains("`${HOME}`"));
    assert!(log_at("logs/$POD_NAME.jsonl").contains("`${POD_NAME}`"));
    assert!(log_at(r"%APPDATA%\events.jsonl").contains("`${APPDATA}`"));
    assert!(log_at("~ada/events.jsonl").contains("`./~`"));
    assert!(error("spool: { dir: $HOME/spool }").contains("`${HOME}`"));
    for fine in ["./~/events.jsonl", "a~b", "100%", "my%20logs", r"C:\$Recycle.Bin\log", "price$"] {
        assert_eq!(log_at(fine), "");
    }
}

#[cfg(unix)]
#[test]
fn a_log_is_private_unless_its_mode_is_set() {
    let case = Case::new();
    for (given, mode) in [("", 0o600), ("0640", 0o640), ("644", 0o644)] {
        drop(case.builder(TO_A_LOG, &[("SPANBUS_JSON_MODE", given)]).init().unwrap());
        assert_eq!(std::os::unix::fs::MetadataExt::mode(&case.path("log").metadata().unwrap()) & 0o777, mode);
    }
    let error = case.builder(TO_A_LOG, &[("SPANBUS_JSON_MODE", "rw-r--r--")]).init().unwrap_err();
    assert!(error.to_string().contains("octal"));
}

#[test]
fn a_sampler_that_is_not_understood_warns_and_counts_as_unset() {
    let case = Case::new();
    let unknown =
        [("OTEL_TRACES_SAMPLER", "xray"), ("OTEL_TRACES_SAMPLER_ARG", "endpoint=http://localhost:2000")];
    for variables in [unknown, [("OTEL_TRACES_SAMPLER", "traceidratio"), ("OTEL_TRACES_SAMPLER_ARG", "half")]]
    {
        let warnings = spanbus_loopback::Warnings::listen();
        let guard = case.builder(TO_A_LOG, &variables).init().unwrap();
        assert!(Operation::new("op").run(|| Context::current().is_sampled()));
        drop(guard);
        assert!(
            warnings.find(if variables == unknown { "xray" } else { "half" }).ends_with("so it is ignored")
        );
    }
}

#[test]
fn the_backend_none_turns_tracing_off_even_where_the_code_names_one() {
    let case = Case::new();
    let problem = case.builder("service: { name: s }", &[]).init().unwrap_err().to_string();
    assert!(problem.contains("SPANBUS_BACKENDS=none"), "{problem}");
    for (file, variables) in [(TO_A_LOG, &[("SPANBUS_BACKENDS", "none")][..]), ("backends: [none]", &[])] {
        let in_code = spanbus_sdk::Backend::json(case.path("log"));
        let guard = case.builder(file, variables).backend(in_code).init().unwrap();
        assert!(guard.shutdown().sinks.is_empty() && !case.path("log").exists());
    }
    let by_default = case.builder("service: { name: s }", &[]).defaults("backends: [none]");
    let guard = by_default.backend(spanbus_sdk::Backend::json(case.path("log"))).init().unwrap();
    assert_eq!(guard.shutdown().sinks.len(), 1);
}

#[test]
fn under_the_run_command_events_go_there_and_not_to_the_backends_that_it_feeds() {
    let (case, run) = (Case::new(), spanbus_loopback::Server::new(|_, _| spanbus_loopback::Answer::OK));
    let address = format!("{}/token/a", run.url());
    for (file, fed, is_logged) in [("", "", false), (TO_A_LOG, "json", false), (TO_A_LOG, "sentry", true)] {
        std::fs::write(case.path("usual.yaml"), file).unwrap();
        let (folder, usual) =
            (case.path("").display().to_string(), case.path("usual.yaml").display().to_string());
        let variables = [
            ("DIR", &*folder),
            ("SPANBUS_CONFIG", &usual),
            ("SPANBUS_RUN_ADDRESS", &address),
            ("SPANBUS_RUN_BACKENDS", fed),
            ("OTEL_EXPORTER_OTLP_ENDPOINT", &address),
            ("OTEL_EXPORTER_OTLP_PROTOCOL", "http/protobuf"),
        ];
        let guard = spanbus_sdk::builder().variables(variables).init().unwrap();
        Operation::new("op").run(|| ());
        assert!(guard.shutdown().is_ok());
        assert_eq!(case.path("log").exists(), is_logged);
        assert_eq!(run.requests().last().unwrap().header("spanbus-own-backends") == Some("json"), is_logged);
    }
    assert!(run.requests().iter().all(|request| request.path == "/token/a/events"));
    assert_eq!(run.text().matches(r#""name":"op""#).count(), 6);
}
