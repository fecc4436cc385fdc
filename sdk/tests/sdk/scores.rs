//! Scores on their way to the backends that take no logs, and the `langfuse` backend. The servers are stand-ins.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU16, Ordering::SeqCst};

use serde_json::{Value, json};
use spanbus_genai::{LlmInvocation, set_output};
use spanbus_loopback::{Answer, Request, Server, Warnings};

use crate::Case;

/// Makes one model call that is scored, with the backends that `file` and `variables` name.
fn scored_call(file: &str, variables: &[(&str, &str)]) -> spanbus::Report {
    let case = Case::new();
    let file = format!(
        "service: {{ name: a }}\nshutdown_timeout: 60s\nevaluations: {{ evaluators: Length }}\n{file}"
    );
    let guard = case.builder(file, variables).init().unwrap();
    LlmInvocation::new("m").operation().run(|| set_output("four"));
    guard.shutdown()
}

fn is_score(request: &Request) -> bool {
    !request.path.ends_with("/v1/traces")
}

fn scores(server: &Server) -> Vec<Request> {
    server.requests().into_iter().filter(is_score).collect()
}

#[test]
fn each_backend_gets_the_score_at_its_own_api_with_its_headers() {
    let backends = [
        ("type: phoenix", "/v1/span_annotations", "/data/0/result/score"),
        ("type: mlflow", "/assessments", "/assessment/feedback/value"),
        ("type: langfuse, public_key: pk, secret_key: sk", "/api/public/scores", "/value"),
    ];
    for (backend, path, value) in backends {
        let server = Server::new(|_, _| Answer::OK);
        let url = server.url();
        let report = scored_call(
            &format!("backends: [{{ {backend}, endpoint: '{url}/under', headers: {{ x-team: blue }} }}]"),
            &[],
        );
        let [score] = &scores(&server)[..] else { panic!("{:?}", server.requests()) };
        assert!(score.path.starts_with("/under/") && score.path.ends_with(path), "{}", score.path);
        assert_eq!(score.header("x-team"), Some("blue"));
        assert_eq!(serde_json::from_slice::<Value>(&score.body).unwrap().pointer(value), Some(&json!(4.0)));
        assert_eq!((report.sinks[0].delivered, report.sinks[0].failed), (3, 0), "{report}");
    }
}

#[test]
fn a_score_that_comes_before_its_span_is_stored_is_sent_again() {
    let is_stored = AtomicBool::new(false);
    let server = Server::new(move |request, _| {
        if is_score(request) && !is_stored.swap(true, SeqCst) {
            Answer::Reply(404, "", Vec::new())
        } else {
            Answer::OK
        }
    });
    let report = scored_call(&format!("backends: [{{ type: mlflow, endpoint: '{}' }}]", server.url()), &[]);
    assert_eq!((scores(&server).len(), report.sinks[0].failed), (2, 0));
}

#[test]
fn a_refused_score_is_counted_and_its_reason_is_shown() {
    let server = Server::new(|request, _| {
        if is_score(request) { Answer::Reply(422, "", b"no such metric".into()) } else { Answer::OK }
    });
    let case = Case::new();
    let warnings = Warnings::listen();
    let file = format!(
        "service: {{ name: a }}\nshutdown_timeout: 60s\nevaluations: {{ evaluators: Length }}\nbackends: [{{ type: phoenix, endpoint: '{}' }}]",
        server.url()
    );
    let guard = case.builder(file, &[]).init().unwrap();
    LlmInvocation::new("m").operation().run(|| set_output("four"));
    let report = guard.shutdown();
    assert_eq!((report.sinks[0].delivered, report.sinks[0].failed), (2, 1));
    warnings.find("no such metric");
}

#[test]
fn langfuse_is_set_up_by_its_usual_variables() {
    for address in ["LANGFUSE_BASE_URL", "LANGFUSE_HOST"] {
        let server = Server::new(|_, _| Answer::OK);
        let variables = [
            (address, &*server.url()),
            ("LANGFUSE_PUBLIC_KEY", "pk"),
            ("LANGFUSE_SECRET_KEY", "sk"),
            ("LANGFUSE_RELEASE", "release-7"),
            ("LANGFUSE_TRACING_ENVIRONMENT", "staging"),
        ];
        scored_call("", &variables);
        let requests = server.requests();
        assert!(requests.iter().all(|request| request.header("authorization") == Some("Basic cGs6c2s=")));
        let spans = requests.iter().find(|request| request.path == "/api/public/otel/v1/traces").unwrap();
        assert_eq!(spans.header("x-langfuse-ingestion-version"), Some("4"));
        assert!(["release-7", "staging", "generation"].iter().all(|text| server.text().contains(text)));
        assert!(!server.text().contains("four"));
    }
}

