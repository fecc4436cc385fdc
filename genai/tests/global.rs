//! Settings, policy and callbacks, which are the whole process's. The tests take turns.
#![cfg(not(target_family = "wasm"))]

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use spanbus::testing::capture;
use spanbus::{Config, Privacy, payload};
use spanbus_genai::*;

type Heard<T> = Arc<Mutex<Vec<T>>>;

fn turn(settings: Settings) -> (MutexGuard<'static, ()>, Heard<String>) {
    static TURN: Mutex<()> = Mutex::new(());
    let (turn, warnings) = (TURN.lock().unwrap_or_else(PoisonError::into_inner), Heard::default());
    let kept = warnings.clone();
    configure(settings);
    spanbus::configure(
        Config::new()
            .privacy(Privacy::new())
            .diagnostics(move |note| kept.lock().unwrap().push(note.message().to_owned())),
    );
    (turn, warnings)
}

#[test]
fn permissive_warns_once_of_unknown_kinds_and_skips_invalid_values() {
    let (_turn, warnings) = turn(Settings::new().namespace("acme"));
    let (_, captured) = capture(|| {
        for _ in 0..2 {
            Invocation::new("rerank").operation().run(|| set_metadata(payload! { "k" => 1 }));
            LlmInvocation::new("").top_p(2.0).operation().run(|| set_cost(f64::NAN));
        }
    });
    assert_eq!(
        captured.tree(),
        "rerank gen_ai.operation.name=\"rerank\" acme.k=1\nchat gen_ai.operation.name=\"chat\" gen_ai.missing_cost=\"no_usage\"\n".repeat(2)
    );
    let expected = [
        "`rerank` is not a known operation, and becomes a custom span",
        "`gen_ai.request.top_p` is skipped: it must be a number from 0 to 1",
        "`gen_ai.usage.cost` is skipped: it must be a number, 0 or more",
    ];
    assert_eq!(
        (&*warnings.lock().unwrap(), captured.violations().len()),
        (&expected.map(String::from).to_vec(), 0)
    );
}

#[test]
fn strict_warnings_fail_the_capture_or_the_shutdown_and_never_the_code() {
    let _turn = turn(Settings::new().validation(Validation::Strict).fail_on_warnings(true));
    let work = || {
        LlmInvocation::new("").operation().run(|| set_model("late but there"));
        ToolCall::new("").operation().run(|| LlmInvocation::new("").operation().run(|| 7))
    };
    let (result, captured) = capture(work);
    let messages: Vec<_> = captured.violations().iter().map(|violation| violation.message()).collect();
    assert_eq!(
        (result, messages),
        (7, vec!["`chat` is a model call with no model", "`execute_tool` is a tool with no name"])
    );
    spanbus::subscribe(|_| ()).detach();
    assert!(
        spanbus::flush(Duration::ZERO).is_ok() && work() == 7 && !spanbus::shutdown(Duration::ZERO).is_ok()
    );
}

