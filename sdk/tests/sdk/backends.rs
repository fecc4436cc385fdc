//! Several backends at once, against scripted servers.

use std::time::Duration;

use serde_json::{Value, json};
use spanbus::{Operation, Serde};
use spanbus_genai::*;
use spanbus_loopback::{Answer, Server};

use crate::Case;

const ALL: &str = "service: { name: app }
backends:
  - { type: json, path: '${DIR}/log.jsonl' }
  - { type: otlp, endpoint: 'http://${AT}/otlp', protocol: http/json }
  - { type: phoenix, endpoint: 'http://${AT}/phoenix' }
  - { type: mlflow, endpoint: 'http://${AT}/mlflow' }
  - { type: sentry, dsn: 'http://key@${AT}/sentry/1' }
emitters: { use: [span_metric_event, traceloop_compat, SplunkEvaluationAggregator] }
evaluations: { evaluators: 'ValidJson,Length', aggregation: true }
";
const PLACES: [&str; 4] = ["/otlp", "/phoenix", "/mlflow", "/sentry"];

fn bodies(server: &Server, path: &str) -> String {
    server
        .requests()
        .iter()
        .filter(|request| request.path.starts_with(path))
        .map(|request| String::from_utf8_lossy(&request.body))
        .collect()
}

/// Every content field of every type of operation, by every way to set it.
fn every_kind_of_content(text: &str) {
    let parts = || {
        let json = json!({ text: text });
        vec![
            Part::Text(text.into()),
            Part::Reasoning(text.into()),
            Part::tool_call(text, text, json.clone()),
            Part::tool_response(text, text),
            Part::uri(text, text),
            Part::other(text, json),
        ]
    };
    for operation in
        ["chat", "embeddings", "retrieval", "execute_tool", "invoke_agent", "invoke_workflow", "task", "own"]
    {
        let mut invocation = Invocation::new(operation);
        let content = &mut invocation.content;
        (content.input_messages, content.output_messages) =
            (vec![Message::new(text, parts())], vec![Message::new(text, parts())]);
        (content.system_instructions, content.tool_definitions) =
            (parts(), vec![ToolDefinition::function(text).description(text).parameters(json!(text))]);
        (content.arguments, content.result, content.query) =
            (Some(json!({ text: text })), Some(json!(text)), Some(text.into()));
        content.documents = vec![Document::new(text, 1.0).content(text)];
        Handler::new().start(invocation).fail("on purpose");
        let closed = Invocation::new(operation).operation().run(|| {
            set_input(&Serde([text]));
            emit_chunk(text);
            emit_chunk(&parts());
            set_output(text);
            spanbus::Context::current()
        });
        submit_evaluations(&closed, &[EvaluationResult::new("m").explanation(text)]);
    }
}

#[test]
fn a_marker_in_all_content_reaches_every_sink_with_capture_on_and_no_byte_of_any_with_it_off() {
    let case = Case::new();
    for capture in [false, true] {
        let (server, console) =
            (Server::new(|_, _| Answer::OK), spanbus_sink::conformance::Memory::default());
        let guard = case.builder(ALL, &[("AT", &server.address())]).capture_content(capture).init().unwrap();
        let printing =
            spanbus::attach(spanbus_console::ConsoleSink::writer(console.clone()).width(10_000).build());
        every_kind_of_content("MARKER");
        assert!(guard.shutdown().is_ok() && printing.shutdown(Duration::from_secs(60)).is_ok());
        for written in PLACES
            .map(|path| bodies(&server, path))
            .into_iter()
            .chain([format!("{:?}", case.log("log.jsonl"))])
        {
            assert_eq!(
                (written.contains("invoke_workflow"), written.contains("MARKER")),
                (true, capture),
                "{written:.300}"
            );
        }
        assert!(console.text().contains("invoke_workflow") && !console.text().contains("MARKER"));
    }
}

#[test]
fn traceloop_and_splunk_run_side_by_side_and_compat_alone_takes_the_spans_id() {
    let case = Case::new();
    for (emitters, expected) in [
        ("span,traceloop_compat,SplunkEvaluationAggregator", 4),
        ("traceloop_compat,SplunkEvaluationAggregator", 2),
    ] {
        let server = Server::new(|_, _| Answer::OK);
        let guard = case
            .builder(ALL, &[("AT", &server.address()), ("OTEL_INSTRUMENTATION_GENAI_EMITTERS", emitters)])
            .capture_content(true)
            .init()
            .unwrap();
        let call = || {
            LlmInvocation::new("m")
                .provider("p")
                .operation()
                .run(|| (set_output("hi"), set_tokens(Tokens::new().input(2).output(3))))
        };
        Workflow::new("w").operation().run(call);
        guard.shutdown();
        let sent: Value = serde_json::from_str(&bodies(&server, "/otlp/v1/traces")).unwrap();
        let spans = sent["resourceSpans"][0]["scopeSpans"][0]["spans"].as_array().unwrap();
        let (compat, own) = (
            spans.iter().find(|span| span["name"] == "p.chat").unwrap(),
            case.log("log.jsonl").span("chat m").clone(),
        );
        assert_eq!(
            (spans.len(), compat["spanId"] == json!(own.span_id()), &compat["parentSpanId"]),
            (expected, expected == 2, &json!(own.parent_span_id()))
        );
        for key in [
            "traceloop.workflow.name",
            "llm.usage.total_tokens",
            "gen_ai.completion.0.content",
            "traceloop.entity.output",
        ] {
            assert!(compat.to_string().contains(key), "{key}");
        }
        let logs = bodies(&server, "/otlp/v1/logs");
        assert_eq!(
            [
                "data_evaluation_results",
                "\"gen_ai.evaluations\"",
                "\"eventName\":\"gen_ai.evaluation.result\""
            ]
            .map(|text| logs.matches(text).count()),
            [1, 1, 2]
        );
    }
}

