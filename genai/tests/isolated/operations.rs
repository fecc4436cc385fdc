//! Typed operations, enrichment and the handler.

use serde_json::json;
use spanbus::testing::capture;
use spanbus::{Operation, Serde, context, payload, run_with_context};
use spanbus_genai::*;
use uuid::Uuid;

use crate::{closing, test, tree};

#[test]
fn only_populated_fields_are_emitted_under_the_conventions_names_and_kinds() {
    let all: [Invocation; 8] = [
        LlmInvocation::new("m").temperature(0.5).into(),
        EmbeddingInvocation::new("e").into(),
        RetrievalInvocation::new("docs").into(),
        ToolCall::new("t").into(),
        AgentInvocation::new("a").into(),
        AgentInvocation::new("").operation_name("create_agent").remote().into(),
        Workflow::new("w").into(),
        Task::new("plan").into(),
    ];
    let (_, captured) = capture(|| all.map(|invocation| invocation.operation().run(|| ())));
    let shown: Vec<_> = captured
        .spans()
        .map(|span| format!("{} {} {}", span.name(), span.kind().unwrap().as_str(), span.payload().len()))
        .collect();
    let expected = "chat m client 4, embeddings e client 3, retrieval docs client 2, execute_tool t internal 2, invoke_agent a internal 2, \
        create_agent client 1, invoke_workflow w internal 2, task plan internal 2";
    assert_eq!(shown.join(", "), expected);
}

#[test]
fn an_invocation_reads_back_from_its_event_as_it_was_given() {
    let parts = [
        Part::Text("t".into()),
        Part::Reasoning("r".into()),
        Part::tool_call("c1", "add", json!({ "x": 1 })),
        Part::tool_response("c1", 2),
        Part::blob("image/png", 9),
        Part::uri("image", "https://example.com/a.png"),
        Part::other("citation", json!({ "page": 3 })),
    ];
    let mut given = Invocation::from(
        LlmInvocation::new("m")
            .provider("p")
            .framework("f")
            .run_id(Uuid::max())
            .session_id("s")
            .span_name("own")
            .seed(-1)
            .stop_sequences(["x"])
            .capture(true)
            .messages([Message::new("user", parts)])
            .system_instructions("be brief")
            .tools([ToolDefinition::function("add").description("adds").parameters(json!({}))]),
    );
    (given.tokens, given.time_to_first_token) =
        (Tokens::new().input(3).reasoning(1), Some(std::time::Duration::from_micros(1234)));
    given.attributes.insert("free", &1);
    let (_, captured) = capture(|| given.clone().operation().run(|| ()));
    given.capture = None;
    assert_eq!(Invocation::read(captured.span("own")), Some(given));
}

#[test]
fn by_default_content_is_measured_and_only_its_start_is_read() {
    struct History(std::cell::Cell<usize>);
    impl serde::Serialize for History {
        fn serialize<S: serde::Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
            out.collect_seq((0..1_000_000).map(|_| {
                self.0.set(self.0.get() + 1);
                "private"
            }))
        }
    }
    let items_read = History(0.into());
    let payload = closing(|| {
        LlmInvocation::new("m").system_instructions("private").operation().run(|| {
            set_input(&Serde(&items_read));
            set_output(&Message::assistant("private").finish_reason("length"));
        });
    });
    assert_eq!(payload["gen_ai.input.messages"], json!({ "type": "array", "length": 1_000_000 }));
    assert_eq!(payload["gen_ai.response.finish_reasons"], json!(["length"]));
    assert!(!payload.to_string().contains("private"));
    // Some are hashed, so that an error's quote of them can be found.
    assert!(items_read.0.get() <= 10_000, "{} items were read", items_read.0.get());
}

#[test]
fn capture_resolves_call_over_operation_over_policy_and_only_off_is_inherited() {
    let captured = |outer: Option<bool>, own: Option<bool>, call: Option<bool>| {
        let (mut agent, mut tool) = (AgentInvocation::new("a"), ToolCall::new("t"));
        (agent.capture, tool.capture) = (outer, own);
        let set = || call.map_or_else(|| set_input("words"), |call| set_input(&Capture(call, "words")));
        tree(|| agent.operation().run(|| tool.operation().run(set))).contains("words")
    };
    assert!(
        captured(None, Some(true), None)
            && captured(None, Some(false), Some(true))
            && captured(Some(false), Some(true), None)
    );
    assert!(
        !captured(None, None, None)
            && !captured(None, Some(true), Some(false))
            && !captured(Some(true), None, None)
    );
}

