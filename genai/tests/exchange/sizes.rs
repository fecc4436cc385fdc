//! Large bodies keep their tokens and their privacy. The benchmark has the memory that they take.

use crate::*;

const USAGE: &str = r#""usage":{"prompt_tokens":1000,"completion_tokens":100}"#;

fn once(call: &Call) -> (String, Captured) {
    let heard = call.run(false, None);
    (summary(span(&heard)), heard)
}

#[test]
fn a_reply_of_any_bulk_keeps_its_usage_and_finish_reason() {
    let tokens = r#"{"token":"a","logprob":-0.1,"bytes":[97]},"#.repeat(40_000);
    for bulk in [
        format!(r#""logprobs":{{"content":[{tokens}{{}}]}}"#),
        format!(r#""novel":[{tokens}{{}}]"#),
        format!(r#""text":"{}""#, "é\\n".repeat(1 << 20)),
    ] {
        let body = format!(r#"{{"choices":[{{{bulk},"finish_reason":"stop"}}],{USAGE}}}"#);
        for (content_type, body) in
            [("text/event-stream", format!("data: {body}\n\n")), ("application/json", body)]
        {
            let (summary, _) = once(&Call::new(CHAT, &question("gpt-4o"), content_type, body));
            let unread = if bulk.contains("novel") { " a part of a very long reply" } else { "" };
            assert_eq!(summary, format!("ok openai 1000→100 $0.0035{unread}"));
        }
    }
}

#[test]
fn a_large_batch_of_embeddings_has_its_tokens_and_dimensions() {
    let item = format!(r#"{{"embedding":[{}0.1]}}"#, "-0.0123456789,".repeat(1535));
    let body = format!(r#"{{"data":[{}],"usage":{{"prompt_tokens":1000000}}}}"#, vec![item; 850].join(","));
    let request = json!({ "model": "text-embedding-3-small", "input": vec!["text"; 850] });
    let (summary, heard) =
        once(&Call::new("https://api.openai.com/v1/embeddings", &request, "application/json", body));
    assert_eq!(
        (&*summary, Invocation::read(span(&heard)).unwrap().dimensions),
        ("ok openai 1000000→0 $0.02", Some(1536))
    );
}

fn refused(request: &Value, message: &str) -> String {
    once(&Call { status: 400, ..Call::whole(CHAT, request, &json!({ "error": { "message": message } })) }).0
}

#[test]
fn an_error_cannot_quote_what_was_cut_from_a_long_request() {
    let long = format!("{} PRIVATE {}", "A long story. ".repeat(200), "More. ".repeat(300_000));
    let request = json!({ "messages": [{ "role": "user", "content": long }], "model": "gpt-4o" });
    assert_eq!(
        refused(&request, &format!("bad input: {}", &long[..4000])),
        "[400: bad input: [content]] openai"
    );
    assert_eq!(refused(&request, "too long"), "[400: too long] openai");

    let messages: Vec<_> =
        (0..20_000).map(|n| json!({ "role": "user", "content": format!("PRIVATE number {n}") })).collect();
    let request = json!({ "messages": messages, "model": "gpt-4o" });
    let expected = "[400: [withheld: may quote content]] openai the end of a very long request";
    assert_eq!(refused(&request, "bad input: PRIVATE number 19999"), expected);
}

#[test]
fn a_cut_text_keeps_its_length_and_its_fingerprint_covers_all_of_it() {
    let fingerprint = |ending: &str| {
        let request = json!({ "messages": [{ "content": "x".repeat(2_000_000) + ending }] });
        let (_, heard) = once(&Call::whole(CHAT, &request, &json!({})));
        span(&heard).payload().get(&keys::HISTORY_FINGERPRINT).unwrap().as_str().unwrap().to_owned()
    };
    assert!(fingerprint("a").ends_with(".2000001") && fingerprint("a") == fingerprint("a"));
    assert_ne!(fingerprint("a"), fingerprint("b"));

    let image = json!({ "image_url": format!("data:image/png;base64,{}", "QUJD".repeat(2_000_000)) });
    let call = Call::whole(CHAT, &json!({ "messages": [{ "content": [image] }] }), &json!({}));
    assert_eq!(call.invocation().content.input_messages[0].parts, [Part::blob("image/png", 6_000_000)]);
}

#[test]
fn streamed_arguments_that_are_objects_have_a_bound() {
    let call = |index: u32| json!({ "index": index, "function": { "name": "f", "arguments": { "a": "x".repeat(8000) } } });
    let events: Vec<_> =
        (0..2000).map(|index| json!({ "choices": [{ "delta": { "tool_calls": [call(index)] } }] })).collect();
    let mut reader = spanbus_genai::providers::Reader::new(spanbus_genai::providers::Api::OpenAiChat);
    let mut invocation = Invocation::default();
    events.iter().for_each(|event| drop(reader.chunk(event, &mut invocation)));
    assert!((3 << 20..5 << 20).contains(&invocation.content.approximate_size()));
}