#[test]
fn a_backend_that_hangs_delays_no_other() {
    let (case, server) = (
        Case::new(),
        Server::new(|request, _| if request.path.starts_with("/otlp") { Answer::Hang } else { Answer::OK }),
    );
    let guard = case
        .builder(ALL, &[("AT", &server.address())])
        .shutdown_timeout(Duration::from_secs(3))
        .init()
        .unwrap();
    Operation::new("op").run(|| ());
    let report = guard.shutdown();
    let counts: Vec<_> = report.sinks.iter().map(|sink| (sink.delivered, sink.failed)).collect();
    assert_eq!((report.incomplete, &counts[..5]), (true, &[(2, 0), (0, 2), (2, 0), (2, 0), (2, 0)][..]));
}

#[test]
fn the_environment_alone_is_enough_and_otel_can_be_disabled() {
    let (_case, server) = (Case::new(), Server::new(|_, _| Answer::OK));
    for (disabled, expected) in [("", vec!["otlp", "sentry"]), ("true", vec!["sentry"])] {
        let (url, dsn) = (server.url(), format!("http://key@{}/1", server.address()));
        let variables = [
            ("OTEL_SERVICE_NAME", "app"),
            ("OTEL_EXPORTER_OTLP_ENDPOINT", &url),
            ("SENTRY_DSN", &dsn),
            ("OTEL_SDK_DISABLED", disabled),
        ];
        let guard = spanbus_sdk::builder().variables(variables).init().unwrap();
        Operation::new("op").run(|| ());
        assert_eq!(
            guard
                .shutdown()
                .sinks
                .iter()
                .filter(|sink| sink.delivered == 2)
                .map(|sink| sink.name.clone())
                .collect::<Vec<_>>(),
            expected
        );
    }
}

#[test]
fn the_standard_headers_go_to_the_otlp_backend_alone_and_code_wins() {
    let (case, server) = (Case::new(), Server::new(|_, _| Answer::OK));
    let own = spanbus_sdk::Backend::otlp(format!("{}/code", server.url())).header("B", "code");
    let guard = case
        .builder(ALL, &[("AT", &server.address()), ("OTEL_EXPORTER_OTLP_HEADERS", "a=env,b=env")])
        .backend(own)
        .init()
        .unwrap();
    Operation::new("op").run(|| ());
    drop(guard);
    assert_eq!(server.requests().len(), 4);
    for request in server.requests() {
        assert_eq!(
            request.header("a").zip(request.header("b")),
            (request.path == "/code/v1/traces").then_some(("env", "code")),
            "{}",
            request.path
        );
    }
}

#[test]
fn traceloop_has_tools_agents_tasks_and_workflows_and_splunk_has_score_metrics() {
    let (case, server) = (Case::new(), Server::new(|_, _| Answer::OK));
    let emitters = ("OTEL_INSTRUMENTATION_GENAI_EMITTERS", "traceloop_compat,SplunkEvaluationMetrics");
    let guard =
        case.builder(ALL, &[("AT", &server.address()), emitters]).capture_content(true).init().unwrap();
    let tool = || {
        ToolCall::new("add")
            .operation()
            .run(|| (set_input("given"), set_output("got"), spanbus::Context::current()).2)
    };
    let agent = || AgentInvocation::new("coder").operation().run(|| Task::new("plan").operation().run(tool));
    let closed = Workflow::new("w").operation().run(agent);
    submit_evaluations(&closed, &[EvaluationResult::new("Tone of voice").score(0.25)]);
    guard.shutdown();

    let sent: Value = serde_json::from_str(&bodies(&server, "/otlp/v1/traces")).unwrap();
    let words = |span: &Value| {
        let attributes = span["attributes"].as_array().unwrap().iter();
        let own = attributes.filter(|one| one["key"].as_str().unwrap().starts_with("traceloop."));
        let texts = [&span["name"]].into_iter().chain(own.map(|one| &one["value"]["stringValue"]));
        texts.map(|text| text.as_str().unwrap()).collect::<Vec<_>>().join(" ")
    };
    assert_eq!(
        sent["resourceSpans"][0]["scopeSpans"][0]["spans"]
            .as_array()
            .unwrap()
            .iter()
            .map(words)
            .collect::<Vec<_>>(),
        [
            "add.tool tool w add given got",
            "plan.task task w plan",
            "coder.agent agent w coder",
            "w.workflow workflow w w"
        ]
    );
    let metrics = bodies(&server, "/otlp/v1/metrics");
    assert!(
        metrics.contains("gen_ai.evaluation.result.tone_of_voice") && metrics.contains("\"sum\":0.25"),
        "{metrics}"
    );
}