#[test]
fn captured_content_lands_under_its_kinds_keys_with_credentials_masked() {
    let run = |invocation: Invocation, work: &dyn Fn()| closing(|| invocation.operation().run(work));
    let tool = run(ToolCall::new("t").capture(true).into(), &|| {
        (set_input(r#"{"password":"p","n":1}"#), set_output("done")).1
    });
    assert_eq!(
        (&tool["gen_ai.tool.call.arguments"], &tool["gen_ai.tool.call.result"]),
        (&json!({ "password": "[masked]", "n": 1 }), &json!("done"))
    );
    let search = run(RetrievalInvocation::new("d").capture(true).into(), &|| {
        (set_input("q"), set_output(&[Document::new("1", 0.5).content("c")])).1
    });
    assert_eq!(search["gen_ai.retrieval.query.text"], "q");
    assert_eq!(search["gen_ai.retrieval.documents"], json!([{ "id": "1", "score": 0.5, "content": "c" }]));
    let task = run(Task::new("t").capture(true).into(), &|| set_input(&json!({ "apiKey": "k" })));
    assert_eq!(
        task["gen_ai.input.messages"][0]["parts"],
        json!([{ "type": "json", "data": { "apiKey": "[masked]" } }])
    );
}

#[test]
fn a_blob_becomes_its_type_and_size_wherever_it_is() {
    let (uri, blob) = (
        "data:image/png;base64,QUJDRA==",
        json!({ "type": "blob", "modality": "image", "mime_type": "image/png", "size": 4 }),
    );
    let payload = closing(|| {
        LlmInvocation::new("m").capture(true).operation().run(|| {
            set_input(&[
                Part::uri("", uri),
                Part::Text(uri.into()),
                Part::tool_response("", json!({ "shot": uri, "raw": "aB".repeat(600) })),
            ]);
            set_output(&vec![0_u8; 5000]);
        });
    });
    let parts = &payload["gen_ai.input.messages"][0]["parts"];
    assert_eq!([&parts[0], &parts[1], &parts[2]["response"]["shot"]], [&blob; 3]);
    assert_eq!(parts[2]["response"]["raw"]["size"], 900);
    assert_eq!(
        payload["gen_ai.output.messages"][0]["parts"],
        json!([{ "type": "blob", "modality": "unknown", "size": 5000 }])
    );
}

#[test]
fn usage_lands_on_its_model_call_under_any_parent() {
    let shown = tree(|| {
        AgentInvocation::new("a").operation().run(|| {
            LlmInvocation::new("").operation().run(|| {
                set_model("asked");
                Operation::new("http").run(|| set_tokens(Tokens::new().input(5).output(1)));
                Task::new("parse").operation().run(|| {
                    (
                        set_tokens(Tokens::new().output(2)),
                        set_cost(0.25),
                        set_model("got"),
                        set_metadata(payload! { "k" => 1 }),
                    )
                });
            });
        });
    });
    let expected = "\
invoke_agent a operation.name=invoke_agent agent.name=a
  chat operation.name=chat agent.name=a request.model=asked usage.input_tokens=5 usage.output_tokens=2 usage.cost=0.25 response.model=got
    http
    task parse operation.name=task agent.name=a task.name=parse custom.k=1
";
    assert_eq!(shown, expected);
}

#[test]
fn enrichment_outside_an_operation_does_nothing() {
    assert_eq!(
        tree(|| (
            set_input("a"),
            set_output("b"),
            set_model("m"),
            set_tokens(Tokens::new().input(1)),
            set_cost(-1.0),
            set_error("e"),
            emit_chunk("c")
        )
            .0),
        ""
    );
}

#[test]
fn set_error_fails_the_typed_operation() {
    let shown =
        tree(|| ToolCall::new("t").operation().run(|| Operation::new("inner").run(|| set_error("refused"))));
    assert!(
        shown.starts_with("execute_tool t [error str: refused]") && shown.ends_with("  inner\n"),
        "{shown}"
    );
}

#[test]
fn children_inherit_session_attributes_and_whole_identities() {
    let (_, captured) = capture(|| {
        run_with_context(custom_attributes(context! { "tier" => "pro" }), || {
            Workflow::new("w").id("w1").session_id("s").operation().run(|| {
                let inner = || {
                    AgentInvocation::new("inner")
                        .operation()
                        .run(|| Operation::new("plain").run(|| ToolCall::new("t").operation().run(|| ())))
                };
                AgentInvocation::new("outer").agent_id("a1").conversation_id("c").operation().run(inner);
            });
        });
    });
    let tool = Invocation::read(captured.span("execute_tool t")).unwrap();
    let inherited = [
        &tool.agent_name,
        &tool.agent_id,
        &tool.workflow_name,
        &tool.workflow_id,
        &tool.conversation_id,
        &tool.session_id,
    ];
    assert_eq!(inherited.map(|text| text.as_deref().unwrap_or("-")), ["inner", "-", "w", "w1", "c", "s"]);
    assert_eq!(
        serde_json::to_value(captured.span("plain").context()).unwrap(),
        json!({ "custom.tier": "pro", "session.id": "s" })
    );
}

#[test]
fn chunks_are_numbered_timed_and_joined_up_to_the_spans_limit() {
    let (_, captured) = capture(|| {
        LlmInvocation::new("m").capture(true).operation().run(|| (0..10_005).for_each(|_| emit_chunk("é")))
    });
    let (span, last) = (captured.span("chat m"), &captured.events()[10_000]);
    assert_eq!(
        (last.name(), serde_json::to_value(last.payload()).unwrap()),
        ("gen_ai.content.chunk", json!({ "gen_ai.chunk.index": 9999, "gen_ai.chunk.content": "é" }))
    );
    let invocation = Invocation::read(span).unwrap();
    assert_eq!((span.dropped_events(), invocation.content.output_text()), (0, Some("é".repeat(10_005))));
    let first = invocation.time_to_first_token.unwrap();
    assert!(first <= captured.events()[1].timestamp() - captured.events()[0].timestamp());
    assert_eq!(
        span.payload().get("gen_ai.response.time_to_first_chunk").unwrap().as_f64(),
        Some(first.as_micros() as f64 / 1e6)
    );
}

#[test]
fn handler_finds_parents_by_run_id_and_keeps_what_was_set_either_way() {
    let (outer, inner) = (Uuid::from_u128(1), Uuid::from_u128(2));
    let (_, captured) = capture(|| {
        let handler = Handler::new();
        let agent = handler.start(AgentInvocation::new("a").run_id(outer));
        let mut call =
            handler.start(LlmInvocation::new("m").run_id(inner).parent_run_id(outer).max_tokens(1));
        call.context().run(|| spanbus::record(payload! { "gen_ai.request.max_tokens" => 2 }));
        call.tokens.input = Some(7);
        drop(call);
        handler.start(ToolCall::new("t").parent_run_id(outer)).fail("no");
        agent.finish();
        handler.start(Task::new("late").parent_run_id(outer)).finish();
    });
    let outline: Vec<_> =
        captured.tree().lines().map(|line| line.split(" gen_ai").next().unwrap().to_owned()).collect();
    assert_eq!(
        outline,
        ["invoke_agent a", "  chat m [cancelled]", "  execute_tool t [error str: no]", "task late"]
    );
    let call = Invocation::read(captured.span("chat m")).unwrap();
    assert_eq!((call.tokens.input, call.max_tokens, call.parent_run_id), (Some(7), Some(2), Some(outer)));
}

#[test]
fn evaluation_results_read_back_and_pass_only_on_a_clear_label() {
    let given = EvaluationResult::new("tone")
        .score(0.5)
        .label("PASS")
        .units("share")
        .explanation("why")
        .attributes(json!({ "n": 1 }));
    let (_, captured) = capture(|| {
        let closed = AgentInvocation::new("a").capture(true).operation().run(spanbus::Context::current);
        submit_evaluations(&closed, &[given.clone(), EvaluationResult::new("bias").label("low")]);
    });
    let [.., first, second] = captured.events() else { panic!() };
    assert_eq!(
        (EvaluationResult::read(first), first.span_id()),
        (Some(given), captured.span("invoke_agent a").span_id())
    );
    let field = |event: &spanbus::OwnedEvent, key| event.payload().get(key).map(ToString::to_string);
    assert_eq!(
        [field(first, "gen_ai.evaluation.passed"), field(second, "gen_ai.evaluation.passed")],
        [Some("true".into()), None]
    );
    assert_eq!(field(second, "gen_ai.agent.name").unwrap(), "\"a\"");
}

#[test]
fn capture_variables_choose_a_place_only_with_the_opt_in() {
    use ContentPlace::{Both, Events, None as Nowhere, Span};
    let cases = [
        (["", " SPAN ", "", ""], None),
        (["http, GEN_AI_latest_experimental", " SPAN ", "true", ""], Some(Span)),
        (["in", "events", "", ""], Some(Events)),
        (["in", "both", "", ""], Some(Both)),
        (["in", "true", "", ""], Some(Nowhere)),
        (["in", "nonsense", "true", ""], Some(Nowhere)),
        (["in", " ", "", "SPAN_ONLY"], None),
        (["in", "", "True", ""], Some(Both)),
        (["in", "", "true", "event_only"], Some(Events)),
        (["in", "", "true", "nonsense"], Some(Nowhere)),
        (["in", "", "false", "SPAN_ONLY"], Some(Nowhere)),
        (["in", "", "SPAN_AND_EVENT", ""], Some(Both)),
        (["in", "", "NO_CONTENT", ""], Some(Nowhere)),
    ];
    for (values, expected) in cases {
        let variable = |name: &str| {
            let index =
                ["OPT_IN", "MESSAGES", "CONTENT", "MODE"].iter().position(|end| name.ends_with(end))?;
            Some(if values[index] == "in" { "gen_ai_latest_experimental" } else { values[index] }.to_owned())
        };
        assert_eq!(ContentPlace::from_variables(variable), expected, "{values:?}");
    }
}

#[test]
fn enrichment_stays_out_of_an_operation_of_another_trace_or_one_that_has_closed() {
    let (_, captured) = capture(|| {
        let closed = AgentInvocation::new("ada").capture(true).operation().run(|| {
            Operation::new("bo")
                .parent(spanbus::Context::current().without_span())
                .run(|| set_input("private"));
            spanbus::Context::current()
        });
        closed.run(|| Operation::new("late").run(|| set_output("late")));
    });
    assert_eq!(["invoke_agent ada", "bo", "late"].map(|name| captured.span(name).payload().len()), [2, 1, 1]);
    assert!(!captured.tree().contains("private"));
}

#[test]
fn an_agent_or_tool_inside_a_model_call_keeps_its_own_usage() {
    let inner =
        || AgentInvocation::new("a").remote().operation().run(|| set_tokens(Tokens::new().input(999)));
    let payload = closing(|| {
        LlmInvocation::new("m").operation().run(|| (set_tokens(Tokens::new().input(10)), inner()).0)
    });
    assert_eq!(payload["gen_ai.usage.input_tokens"], 10);
}

#[test]
fn a_blob_too_large_to_copy_keeps_its_true_size() {
    let uri = format!("data:image/png;base64,{}", "QUJD".repeat(2 << 20));
    let payload = closing(|| ToolCall::new("t").capture(true).operation().run(|| set_output(&uri)));
    assert_eq!(payload["gen_ai.tool.call.result"]["size"], 6 << 20);
}

#[test]
fn a_model_call_has_a_typed_status_retry_count_and_timeout() {
    let (_, captured) = capture(|| {
        LlmInvocation::new("m")
            .operation()
            .run(|| (set_status_code(429), set_retry_count(2), set_timed_out(true)));
    });
    let call = Invocation::read(captured.span("chat m")).unwrap();
    assert_eq!((call.status_code, call.retry_count, call.timed_out), (Some(429), Some(2), Some(true)));
}

#[test]
fn an_error_loses_its_quote_of_a_prompt_or_an_argument_in_every_span() {
    let (prompt, city) = ("Tell me about my biopsy result", "Ulaanbaatar");
    let (_, captured) = capture(|| {
        AgentInvocation::new("a").operation().try_run(|| {
            let tool = ToolCall::new("weather").arguments(json!({ "city": city })).operation();
            let unknown = tool.try_run(|| Err::<(), _>(format!("no such city: {city}"))).unwrap_err();
            let call = LlmInvocation::new("m").messages([Message::user(prompt)]).operation();
            let refused = call.try_run(|| Err::<(), _>(format!("400: '{prompt}' is flagged"))).unwrap_err();
            Err::<(), _>(format!("{unknown}; {refused}"))
        })
    });
    let messages: Vec<_> = captured.spans().map(|span| span.error().unwrap().message()).collect();
    assert_eq!(messages[..2], ["no such city: [content]", "400: '[content]' is flagged"]);
    assert_eq!(messages[2], "no such city: [content]; 400: '[content]' is flagged");
}
