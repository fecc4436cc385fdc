//! Content that is withheld stays withheld in the errors that quote it.

use serde_json::json;
use spanbus::testing::{Captured, capture};
use spanbus::{Content, Context, Operation, Span, emit, payload, record, trace_operation};

use crate::test;

const PROMPT: &str = "My name is Ada \"漢\" Lovelace,\nand my diagnosis is private.";

/// The message that a span with this prompt, and its parent, get for an error with this text.
fn reported(prompt: &str, error: &str) -> String {
    let call = || trace_operation("call", payload! { "prompt" => prompt }, || Err::<(), _>(error));
    let (returned, captured) = capture(|| trace_operation("parent", payload! {}, call));
    assert_eq!(returned, Err(error));
    assert_eq!(captured.span("parent").error(), captured.span("call").error());
    captured.span("call").error().unwrap().message().to_owned()
}

#[test]
fn a_quote_goes_and_its_cause_stays_however_it_is_escaped() {
    let in_json = json!(PROMPT).to_string();
    let cases = [
        (format!("400: bad input '{PROMPT}' (too long)"), "400: bad input '[content]' (too long)"),
        (format!("bad input {PROMPT:?}, sorry"), "bad input \"[content]\", sorry"),
        (format!("{{\"input\": {in_json}, \"code\": 7}}"), "{\"input\": \"[content]\", \"code\": 7}"),
        (format!("got {} there", in_json.replace('漢', "\\u6f22")), "got \"[content]\" there"),
        (format!("{PROMPT} and {PROMPT}"), "[content] and [content]"),
    ];
    for (error, expected) in cases {
        assert_eq!(reported(PROMPT, &error), expected);
    }
}

#[test]
fn a_quote_that_was_cut_short_goes_too() {
    let message = reported(PROMPT, &format!("400: invalid '{}...'", &PROMPT[..40]));
    assert!(
        message.starts_with("400: invalid '") && !message.contains("Ada") && !message.contains("Lovelace")
    );
}