#[test]
fn capture_changes_while_running_and_hooks_spare_the_messages_shape() {
    let _turn = turn(Settings::new());
    let (_, captured) = capture(|| {
        LlmInvocation::new("m").operation().run(|| {
            set_input("before");
            spanbus::configure(
                Config::new().privacy(Privacy::new().capture_content(true).redact(|_| "#".into())),
            );
            set_output(
                &Message::new(
                    "assistant",
                    [Part::Text("after".into()), Part::tool_call("c", "f", r#"{"a":"b"}"#)],
                )
                .finish_reason("stop"),
            );
            ToolCall::new("t")
                .capture(false)
                .operation()
                .run(|| Task::new("inner").operation().run(|| set_input("inherited")));
        });
    });
    let content = Invocation::read(captured.span("chat m")).unwrap().content;
    let expected = Message::new(
        "assistant",
        [Part::Text("#".into()), Part::tool_call("c", "f", serde_json::json!({ "a": "#" }))],
    );
    assert_eq!(
        (content.input_messages, content.output_messages),
        (vec![], vec![expected.finish_reason("stop")])
    );
    assert_eq!(Invocation::read(captured.span("task inner")).unwrap().content.input_messages, []);
}

#[test]
fn callbacks_get_the_content_that_events_withhold_and_need_no_other_subscriber() {
    let (_turn, heard) = (turn(Settings::new()), Heard::<Completed>::default());
    let kept = heard.clone();
    let subscriptions = [
        on_completion(|_| panic!("callback")),
        on_completion(move |completed| {
            LlmInvocation::new("the callback's own").operation().run(|| ());
            kept.lock().unwrap().push(completed.clone());
        }),
    ];
    let work = || {
        LlmInvocation::new("m")
            .messages([Message::user("question")])
            .operation()
            .run(|| ["an", "swer"].map(emit_chunk))
    };
    work();
    Handler::new().start(ToolCall::new("t").arguments("argument")).fail("no");
    drop(subscriptions);
    work();
    let [call, tool] = &heard.lock().unwrap().clone()[..] else { panic!("not two completions") };
    let content = &call.invocation().content;
    assert_eq!(
        [content.input_text(), content.output_text(), tool.invocation().content.input_text()]
            .map(Option::unwrap),
        ["question", "answer", "argument"]
    );
    assert!(
        tool.event().error().is_some()
            && !format!("{call:?}").contains("question")
            && !format!("{call:?}").contains("answer")
    );
}

#[test]
fn with_a_hook_set_chunks_show_only_their_length_and_the_output_is_redacted_whole() {
    let _turn = turn(Settings::new());
    let policy = Privacy::new().capture_content(true).redact(|text| text.replace("Ada Lovelace", "[name]"));
    spanbus::configure(Config::new().privacy(policy));
    let (_, captured) = capture(|| {
        LlmInvocation::new("m").operation().run(|| ["Ask", " Ada", " Love", "lace"].map(emit_chunk))
    });
    let chunks = captured.events().iter().filter_map(|event| event.payload().get(&keys::CHUNK_CONTENT));
    let lengths = [3, 4, 5, 4].map(|length| format!(r#"{{"type":"string","length":{length}}}"#));
    assert_eq!(chunks.map(ToString::to_string).collect::<Vec<_>>(), lengths);
    let output = Invocation::read(captured.span("chat m")).unwrap().content.output_text();
    assert_eq!(output.as_deref(), Some("Ask [name]"));
}

#[test]
fn every_way_to_opt_out_holds_with_capture_on() {
    let _turn = turn(Settings::new());
    spanbus::configure(Config::new().privacy(Privacy::new().capture_content(true)));
    let (_, captured) = capture(|| {
        let private = AgentInvocation::new("a").capture(false).operation().start();
        ToolCall::new("t")
            .arguments("SECRET")
            .operation_under(private.context().clone())
            .run(|| set_output("SECRET"));
        LlmInvocation::new("m").operation().run(|| {
            Task::new("t").capture(false).operation().run(|| emit_chunk("SECRET"));
            set_input(&spanbus::Serde([spanbus::Content::new("SECRET").capture(false)]));
            submit_evaluations(
                &spanbus::Context::current(),
                &[EvaluationResult::new("m").explanation("SECRET")],
            );
        });
        let request = serde_json::json!({ "messages": [{ "content": "SECRET" }] });
        let mut call = providers::ModelCall::start_with(providers::Api::OpenAiChat, &request, |call| {
            call.capture = Some(false)
        });
        call.chunk(&serde_json::json!({ "choices": [{ "delta": { "content": "SECRET" } }] }));
        configure(Settings::new().withhold_all(true));
        Task::new("t").capture(true).operation().run(|| set_input(&Capture(true, "SECRET")));
    });
    assert!(
        captured.spans().count() == 6 && !format!("{captured:?}").contains("SECRET"),
        "{}",
        captured.tree()
    );
}

#[test]
fn strict_validation_makes_an_unknown_operation_a_violation() {
    let _turn = turn(Settings::new().validation(Validation::Strict).fail_on_warnings(true));
    let (_, captured) = capture(|| Invocation::new("rerank_twice").operation().run(|| ()));
    assert!(captured.violations()[0].message().contains("`rerank_twice` is not a known operation"));
}

#[test]
fn no_prompt_meets_half_of_each_of_two_policies() {
    let (_turn, is_done) = (turn(Settings::new()), std::sync::atomic::AtomicBool::new(false));
    let (mut redacted, mut withheld, mut raw) = (0, 0, 0);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(std::sync::atomic::Ordering::Relaxed) {
                for policy in
                    [Privacy::new(), Privacy::new().capture_content(true).redact(|_| "HOOKED".into())]
                {
                    spanbus::configure(Config::new().privacy(policy));
                }
            }
        });
        while redacted < 1000 || withheld < 1000 {
            let (_, captured) = capture(|| {
                LlmInvocation::new("m").messages([Message::user("RAW")]).operation().run(|| {
                    emit_chunk("RAW");
                    set_output("RAW");
                    spanbus::emit(
                        "plain",
                        payload! { "prompt" => "RAW", "marked" => spanbus::Content::new("RAW") },
                    );
                });
            });
            let tree = captured.tree();
            raw += u32::from(tree.contains("RAW"));
            redacted += u32::from(tree.contains("HOOKED"));
            withheld += u32::from(tree.contains("length"));
        }
        is_done.store(true, std::sync::atomic::Ordering::Relaxed);
    });
    assert_eq!(raw, 0);
}

