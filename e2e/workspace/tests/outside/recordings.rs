//! Real traffic of OpenAI, Anthropic and Gemini, from the folder that `SPANBUS_TEST_DATA` names.

use std::path::PathBuf;

use serde_json::{Value, json};
use spanbus::testing::capture;
use spanbus_genai::providers::{Api, ModelCall};
use spanbus_genai::{Invocation, Kind, Part};

fn data(path: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("SPANBUS_TEST_DATA").expect("SPANBUS_TEST_DATA is set")).join(path)
}

fn json_at(path: PathBuf) -> Value {
    serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()
}

fn replay(recorded: &Value) -> spanbus::OwnedEvent {
    let api = match recorded["api"].as_str().unwrap() {
        "openai-chat" => Api::OpenAiChat,
        "openai-responses" => Api::OpenAiResponses,
        "openai-embeddings" => Api::OpenAiEmbeddings,
        "anthropic-messages" => Api::AnthropicMessages,
        "gemini" => Api::Gemini,
        other => panic!("no reader for {other}"),
    };
    let (_, captured) = capture(|| {
        let (mut call, body) =
            (ModelCall::start(api, &recorded["request"]), recorded["body"].as_str().unwrap());
        call.capture = Some(true);
        call.status(recorded["status"].as_u64().unwrap() as u16);
        match serde_json::from_str::<Value>(body) {
            Ok(whole) => call.response(&whole),
            Err(_) => body
                .lines()
                .filter_map(|line| serde_json::from_str::<Value>(line.strip_prefix("data:")?).ok())
                .for_each(|chunk| call.chunk(&chunk)),
        }
        call.finish();
    });
    captured.spans().next().unwrap().clone()
}

#[test]
#[ignore = "needs SPANBUS_TEST_DATA"]
fn every_recorded_call_gives_its_usage_and_messages_that_fit_the_schemas() {
    let schemas =
        ["input.messages", "output.messages", "system_instructions", "tool.definitions"].map(|key| {
            let schema =
                json_at(data(&format!("genai-schemas/gen-ai-{}.json", key.replace(['.', '_'], "-"))));
            (format!("gen_ai.{key}"), jsonschema::validator_for(&schema).unwrap())
        });
    let files = std::fs::read_dir(data("recordings"))
        .unwrap()
        .map(|file| file.unwrap().path())
        .filter(|path| path.extension().is_some());
    let (mut calls, mut tool_calls) = (0, 0);
    for (file, recorded) in files.flat_map(|path| {
        json_at(path.clone())
            .as_array()
            .unwrap()
            .iter()
            .map(|call| (path.clone(), call.clone()))
            .collect::<Vec<_>>()
    }) {
        let (event, file) = (replay(&recorded), file.display());
        let call = Invocation::read(&event).unwrap();
        calls += 1;
        for (key, schema) in &schemas {
            let content =
                event.payload().get(key).map_or(json!([]), |content| serde_json::to_value(content).unwrap());
            assert!(schema.is_valid(&content), "{file}: {key}: {content}");
        }
        assert!(!call.content.input_messages.is_empty(), "{file}");
        assert_eq!(
            event.error().is_some_and(|error| error.name() != "error" && !error.message().is_empty()),
            recorded["status"] != 200,
            "{file}"
        );
        if recorded["status"] != 200 {
            continue;
        }
        let [input, output, cache_read, cache_write, reasoning] = [
            call.tokens.input,
            call.tokens.output,
            call.tokens.cache_read,
            call.tokens.cache_write,
            call.tokens.reasoning,
        ]
        .map(Option::unwrap_or_default);
        assert_eq!(
            json!({ "input": input, "output": output, "cache_read": cache_read, "cache_write": cache_write, "reasoning": reasoning }),
            recorded["usage"],
            "{file}"
        );
        assert!(call.response_model.is_some(), "{file}");
        if call.kind() == Kind::Llm {
            let (parts, reasons) = (&call.content.output_messages[0].parts, call.finish_reasons.unwrap());
            assert!(
                call.response_id.is_some()
                    && !parts.is_empty()
                    && ["stop", "length", "tool_call"].contains(&&*reasons[0]),
                "{file}"
            );
            for part in parts {
                // The schemas let any part through as a generic one, so look for that here.
                assert!(!matches!(part, Part::Other { .. }), "{file}: {part:?}");
                if let Part::ToolCall { name, arguments, .. } = part {
                    assert!(
                        !name.is_empty() && arguments.is_object() && &*reasons[0] == "tool_call",
                        "{file}: {part:?}"
                    );
                    tool_calls += 1;
                }
            }
        }
    }
    assert!(calls >= 30 && tool_calls >= 7, "{calls} calls with {tool_calls} tool calls");
}

/// The first call in the file of `recordings-misread` whose name begins with `provider`.
fn hard_to_read(provider: &str) -> (Invocation, spanbus::OwnedEvent) {
    let mut files = std::fs::read_dir(data("recordings-misread")).unwrap().map(Result::unwrap);
    let file = files.find(|file| file.file_name().to_string_lossy().starts_with(provider)).unwrap();
    let event = replay(&json_at(file.path())[0]);
    (Invocation::read(&event).unwrap(), event)
}

#[test]
#[ignore = "needs SPANBUS_TEST_DATA"]
fn a_cost_that_the_provider_states_is_kept() {
    assert_eq!(hard_to_read("openrouter").0.cost, Some(0.00004335));
    assert_eq!(hard_to_read("perplexity").0.cost, Some(0.00512));
}

#[test]
#[ignore = "needs SPANBUS_TEST_DATA"]
fn an_error_given_as_a_detail_fails_the_call_with_its_message() {
    let (call, event) = hard_to_read("chatgpt");
    assert_eq!(call.status_code, Some(401));
    assert!(event.error().unwrap().message().starts_with("Could not parse your authentication token"));
}

#[test]
#[ignore = "needs SPANBUS_TEST_DATA"]
fn reasoning_text_and_code_execution_are_parts_of_the_reply() {
    let parts = |provider| hard_to_read(provider).0.content.output_messages.remove(0).parts;
    let reasoned = parts("mistralrs");
    assert!(
        matches!(&reasoned[..], [Part::Reasoning(why), Part::Text(_)] if why.len() > 100),
        "{reasoned:?}"
    );

    let (call, _) = hard_to_read("gemini");
    let ran = &call.content.output_messages[0].parts;
    let runs = ran
        .iter()
        .filter(|part| matches!(part, Part::ToolCall { name, .. } if name.as_str() == "code_execution"));
    let results = ran.iter().filter(|part| matches!(part, Part::ToolResponse { .. }));
    assert_eq!((runs.count(), results.count()), (2, 2), "{ran:?}");
    assert_eq!(call.finish_reasons.unwrap(), ["stop".into()]);
    assert_eq!((call.tokens.input, call.tokens.output), (Some(665), Some(304)));
}
