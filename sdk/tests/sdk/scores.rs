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
        ("type: langfuse, public_key: pk, secret_key: sk", "/api/public/scores", "/0/value"),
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
    let mut delivered = Vec::new();
    for (answer, key) in [(401, "old"), (404, "old"), (500, "old"), (408, "new"), (200, "new")] {
        status.store(answer, SeqCst);
        let file = format!(
            "spool: {{ dir: '{}' }}\nbackends: [{{ type: langfuse, public_key: pk-{key}, secret_key: {key}, endpoint: '{}' }}]",
            spool.path().display(),
            server.url()
        );
        let report = scored_call(&file, &[]);
        delivered.push(report.sinks[0].records.iter().map(|records| records.delivered).sum::<u64>());
    }
    // Each run has a span and a score. The new key has no backlog at first, so it risks its own two.
    assert_eq!(delivered, [0, 0, 0, 0, 8]);
}