/// The cost in the closing event of a call to `model` that does `work`.
fn cost(model: &'static str, work: impl FnOnce()) -> Option<f64> {
    let (_, captured) = capture(|| LlmInvocation::new(model).operation().run(work));
    Invocation::read(captured.spans().next().unwrap()).unwrap().cost
}

fn use_tokens() {
    set_tokens(Tokens::new().input(1000).cache_read(400).output(100).reasoning(10));
}

#[test]
fn own_prices_count_each_token_once_and_yield_to_a_cost_that_was_set() {
    let (_turn, warnings) = turn(Settings::new());
    let prices = Prices::new()
        .model("house*", Price::new(1.0, 2.0))
        .model("House-Pro", Price::new(10.0, 20.0).cache_read(1.0).reasoning(100.0))
        .model("broken", Price::new(f64::NAN, 1.0));
    configure(Settings::new().prices(prices));
    assert!(warnings.lock().unwrap()[0].starts_with("the price of `broken` is left out"));
    assert_eq!(cost("house-mini", use_tokens), Some(0.0012));
    assert_eq!(cost("house-pro", use_tokens), Some(0.0092));
    assert_eq!(cost("house-pro", || (use_tokens(), set_cost(7.0)).1), Some(7.0));
    assert_eq!(cost("house-pro", || (set_cost(0.0), use_tokens()).1), Some(0.0));
    assert_eq!([cost("house-pro", || ()), cost("broken", use_tokens), cost("other", use_tokens)], [None; 3]);
}

#[cfg(feature = "prices")]
#[test]
fn bundled_prices_know_cached_tokens_give_no_zero_and_can_be_overridden() {
    let (_turn, _) = turn(Settings::new().prices(Prices::bundled()));
    // 600 at $2.50 a million, 400 at $1.25, and 100 at $10.
    assert_eq!(cost("gpt-4o", use_tokens), Some(0.003));
    assert_eq!(cost("no-such-model", use_tokens), None);
    configure(Settings::new().prices(Prices::bundled().model("gpt-4o", Price::new(1.0, 2.0))));
    assert_eq!(cost("gpt-4o", use_tokens), Some(0.0012));
}

#[test]
fn a_call_is_priced_once_however_many_layers_lie_around_it() {
    let _turn = turn(Settings::new().prices(Prices::new().model("m", Price::new(1.0, 2.0))));
    let call = |inside: &dyn Fn()| LlmInvocation::new("m").operation().run(|| (inside(), use_tokens()).1);
    let (_, captured) = capture(|| call(&|| call(&|| Task::new("step").operation().run(|| call(&|| ())))));
    let costs: Vec<_> = captured.spans().filter_map(|span| Invocation::read(span)?.cost).collect();
    assert_eq!(costs, [0.0012]);
}
