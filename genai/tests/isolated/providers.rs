//! The provider readers, on shapes that the recordings lack.

use serde_json::{Value, json};
use spanbus::testing::capture;
use spanbus_genai::providers::{Api, ModelCall, Reader};
use spanbus_genai::{Invocation, Part, Tokens};

use crate::test;

const APIS: [Api; 8] = [
    Api::OpenAiChat,
    Api::OpenAiResponses,
    Api::OpenAiEmbeddings,
    Api::AnthropicMessages,
    Api::Gemini,
    Api::BedrockConverse,
    Api::Ollama,
    Api::UsageOnly,
];

fn streamed(api: Api, chunks: impl IntoIterator<Item = Value>) -> Invocation {
    let (mut reader, mut invocation) = (Reader::new(api), Invocation::default());
    chunks.into_iter().for_each(|chunk| drop(reader.chunk(&chunk, &mut invocation)));
    invocation
}

#[test]
fn tool_calls_are_put_together_however_a_provider_indexes_them() {
    let delta = |index: Value, id: Value, name: Value, arguments: Value| json!({ "choices": [{ "delta": { "tool_calls": [{ "index": index, "id": id, "function": { "name": name, "arguments": arguments } }] } }] });
    let [none, a, b, f, g] = [json!(null), json!("a"), json!("b"), json!("f"), json!("g")];
    let first = |index: &Value| delta(index.clone(), a.clone(), f.clone(), json!("{\"x\":"));
    let rest = |index: &Value| delta(index.clone(), none.clone(), none.clone(), json!("1}"));
    let second = |index: &Value| delta(index.clone(), b.clone(), g.clone(), json!({ "y": 2 }));
    let (zero, huge) = (json!(0), json!(u64::MAX));
    let styles = [
        [first(&zero), second(&huge), rest(&zero)],
        [first(&zero), rest(&zero), second(&zero)],
        [first(&none), rest(&none), second(&none)],
    ];
    for chunks in styles {
        let message = streamed(
            Api::OpenAiChat,
            chunks.into_iter().chain([json!({ "choices": [{ "finish_reason": "stop" }] })]),
        )
        .content
        .output_messages
        .remove(0);
        assert_eq!(
            message.parts,
            [Part::tool_call("a", "f", json!({ "x": 1 })), Part::tool_call("b", "g", json!({ "y": 2 }))]
        );
        assert_eq!(message.finish_reason.as_deref(), Some("tool_call"));
    }
}

#[test]
fn usage_of_openai_look_alikes_counts_each_token_once() {
    let expected = Tokens::new().input(10).output(7).cache_read(4).reasoning(5);
    let bodies = [
        json!({ "usage": { "prompt_tokens": 10, "completion_tokens": 7, "total_tokens": 17, "prompt_cache_hit_tokens": 4, "reasoning_tokens": 5 } }),
        json!({ "usage": { "prompt_tokens": "10", "completion_tokens": 2.0, "total_tokens": 17, "cached_tokens": 4, "completion_tokens_details": { "reasoning_tokens": 5 } } }),
        json!({ "usage": null, "x_groq": { "usage": { "input_tokens": 10, "output_tokens": 7, "cached_tokens": 4, "reasoning_tokens": 5 } } }),
    ];
    for body in bodies {
        assert_eq!(
            streamed(Api::OpenAiChat, [body.clone(), body, json!({ "usage": null })]).tokens,
            expected
        );
    }
}

#[test]
fn inline_data_in_any_api_becomes_a_blob() {
    let requests = [
        (
            Api::OpenAiChat,
            json!({ "messages": [{ "content": [{ "type": "image_url", "image_url": { "url": "data:image/png;base64,QUJD" } }] }] }),
        ),
        (
            Api::OpenAiResponses,
            json!({ "input": [{ "content": [{ "type": "input_image", "image_url": "data:image/png;base64,QUJD" }] }] }),
        ),
        (
            Api::AnthropicMessages,
            json!({ "messages": [{ "content": [{ "type": "image", "source": { "type": "base64", "media_type": "image/png", "data": "QUJD" } }] }] }),
        ),
        (
            Api::Gemini,
            json!({ "contents": [{ "parts": [{ "inline_data": { "mime_type": "image/png", "data": "QUJD" } }] }] }),
        ),
    ];
    for (api, request) in requests {
        assert_eq!(api.read_request(&request).content.input_messages[0].parts, [Part::blob("image/png", 3)]);
    }
}

