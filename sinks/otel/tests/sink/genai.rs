//! Typed operations as spans.

use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::common::v1::any_value::Value;
use prost::Message as _;
use serde_json::json;
use spanbus::{Operation, Subscriber, context, run_with_context};
use spanbus_genai::*;
use spanbus_json::{JsonSink, Reader, replay};
use spanbus_loopback::{Answer, Server, feed};
use spanbus_otel::{OtelSink, Otlp};
use spanbus_sink::conformance;

use crate::{LONG, Memory, words};

pub fn model_call(capture: bool) {
    let history = [
        Message::user("question"),
        Message::new("user", [Part::tool_response("c1", "one"), Part::tool_response("c2", 2)]),
    ];
    LlmInvocation::new("m")
        .provider("p")
        .temperature(0.1)
        .span_name("own")
        .system_instructions("rules")
        .messages(history)
        .capture(capture)
        .operation()
        .run(|| {
            emit_chunk("answer");
            set_output(
                &Message::new(
                    "assistant",
                    [Part::Text("answer".into()), Part::tool_call("c3", "f", json!({ "x": 1 }))],
                )
                .finish_reason("tool_call"),
            );
            set_tokens(Tokens::new().input(10).output(5).cache_read(4));
        });
}

#[test]
fn content_goes_only_to_its_place() {
    for (place, on_span, in_events) in [
        (ContentPlace::None, false, false),
        (ContentPlace::Span, true, false),
        (ContentPlace::Events, false, true),
        (ContentPlace::Both, true, true),
    ] {
        let span = Memory::of(|sink| sink.content_place(place), || model_call(true)).spans().remove(0);
        assert!(span.name == "chat m" && words(&span.attributes).contains("spanbus.name=own"));
        assert_eq!(
            words(&span.attributes).contains(
                r#"gen_ai.input.messages=[{"role":"user","parts":[{"type":"text","content":"question"}]}"#
            ),
            on_span
        );
        assert_eq!(
            ["question", "answer"].map(|text| format!("{:?}", span.events).contains(text)),
            [in_events; 2]
        );
        let names: Vec<_> =
            span.events.iter().map(|event| event.name.trim_start_matches("gen_ai.content.")).collect();
        assert_eq!(names, if in_events { &["input", "chunk", "output"][..] } else { &["chunk"] });
    }
}

#[test]
fn phoenix_gets_the_openinference_translation() {
    let server = Server::new(|_, _| Answer::OK);
    feed(&OtelSink::phoenix(Otlp::new(server.url()), "p").build().unwrap(), || {
        run_with_context(context! { "userId" => "ada", "custom.tier" => "pro" }, || model_call(true));
        RetrievalInvocation::new("kb")
            .conversation_id("s")
            .query("q")
            .capture(true)
            .operation()
            .run(|| set_output(&[Document::new("d1", 0.5).content("text")]));
        LlmInvocation::new("").operation().run(|| ());
        Operation::new("plain").run(|| ());
    });
    let spans = ExportTraceServiceRequest::decode(&server.requests()[0].body[..])
        .unwrap()
        .resource_spans
        .remove(0)
        .scope_spans
        .remove(0)
        .spans;
    let shown = |value: Value| match value {
        Value::StringValue(text) => text,
        Value::IntValue(number) => number.to_string(),
        other => format!("{other:?}"),
    };
    let all: Vec<Vec<_>> = spans
        .into_iter()
        .map(|span| {
            span.attributes
                .into_iter()
                .map(|one| format!("{}={}", one.key, shown(one.value.unwrap().value.unwrap())))
                .collect()
        })
        .collect();
    let expected = [
        "openinference.span.kind=LLM llm.model_name=m llm.provider=p user.id=ada custom.tier=pro llm.token_count.total=15 \
         llm.token_count.prompt_details.cache_read=4 llm.invocation_parameters={\"model\":\"m\",\"temperature\":0.1} \
         llm.input_messages.0.message.content=rules llm.input_messages.1.message.role=user llm.input_messages.3.message.tool_call_id=c2 \
         llm.output_messages.0.message.tool_calls.0.tool_call.function.arguments={\"x\":1} output.mime_type=application/json",
        "openinference.span.kind=RETRIEVER session.id=s input.value=q retrieval.documents.0.document.id=d1 retrieval.documents.0.document.content=text",
    ];
    for (attributes, expected) in all.iter().zip(expected) {
        expected.split(' ').for_each(|word| {
            assert!(attributes.contains(&word.to_owned()), "{word} is not in {attributes:?}")
        });
    }
    let own = |index: usize| Vec::from_iter(all[index].iter().filter(|word| !word.starts_with("code.")));
    assert_eq!(
        own(2),
        ["gen_ai.operation.name=chat", "gen_ai.missing_cost=no_usage", "openinference.span.kind=LLM"]
    );
    assert_eq!(own(3), ["openinference.span.kind=CHAIN"]);
}

#[test]
fn a_replayed_log_gives_the_same_spans_and_logs_as_the_live_run() {
    let ((live, sink), (replayed, second), log) =
        (Memory::sink(|sink| sink), Memory::sink(|sink| sink), conformance::Memory::default());
    let captured = feed(&sink, || {
        let closed = AgentInvocation::new("a").session_id("s").operation().run(|| {
            [true, false].into_iter().for_each(model_call);
            Operation::new("plain").payload(json!({ "ratio": 0.1 + 0.2, "whole": 1.0 })).start().fail("no");
            spanbus::Context::current()
        });
        submit_evaluations(&closed, &[EvaluationResult::new("bias").score(0.3)]);
        Operation::new("unfinished").start()
    });
    let json = JsonSink::writer(log.clone()).build();
    captured.events().iter().for_each(|event| json.on_event(event));
    drop(json);
    replay(Reader::new(log.text().as_bytes()).unwrap(), &second);
    assert!([sink, second].iter().all(|sink| sink.shutdown(LONG).wait(LONG)));
    assert_eq!((live.spans().len(), live.logs().len()), (5, 1));
    assert_eq!((replayed.spans(), replayed.logs()), (live.spans(), live.logs()));
}
