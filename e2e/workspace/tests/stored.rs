//! What users stored with a release must open whole in every later one. Files in `stored/` are
//! only ever added.

use std::time::Duration;

use serde_json::Value;
use sha2::{Digest, Sha256};
use spanbus::{Subscriber, payload};
use spanbus_genai::{LlmInvocation, set_metadata, set_output};
use spanbus_loopback::{Answer, Request, Server};
use spanbus_otel::{OtelSink, Otlp, Protocol, Spool};
use spanbus_sentry::SentrySink;

fn stored(name: &str) -> String {
    format!("{}/tests/stored/{name}", env!("CARGO_MANIFEST_DIR"))
}

#[test]
fn a_log_of_format_1_reads_with_every_field() {
    let text = std::fs::read_to_string(stored("events-1.jsonl")).unwrap();
    let read: Vec<_> = spanbus_json::Reader::new(text.as_bytes()).unwrap().map(Result::unwrap).collect();
    let written: Vec<Value> = text.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(serde_json::to_value(&read).unwrap(), Value::from(written));
    let call = read
        .iter()
        .rev()
        .filter_map(spanbus_genai::Invocation::read)
        .find(|call| call.kind().is_model_call())
        .unwrap();
    assert_eq!((call.tokens.total(), call.content.output_text().as_deref()), (Some(15), Some("Paris")));
    assert_eq!(read.iter().find_map(spanbus_genai::EvaluationResult::read).unwrap().score, Some(0.25));
}

#[test]
fn a_log_of_a_run_reads_with_its_services_sources_and_links() {
    let text = std::fs::read_to_string(stored("events-1-run.jsonl")).unwrap();
    let read: Vec<_> = spanbus_json::Reader::new(text.as_bytes()).unwrap().map(Result::unwrap).collect();
    let written: Vec<Value> = text.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(serde_json::to_value(&read).unwrap(), Value::from(written));
    assert!(
        read.iter().all(|event| event.service().is_some())
            && read.iter().any(|event| event.source().is_some())
    );
    // Two calls, each of which the proxy and the program report.
    let calls: Vec<_> = read.iter().filter_map(spanbus_genai::internal::nesting::Usage::of).collect();
    let twins = read
        .iter()
        .filter(|event| event.payload().get("gen_ai.counted_in").is_some() && event.links().len() == 1);
    assert_eq!((calls.len(), twins.count()), (2, 2));
}

#[test]
fn a_config_of_format_1_starts_every_backend_with_its_values() {
    let (server, folder) = (Server::new(|_, _| Answer::OK), tempfile::tempdir().unwrap());
    let variables = [("AT", server.address()), ("DIR", folder.path().display().to_string())];
    let guard = spanbus_sdk::builder().variables(variables).file(stored("config-1.yaml")).init().unwrap();
    let emitters: Vec<_> = guard.emitters().list().into_iter().map(|(_, name)| name).collect();
    assert_eq!(
        emitters,
        ["span", "openinference", "content_events", "evaluation_metrics", "evaluation_events"]
    );
    LlmInvocation::new("m")
        .operation()
        .run(|| (set_output("PRIVATE"), set_metadata(payload! { "tier" => 1 })));
    let report = guard.shutdown();
    let names: Vec<_> = report.sinks.iter().map(|sink| sink.name.as_str()).collect();
    assert_eq!(names, ["console", "json", "otlp", "phoenix", "mlflow", "sentry", "evaluations"]);
    assert!(report.sinks[..6].iter().all(|sink| sink.delivered >= 2), "{report}");

    // Each row is what one request must have, in its path, headers or body.
    let expected: [&[&str]; 5] = [
        &[
            "/v1/traces",
            "application/json",
            "gzip",
            "x-team=support",
            "support-agent",
            "1.4.0",
            "production",
            "custom.tier",
        ],
        &["/v1/traces", "x-team=a", "openinference.project.name", "\u{7}support"],
        &["/v1/traces", "x-team=a", "x-mlflow-experiment-id=0"],
        &["/api/1/envelope/", "sentry_key=key", r#""release":"r1""#, r#""environment":"staging""#],
        &["/v1/chat/completions", "Bearer none", "judge-1", "toxicity"],
    ];
    let whole = |request: Request| {
        let headers: String =
            request.headers.iter().map(|(name, value)| format!("{name}={value}\n")).collect();
        format!("{} {headers} {}", request.path, String::from_utf8_lossy(&request.body))
    };
    let requests: Vec<_> = server.requests().into_iter().map(whole).collect();
    for texts in expected {
        assert!(requests.iter().any(|request| texts.iter().all(|text| request.contains(text))), "{texts:?}");
    }
    let log = std::fs::read_to_string(folder.path().join("events.jsonl")).unwrap();
    assert!(log.contains(r#""gen_ai.evaluation.name":"length""#) && !log.contains("PRIVATE"), "{log}");
}

/// A spool in which the sample has the name that format 1 gives a file for this destination.
fn spool_with(sample: &str, destination: &str) -> (tempfile::TempDir, Spool) {
    let folder = tempfile::tempdir().unwrap();
    let hash: String = Sha256::digest(destination)[..12].iter().map(|byte| format!("{byte:02x}")).collect();
    let name = format!("{hash}-00066265f1a3c000-0123456789abcdef-urgent.spool");
    std::fs::copy(stored(sample), folder.path().join(name)).unwrap();
    let spool = Spool::new(folder.path());
    (folder, spool)
}

fn delivered(sink: spanbus_sink::Sink) -> Vec<String> {
    assert!(sink.shutdown(Duration::from_secs(60)).wait(Duration::from_secs(60)));
    let mut records: Vec<_> = sink.report().unwrap().records.iter().map(ToString::to_string).collect();
    records.sort();
    records
}

#[test]
fn a_spool_of_format_1_is_delivered_whole() {
    let server = Server::new(|_, _| Answer::OK);
    let url = server.url();
    let destination =
        format!("otlp spans {url}/v1/traces\notlp logs {url}/v1/logs\notlp metrics {url}/v1/metrics\n");
    let (_folder, spool) = spool_with("spool-1-otlp.spool", &destination);
    let sink = OtelSink::otlp(Otlp::new(&url).protocol(Protocol::HttpJson)).spool(spool).build().unwrap();
    assert_eq!(delivered(sink), ["spans: 4 delivered, 0 dropped, 0 failed"]);
    assert!(server.text().contains(r#""message":"on purpose""#));

    let (_folder, spool) = spool_with("spool-1-sentry.spool", &format!("sentry {url}/api/1/envelope/"));
    let sink = SentrySink::dsn(format!("http://key@{}/1", server.address())).spool(spool).build().unwrap();
    assert_eq!(
        delivered(sink),
        ["errors: 1 delivered, 0 dropped, 0 failed", "transactions: 4 delivered, 0 dropped, 0 failed"]
    );
    assert!(server.text().contains(r#""value":"on purpose""#));
}
