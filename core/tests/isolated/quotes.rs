//! Content that is withheld stays withheld in the errors that quote it.

use serde_json::json;
use spanbus::testing::capture;
use spanbus::{Content, Operation, payload, record, trace_operation};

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

#[cfg(not(target_family = "wasm"))]
#[test]
fn a_quote_goes_from_causes_and_panics_and_from_ancestors_on_other_threads() {
    let (_, captured) = capture(|| {
        let _ = trace_operation("root", payload! {}, || {
            let context = spanbus::Context::current();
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
        let error = format!("no reply for url (https://api/search?q={query})");
        assert_eq!(reported("my private 漢", &error), "no reply for url (https://api/search?q=[content])");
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