#[test]
fn a_call_that_fails_in_mid_stream_keeps_its_usage_and_the_providers_error() {
    let (_, captured) = capture(|| {
        let mut call = ModelCall::start(Api::AnthropicMessages, &json!({ "model": "m" }));
        call.chunk(&json!({ "type": "message_start", "message": { "usage": { "input_tokens": 1, "cache_read_input_tokens": 8 } } }));
        call.chunk(
            &json!({ "type": "content_block_delta", "delta": { "type": "text_delta", "text": "Hi" } }),
        );
        call.chunk(
            &json!({ "type": "error", "error": { "type": "overloaded_error", "message": "Overloaded" } }),
        );
    });
    let span = captured.span("chat m");
    assert_eq!(
        (span.error().unwrap().to_string(), captured.events().len()),
        ("overloaded_error: Overloaded".into(), 3)
    );
    assert_eq!(Invocation::read(span).unwrap().tokens, Tokens::new().input(9).cache_read(8));
}

/// JSON of any shape, made from the words that the readers look for.
fn odd(random: &mut fastrand::Rng, depth: u8) -> Value {
    const WORDS: &str = "choices delta message content tool_calls function arguments name id index usage type text output response \
        candidates parts functionCall source data image_url input messages tools error finish_reason content_block content_block_start \
        message_start input_json_delta partial_json tool_use response.output_item.added item call_id input_tokens data:é, data:;base64,";
    let word = |random: &mut fastrand::Rng| {
        random.choice(WORDS.split_whitespace().collect::<Vec<_>>()).unwrap().to_owned()
    };
    match random.u8(..if depth == 0 { 5 } else { 14 }) {
        0 => Value::Null,
        1 => json!(u64::MAX),
        2 => json!(-1.5),
        3 | 4 => word(random).into(),
        5..8 => (0..random.u8(..3)).map(|_| odd(random, depth - 1)).collect(),
        _ => (0..random.u8(..8)).map(|_| (word(random), odd(random, depth - 1))).collect(),
    }
}

#[test]
fn odd_json_never_panics_and_always_leaves_one_whole_span() {
    let mut random = fastrand::Rng::with_seed(2);
    for round in spanbus_loopback::generated::seeds(1000) {
        let (_, captured) = capture(|| {
            let mut call = ModelCall::start(APIS[round as usize % APIS.len()], &odd(&mut random, 4));
            call.capture = Some(true);
            (0..3).for_each(|_| call.chunk(&odd(&mut random, 4)));
            call.response(&odd(&mut random, 4));
        });
        assert_eq!(captured.spans().filter_map(Invocation::read).count(), 1);
    }
}

#[test]
fn a_failing_status_fails_the_call_whatever_the_body() {
    let bodies =
        [json!({}), json!("<html>"), json!({ "choices": [{ "finish_reason": "stop" }] }), json!(null)];
    for api in APIS {
        for (status, fails) in [(200, false), (304, false), (400, true), (429, true), (503, true)] {
            for body in &bodies {
                let (_, captured) = capture(|| {
                    let mut call = ModelCall::start(api, &json!({ "model": "m" }));
                    call.status(status);
                    call.response(body);
                    call.finish();
                });
                let name = captured.spans().next().unwrap().error().map(|error| error.name().to_owned());
                assert_eq!(name, fails.then(|| status.to_string()), "{api:?} {body}");
            }
        }
    }
}

#[test]
fn each_way_to_state_a_cost_is_read() {
    let usages = [
        json!({ "cost": 0.25 }),
        json!({ "cost": { "total_cost": 0.25 } }),
        json!({ "estimated_cost": 0.25 }),
        json!({ "cost_in_usd_ticks": 2_500_000_000_u64 }),
    ];
    for usage in usages {
        assert_eq!(streamed(Api::OpenAiChat, [json!({ "usage": usage })]).cost, Some(0.25), "{usage}");
    }
}

#[test]
fn a_cost_that_the_program_sets_wins_over_the_providers() {
    let ways: [fn(&mut ModelCall); 2] =
        [|call| call.cost = Some(7.0), |call| call.context().run(|| spanbus_genai::set_cost(7.0))];
    for set in ways {
        let payload = crate::closing(|| {
            let mut call = ModelCall::start(Api::OpenAiChat, &json!({ "model": "m" }));
            set(&mut call);
            call.response(&json!({ "usage": { "cost": 0.25 } }));
            call.finish();
        });
        assert_eq!(payload["gen_ai.usage.cost"], 7.0);
    }
}

#[test]
fn a_detail_is_an_error_only_where_there_is_no_reply() {
    assert!(Api::OpenAiChat.read_error(&json!({ "detail": "no such key" })).is_some());
    assert!(Api::OpenAiChat.read_error(&json!({ "detail": "served from cache", "choices": [] })).is_none());
}
