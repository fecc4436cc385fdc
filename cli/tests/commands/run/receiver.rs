//! The child's own spans and logs.

use std::time::{SystemTime, UNIX_EPOCH};

use flate2::Compression;
use flate2::write::GzEncoder;

use super::*;
use crate::events::changed;

const TRACE: &str = "0af7651916cd43dd8448eb211c80319c";

fn attributes(object: Value) -> Value {
    let value = |value: &Value| {
        if value.is_string() { json!({ "stringValue": value }) } else { json!({ "intValue": value }) }
    };
    object
        .as_object()
        .unwrap()
        .iter()
        .map(|(key, given)| json!({ "key": key, "value": value(given) }))
        .collect()
}

/// It has lasted for the last minute.
pub fn span(id: u64, fields: Value) -> Value {
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_nanos() as u64;
    json!({
        "traceId": TRACE, "spanId": format!("{id:016x}"), "name": "work", "attributes": attributes(fields),
        "startTimeUnixNano": (now - 60_000_000_000).to_string(), "endTimeUnixNano": now.to_string(),
    })
}

pub fn traces(spans: &[Value]) -> String {
    let resource =
        json!({ "attributes": attributes(json!({ "service.name": "bot", "service.version": "2" })) });
    json!({ "resourceSpans": [{ "resource": resource, "scopeSpans": [{ "spans": spans }] }] }).to_string()
}

pub fn logs(records: &[Value]) -> String {
    json!({ "resourceLogs": [{ "scopeLogs": [{ "logRecords": records }] }] }).to_string()
}