#[test]
fn a_short_argument_goes_as_a_word_and_not_as_part_of_one() {
    assert_eq!(reported("Oslo", "no city Oslo; try Oslofjord"), "no city [content]; try Oslofjord");
    assert_eq!(reported(r#"{"city": "Oslo"}"#, "unknown city: 'Oslo'"), "unknown city: '[content]'");
}

#[test]
fn content_of_a_parent_a_closed_child_or_a_later_record_is_found() {
    let fail = || Err::<(), _>(format!("cannot use {PROMPT}"));
    let (_, captured) = capture(|| {
        let _ = trace_operation("holder", payload! { "any" => Content::new([PROMPT]) }, || {
            trace_operation("child", payload! {}, fail)
        });
        let _ = trace_operation("parent", payload! {}, || {
            Operation::new("fine").payload(payload! { "prompt" => PROMPT }).run(|| ());
            fail()
        });
        let _ =
            trace_operation("late", payload! {}, || (record(payload! { "completion" => PROMPT }), fail()).1);
    });
    let messages: Vec<_> = captured.spans().filter_map(|span| Some(span.error()?.message())).collect();
    assert_eq!(messages, ["cannot use [content]"; 4]);
}

#[test]
fn content_of_any_span_or_event_below_is_found_though_those_succeeded() {
    let with_prompt = || Operation::new("call").payload(payload! { "prompt" => PROMPT });
    let fail = || Err::<(), _>(format!("cannot use {PROMPT}"));
    let works: [&dyn Fn(); 3] =
        [&|| with_prompt().run(|| ()), &|| emit("said", payload! { "prompt" => PROMPT }), &|| {
            record(payload! { "prompt" => PROMPT })
        }];
    let (_, captured) = capture(|| {
        for work in works {
            let nested = || Operation::new("outer").run(|| Operation::new("inner").run(work));
            let _ = trace_operation("root", payload! {}, || {
                trace_operation("top", payload! {}, || (nested(), fail()).1)
            });
        }
        let _ = trace_operation("root", payload! {}, || {
            let call = with_prompt().start();
            Context::default().run(|| call.finish());
            fail()
        });
    });
    let messages: Vec<_> = captured.spans().filter_map(|span| Some(span.error()?.message())).collect();
    assert_eq!(messages, ["cannot use [content]"; 7]);
}

#[test]
fn content_of_a_span_on_a_task_of_its_own_is_found_by_every_ancestor() {
    let under = |name, parent: &Span| Operation::new(name).parent(parent.context().clone());
    let with_prompt = |parent: &Span| under("call", parent).payload(payload! { "prompt" => PROMPT }).start();
    let works: [&dyn Fn(Span); 3] = [
        &|parent| (with_prompt(&parent).finish(), parent.finish()).1,
        &|parent| {
            let (call, closed) = (with_prompt(&parent), parent.context().clone());
            parent.finish();
            closed.run(|| call.finish());
        },
        &|parent| {
            let closed = parent.context().clone();
            parent.finish();
            closed.emit("said", payload! { "prompt" => PROMPT });
        },
    ];
    let (_, captured) = capture(|| {
        for work in works {
            let root = Operation::new("root").start();
            let between = under("between", &root).start();
            work(under("parent", &between).start());
            between.fail(&format!("cannot use {PROMPT}"));
            root.finish();
        }
    });
    let messages: Vec<_> = captured.spans().filter_map(|span| Some(span.error()?.message())).collect();
    assert_eq!(messages, ["cannot use [content]"; 3]);
}

#[cfg(not(target_family = "wasm"))]
#[test]
fn a_quote_goes_from_causes_and_panics_and_from_ancestors_on_other_threads() {
    let (_, captured) = capture(|| {
        let _ = trace_operation("root", payload! {}, || {
            let context = Context::current();
            let work = || Err::<(), _>(anyhow::anyhow!("refused: {PROMPT}").context("call failed"));
            let call = move || trace_operation("call", payload! { "prompt" => PROMPT }, work);
            std::thread::spawn(move || context.run(call)).join().unwrap()
        });
        let panics = || {
            Operation::new("panics").payload(payload! { "prompt" => PROMPT }).run(|| panic!("on {PROMPT}"))
        };
        std::panic::catch_unwind(panics)
    });
    assert_eq!(captured.span("root").error().unwrap().causes().collect::<Vec<_>>(), ["refused: [content]"]);
    assert!(!format!("{captured:?}").contains("Lovelace"));
}

#[test]
fn a_quote_in_a_url_or_with_a_credential_in_it_goes() {
    for query in ["my+private+%E6%BC%A2", "my%20private%20%e6%bc%a2"] {
        let error = format!("no reply for url (https://api/search/{query})");
        assert_eq!(reported("my private 漢", &error), "no reply for url (https://api/search/[content])");
    }
    for rest in [String::new(), "and more ".repeat(100)] {
        let command = format!("PGPASSWORD=hunter2 psql -c 'select {rest}Ada Lovelace from patients'");
        assert_eq!(reported(&command, &format!("{command} exited with 1")), "[content] exited with 1");
    }
}

#[test]
fn an_error_that_only_resembles_the_content_stays_whole() {
    let error = "cannot open /home/ada/projects/b/src/main.rs: no such file";
    assert_eq!(reported("/home/ada/projects/archive/notes/2026/plan.md", error), error);
    let error = "no such user, and text is required";
    assert_eq!(
        reported(r#"[{"role": "user", "parts": [{"type":"text", "text": "hi there"}]}]"#, error),
        error
    );
}

const WITHHELD: &str = "[withheld: may quote content]";

fn messages(request: usize, count: usize) -> Vec<String> {
    (0..count).map(|turn| format!("{turn} of {request}: my diagnosis is private, {request}-{turn}")).collect()
}

fn message_of(captured: &Captured, span: &str) -> String {
    captured.span(span).error().unwrap().message().to_owned()
}

/// Fails a call that is neither run inside its parent nor closed there, as on a task of its own.
fn fail_call(parent: &Span, messages: &[String], error: &str) {
    let call = Operation::new("call").parent(parent.context().clone());
    call.payload(payload! { "messages" => messages }).start().fail(error);
}

#[test]
fn however_many_requests_fail_at_once_each_parent_loses_the_quotes_and_keeps_the_rest() {
    let (_, captured) = capture(|| {
        let mut open = Vec::new();
        for request in 0..250 {
            let root = Operation::new("root").start();
            let parent = Operation::new("parent").parent(root.context().clone()).start();
            let messages = messages(request, 20);
            let error = format!("refused: {}", messages.join("|"));
            fail_call(&parent, &messages, &error);
            open.push((root, parent, error));
        }
        for (root, parent, error) in open {
            parent.fail(&error);
            root.fail(&error);
        }
    });
    let seen: Vec<_> = captured.spans().map(|span| span.error().unwrap().message()).collect();
    assert_eq!(seen, vec![format!("refused: {}", ["[content]"; 20].join("|")); 750]);
}

#[test]
fn every_message_of_a_long_conversation_is_found_above_and_below_its_span() {
    let messages = messages(0, 3000);
    let error = format!("refused: {}", messages.join("|"));
    let (_, captured) = capture(|| {
        let parent = Operation::new("parent").start();
        fail_call(&parent, &messages, &error);
        parent.fail(&error);
        Operation::new("holder").payload(payload! { "request_body" => json!(messages).to_string() }).run(
            || {
                Operation::new("between").run(|| Operation::new("below").start().fail(&error));
            },
        );
    });
    for span in ["call", "parent", "below"] {
        assert!(
            message_of(&captured, span) == format!("refused: {}", ["[content]"; 3000].join("|")),
            "{span}"
        );
    }
}

#[test]
fn a_span_remembers_its_first_content_after_thousands_more() {
    let (_, captured) = capture(|| {
        trace_operation("worker", payload! {}, || {
            for prompt in messages(0, 5000) {
                Operation::new("call").payload(payload! { "prompt" => prompt }).run(|| ());
            }
            Err::<(), _>(format!("gave up on {}", messages(0, 1)[0]))
        })
    });
    assert_eq!(message_of(&captured, "worker"), "gave up on [content]");
}

// It waits for the clock, which stands still in a Worker.
#[cfg(not(target_family = "wasm"))]
#[test]
fn past_a_bound_the_message_is_withheld_wherever_it_goes_and_other_errors_stay() {
    let too_many = messages(0, 140_000);
    let error = format!("refused: {}", too_many.last().unwrap());
    let (_, captured) = capture(|| {
        let parent = Operation::new("parent").start();
        fail_call(&parent, &too_many, &error);
        let failed_at = parent.context().elapsed();
        while parent.context().elapsed() == failed_at {}
        parent.run(|| Operation::new("handler").start().fail(&format!("got {error}")));
        parent.run(|| Operation::new("later").start().fail("no such file"));
        Operation::new("other trace").start().fail("no such file");
        parent.fail(&format!("on {:?}", too_many.last()));
    });
    let seen = ["call", "parent", "handler", "later", "other trace"].map(|span| message_of(&captured, span));
    assert_eq!(seen, [WITHHELD, WITHHELD, "got [content]", "no such file", "no such file"]);
}

#[test]
fn content_too_deep_or_too_plentiful_to_remember_withholds_the_message() {
    let deep = (0..40).fold(json!(PROMPT), |inner, _| json!([inner]));
    let (_, captured) = capture(|| {
        Operation::new("deep").payload(payload! { "input" => deep }).start().fail(PROMPT);
        let worker = Operation::new("worker").start();
        for batch in 0..140 {
            worker.context().record(payload! { "input" => messages(batch, 1000) });
        }
        worker.fail(&messages(0, 1)[0]);
    });
    assert_eq!(["deep", "worker"].map(|span| message_of(&captured, span)), [WITHHELD; 2]);
}

#[test]
fn repeated_content_and_long_lists_of_numbers_reach_no_bound() {
    let (history, bytes) = (messages(0, 500), vec![7_u8; 1 << 20]);
    let (_, captured) = capture(|| {
        let agent = Operation::new("agent").payload(payload! { "body" => bytes }).start();
        for _ in 0..300 {
            agent.context().record(payload! { "messages" => history });
        }
        agent.fail("timed out");
    });
    assert_eq!(message_of(&captured, "agent"), "timed out");
}

#[test]
fn content_of_a_point_event_or_of_another_trace_inside_is_found() {
    let fail = || Err::<(), _>(format!("cannot use {PROMPT}"));
    let (_, captured) = capture(|| {
        let _ = trace_operation("emits", payload! {}, || {
            (emit("asked", payload! { "prompt" => PROMPT }), fail()).1
        });
        let _ = trace_operation("outer", payload! {}, || {
            let own_trace = Operation::new("inner").parent(Context::current().without_span());
            own_trace.payload(payload! { "prompt" => PROMPT }).try_run(fail)
        });
    });
    assert_eq!(["emits", "outer"].map(|span| message_of(&captured, span)), ["cannot use [content]"; 2]);
}

#[test]
fn a_recorded_error_has_no_query_and_keeps_the_rest_of_its_url() {
    let cases = [
        (
            "error sending request for url (http://h:1/v1?who=ada&n=1)",
            "error sending request for url (http://h:1/v1)",
        ),
        (
            "https://h/a?x=1: status 404, then https://h/b?y=2#z.",
            "https://h/a: status 404, then https://h/b.",
        ),
        (r#"Error { url: "https://h/?q=ada", n: 1 }"#, r#"Error { url: "https://h/", n: 1 }"#),
        ("GET https://h/?q=my private words failed", "GET https://h/ failed"),
        ("did you mean https://h/a? Or x?y=1", "did you mean https://h/a? Or x?y=1"),
    ];
    for (error, expected) in cases {
        assert_eq!(reported("my private words", error), expected);
    }
}