#[test]
fn langfuse_without_its_public_key_fails_at_start_up() {
    let builder = Case::new().builder("service: { name: a }", &[("LANGFUSE_SECRET_KEY", "sk-hidden")]).init();
    let error = builder.unwrap_err().to_string();
    assert!(error.contains("public_key") && !error.contains("sk-hidden"), "{error}");
}

#[test]
fn a_backlog_of_scores_outlasts_a_bad_spell_and_an_expired_key() {
    let (spool, status) = (tempfile::tempdir().unwrap(), Arc::new(AtomicU16::new(0)));
    let answer = status.clone();
    let server = Server::new(move |_, _| Answer::status(answer.load(SeqCst)));
    let mut refused = 0;
    for (answer, key) in [(401, "old"), (404, "old"), (500, "old"), (408, "new"), (200, "new")] {
        status.store(answer, SeqCst);
        refused = server.requests().len();
        let file = format!(
            "spool: {{ dir: '{}' }}\nbackends: [{{ type: langfuse, public_key: pk-{key}, secret_key: {key}, endpoint: '{}' }}]",
            spool.path().display(),
            server.url()
        );
        scored_call(&file, &[("LANGFUSE_TRACING_ENVIRONMENT", &format!("run-{answer}"))]);
    }
    let accepted = &server.requests()[refused..];
    let spans_and_scores_of = |run: &str| {
        let of_run = accepted.iter().filter(|request| String::from_utf8_lossy(&request.body).contains(run));
        let (scores, spans): (Vec<_>, Vec<_>) = of_run.partition(|request| is_score(request));
        [spans.len(), scores.len()]
    };
    for run in ["run-401", "run-404", "run-500", "run-200"] {
        assert_eq!(spans_and_scores_of(run), [1, 1], "{run}");
    }
    // The new key has no backlog at first, so it risks what it sends before it has heard of the fault.
    assert!(spans_and_scores_of("run-408").iter().all(|&count| count <= 1));
}

#[test]
fn a_score_that_langfuse_rejects_in_a_207_counts_as_failed() {
    let answers =
        [(r#"{"accepted":0,"rejected":1,"errors":[{"message":"bad value"}]}"#, 1), (r#"{"errors":[]}"#, 0)];
    for (answer, failed) in answers {
        let server =
            Server::new(
                move |request, _| {
                    if is_score(request) { Answer::Reply(207, "", answer.into()) } else { Answer::OK }
                },
            );
        let file = format!(
            "backends: [{{ type: langfuse, public_key: pk, secret_key: sk, endpoint: '{}' }}]",
            server.url()
        );
        assert_eq!(scored_call(&file, &[]).sinks[0].failed, failed);
    }
}

#[test]
fn langfuse_gets_the_environment_and_the_usage_in_forms_that_it_takes_and_prices() {
    let (case, server) = (Case::new(), Server::new(|_, _| Answer::OK));
    let file = format!(
        "service: {{ name: a }}\nbackends: [{{ type: langfuse, public_key: pk, secret_key: sk, endpoint: '{}' }}]",
        server.url()
    );
    let guard = case
        .builder(file, &[("OTEL_RESOURCE_ATTRIBUTES", "deployment.environment.name=Prod.EU")])
        .init()
        .unwrap();
    let mut call = LlmInvocation::new("m")
        .attributes(spanbus::payload! { "gen_ai.usage.cache_creation.1h.input_tokens" => 20 });
    call.tokens = spanbus_genai::Tokens::new().input(100).cache_write(30).output(50).reasoning(40);
    let header = call.operation().run(|| spanbus::Context::current().traceparent()).unwrap();

    let thumbs_down = spanbus_genai::EvaluationResult::new("helpful").score(0.0).evaluator("user");
    let about = spanbus::Context::default().with_traceparent(&header, None).unwrap();
    spanbus::run_with_context(spanbus::context! { "user.id" => "ada" }, || {
        spanbus_genai::submit_evaluations(&about, &[thumbs_down])
    });
    drop(guard);
    let score: Value = serde_json::from_slice(&scores(&server)[0].body).unwrap();
    assert!(
        score["environment"] == "prod-eu" && score["id"].as_str().unwrap().ends_with("-ada-helpful"),
        "{score}"
    );
    let usage = r#"{"input":70,"input_cache_creation":10,"input_cache_creation_1h":20,"output":50}"#;
    assert!(server.text().contains(usage) && server.text().matches("prod-eu").count() == 2);
}