fn gzip(body: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(body).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn spans_and_logs_are_in_the_log_when_they_are_answered_and_reach_the_backends() {
    let recording = Recording::with(Folder::empty(), "", &[("SPANBUS_JSON_PATH", "copy.jsonl")]);
    let exception = json!({ "name": "exception", "attributes": attributes(json!({ "exception.type": "KeyError", "exception.message": "no order" })) });
    let failed = json!({ "parentSpanId": format!("{:016x}", 1), "kind": 3, "status": { "code": 2 }, "events": [exception] });
    let spans =
        traces(&[changed(span(2, json!({ "order": 7 })), failed), span(1, json!({ "user.id": "ada" }))]);
    assert_eq!(
        status(&recording.export(
            "/v1/traces",
            &format!("{JSON}Content-Encoding: gzip\r\n"),
            gzip(spans.as_bytes())
        )),
        "200"
    );
    let line = json!({ "severityNumber": 13, "body": { "stringValue": "running low" } });
    let in_span = changed(line.clone(), json!({ "traceId": TRACE, "spanId": format!("{:016x}", 1) }));
    assert_eq!(status(&recording.export("/v1/logs", JSON, logs(&[in_span, line]))), "200");
    assert_eq!(status(&recording.export("/v1/metrics", "", "")), "200");

    let trace = recording.folder.run("tree --json --user ada events.jsonl").exits_with(0).json();
    let [parent, child] = &trace["spans"].as_array().unwrap()[..] else { panic!("{trace}") };
    assert_eq!(parent["events"][0]["payload"], json!({ "level": "warn", "message": "running low" }));
    assert_eq!(
        (&parent["service"], &parent["durationMs"]),
        (&json!({ "name": "bot", "version": "2" }), &json!(60_000.0))
    );
    assert_eq!(child["error"], json!({ "name": "KeyError", "message": "no order" }));
    assert_eq!((&child["kind"], &child["payload"]), (&json!("client"), &json!({ "order": 7 })));
    let recorded = recording.end();
    assert_eq!(recorded.stats("")["traces"], 2);
    assert_eq!(recorded.folder.read("copy.jsonl").lines().count(), recorded.log().lines().count());
}

#[test]
fn other_tools_content_and_quotes_of_it_are_withheld_without_capture() {
    let keys = "input.value output.value llm.input_messages.0.message.content llm.output_messages.0.message.contents.0.message_content.text \
        llm.output_messages.0.message.tool_calls.0.tool_call.function.arguments llm.prompts.0.prompt.text llm.prompt_template.variables \
        llm.function_call llm.tools.0.tool.json_schema retrieval.documents.0.document.content retrieval.documents.0.document.metadata \
        embedding.embeddings.0.embedding.text reranker.query gen_ai.prompt gen_ai.prompt.0.content gen_ai.completion.0.tool_calls.0.arguments \
        traceloop.entity.input traceloop.entity.output gen_ai.input.messages gen_ai.system_instructions gen_ai.tool.call.result \
        ai.prompt.messages ai.response.text ai.toolCall.args ai.toolCall.result langfuse.observation.input mlflow.spanInputs exception.stacktrace";
    let mut fields: Value = keys.split(' ').map(|key| (key, format!("the river of {}", key.len()))).collect();
    fields["http.request.header.authorization"] = "plainwords".into();
    fields["llm.input_messages.0.message.role"] = "the-role".into();
    let failed = json!({ "status": { "code": 2, "message": format!("cannot answer '{PROMPT}'") } });
    let spans =
        traces(&[changed(span(1, json!({})), failed), span(2, fields), span(3, json!({ "prompt": PROMPT }))]);
    let mut quoting = changed(
        span(4, json!({ "llm.query": PROMPT, "invalid": PROMPT })),
        json!({ "name": PROMPT, "events": [{ "name": PROMPT }] }),
    );
    let list = json!({ "arrayValue": { "values": [{ "stringValue": PROMPT }] } });
    quoting["attributes"].as_array_mut().unwrap().push(json!({ "key": "asked", "value": list }));
    let records = logs(&[
        json!({ "body": { "stringValue": format!("asked {PROMPT}") } }),
        json!({ "severityNumber": 5, "body": { "stringValue": "sending a river" }, "attributes": attributes(json!({ "item": "Text(\"river\")" })) }),
        json!({ "eventName": format!("got {PROMPT}"), "attributes": attributes(json!({ "state": format!("Turn({PROMPT:?})") })) }),
        json!({ "eventName": "gen_ai.user.message", "body": { "stringValue": "another river" } }),
    ]);
    for options in ["", "--capture"] {
        let recording = Recording::with(Folder::empty(), options, &[]);
        recording.export("/v1/traces", JSON, &spans);
        recording.export("/v1/traces", JSON, traces(std::slice::from_ref(&quoting)));
        recording.export("/v1/logs", JSON, &records);
        let recorded = recording.end();
        let log = recorded.keeps_secret("plainwords").log();
        assert!(
            ["the-role", "cannot answer '[content]'", "asked [content]", "got [content]"]
                .iter()
                .all(|kept| log.contains(kept)),
            "{log}"
        );
        if options.is_empty() {
            recorded.keeps_secret("river");
        } else {
            assert_eq!(log.matches("the river of").count(), keys.split(' ').count());
            let mut send = recorded.folder.command("send events.jsonl");
            assert!(send.env("SPANBUS_JSON_PATH", "sent.jsonl").output().unwrap().status.success());
            assert!(
                !recorded.folder.read("sent.jsonl").contains("river"),
                "a captured log still knows its content"
            );
        }
    }
}

#[test]
fn a_call_that_the_program_also_reports_counts_once() {
    let chat = |more: Value| {
        changed(
            json!({ "gen_ai.operation.name": "chat", "gen_ai.request.model": "gpt-4o", "gen_ai.usage.input_tokens": 1000 }),
            more,
        )
    };
    let model = model();
    for (fields, calls) in [
        (chat(json!({})), 1),
        (
            json!({ "openinference.span.kind": "LLM", "llm.model_name": "gpt-4o", "llm.token_count.prompt": 1000 }),
            1,
        ),
        (
            json!({ "llm.request.type": "chat", "gen_ai.request.model": "gpt-4o", "gen_ai.usage.prompt_tokens": 1000 }),
            1,
        ),
        (chat(json!({ "gen_ai.response.id": "reply-3", "gen_ai.request.model": "an alias" })), 1),
        (chat(json!({ "gen_ai.response.id": "another" })), 2),
        (chat(json!({ "gen_ai.request.model": "gpt-4.1" })), 2),
    ] {
        let recording = Recording::of(&model.url(), "");
        recording.ask("", &question(false));
        recording.export("/v1/traces", JSON, traces(&[span(1, fields.clone())]));
        let recorded = recording.end();
        let stats = recorded.notes(&format!("{calls}000 tokens in")).stats("");
        assert_eq!([&stats["calls"], &stats["inputTokens"]], [calls, calls * 1000], "{fields}");
    }
}

#[test]
fn a_proxied_call_has_one_twin_and_the_spans_around_that() {
    let model = model();
    let chat = |id| {
        span(
            id,
            json!({ "openinference.span.kind": "LLM", "llm.model_name": "gpt-4o", "llm.token_count.prompt": 1000 }),
        )
    };
    let under = |span, parent: u64| changed(span, json!({ "parentSpanId": format!("{parent:016x}") }));
    for (is_nested, calls) in [(false, 3), (true, 1)] {
        let recording = Recording::of(&model.url(), "");
        recording.ask("", &question(false));
        let spans = if is_nested {
            [under(chat(3), 2), under(span(2, json!({})), 1), chat(1)]
        } else {
            [1, 2, 3].map(chat)
        };
        recording.export("/v1/traces", JSON, traces(&spans));
        assert_eq!(recording.end().notes(&format!("{calls}000 tokens in")).stats("")["calls"], calls);
    }
}

#[test]
fn a_call_that_only_the_program_reports_is_priced() {
    let recording = Recording::with(Folder::empty(), "", &[]);
    let fields = json!({ "gen_ai.operation.name": "chat", "gen_ai.system": "openai", "gen_ai.request.model": "gpt-4o", "gen_ai.usage.prompt_tokens": 1000 });
    recording.export("/v1/traces", JSON, traces(&[span(1, fields)]));
    assert_eq!(recording.end().notes("$0.0025").stats("")["cost"], 0.0025);
}

#[test]
fn what_is_not_valid_is_refused_with_the_cause_and_the_rest_is_kept() {
    let recording = Recording::with(Folder::empty(), "", &[]);
    let bomb = gzip(&vec![0; 1 << 20]).repeat(65);
    for (headers, body, expected) in [
        (JSON, &br#"{"resourceSpans":"a river"}"#[..], "400"),
        ("", b"\xff\xff", "400"),
        ("Content-Encoding: gzip\r\n", b"plain", "400"),
        ("Content-Encoding: br\r\n", b"", "415"),
        ("Content-Encoding: gzip\r\n", &bomb, "413"),
    ] {
        assert_eq!(status(&recording.export("/v1/traces", headers, body)), expected, "{headers}");
    }
    let (host, base) = recording.address("OTEL_EXPORTER_OTLP_ENDPOINT");
    let huge = format!("POST {base}/v1/logs HTTP/1.1\r\nHost: {host}\r\nContent-Length: 1000000000\r\n\r\n");
    assert_eq!(status(&read_through(&mut recording.send(huge.as_bytes()), "\r\n")), "413");
    let answer = recording.export("/v1/traces", JSON, traces(&[span(0, json!({})), span(1, json!({}))]));
    assert!(status(&answer) == "200" && answer.contains(r#""rejectedSpans":"1""#), "{answer}");
    assert_eq!(
        recording.end().notes("left out 7").notes("not OTLP in JSON").keeps_secret("river").stats("")["spans"],
        2
    );
}

#[test]
fn more_services_than_have_sinks_at_once_keep_their_names() {
    let recording = Recording::with(Folder::empty(), "", &[]);
    for id in 1..=40 {
        recording.export(
            "/v1/traces",
            JSON,
            traces(&[span(id, json!({}))]).replace("bot", &format!("bot-{id}")),
        );
    }
    assert_eq!(recording.end().stats("--by service")["groups"].as_array().unwrap().len(), 41);
}

#[test]
fn a_backend_is_fed_once_by_the_run_or_by_the_program() {
    let backends = "webhook, { type: mine, url: a }, json, { type: json, path: copy.jsonl }, { type: json, path: events.jsonl }";
    let recording = Recording::with(Folder::empty().with_backends(backends), "", &[]);
    assert_eq!(recording.variables["SPANBUS_RUN_BACKENDS"], "", "the program keeps its standard output");
    let line = |name: &str| crate::events::span(1, name.len() as u64, json!({ "name": name })).to_string();
    recording.export("/events", "", line("left"));
    recording.export("/events", "spanbus-own-backends: console,json\r\n", line("own"));
    let recorded = recording.end();
    let counts = |log: String| ["\"left\"", "\"own\""].map(|name| log.matches(name).count());
    assert_eq!([counts(recorded.log()), counts(recorded.folder.read("copy.jsonl"))], [[1, 1], [1, 0]]);
}
