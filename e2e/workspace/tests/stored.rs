//! What users stored with a release must open whole in every later one. Files in `stored/` are
//! only ever added.

use serde_json::Value;
use spanbus_loopback::{Answer, Server};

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
fn a_config_of_format_1_starts_every_backend() {
    let (server, folder) = (Server::new(|_, _| Answer::OK), tempfile::tempdir().unwrap());
    let variables = [("AT", server.address()), ("DIR", folder.path().display().to_string())];
    let guard = spanbus_sdk::builder().variables(variables).file(stored("config-1.yaml")).init().unwrap();
    spanbus::Operation::new("op").run(|| ());
    let delivered: Vec<_> =
        guard.shutdown().sinks.iter().map(|sink| format!("{} {}", sink.name, sink.delivered)).collect();
    assert_eq!(
        delivered,
        ["console 2", "json 2", "otlp 2", "phoenix 2", "mlflow 2", "sentry 2", "evaluations 0"]
    );
}
