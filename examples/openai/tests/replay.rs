//! The example on the real client, against a server that replays recorded OpenAI traffic.

use std::process::Command;

use serde_json::{Value, json};
use spanbus_genai::{Invocation, Kind, Part};
use spanbus_loopback::{Answer, Server};

/// Whether the example succeeded, and each typed operation with its error's name.
fn run(server: &Server) -> (bool, Vec<(Invocation, Option<String>)>) {
    let log = tempfile::NamedTempFile::new().unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_example-openai"));
    command
        .env_remove("SPANBUS_CONFIG")
        .env("SPANBUS_BACKENDS", "json")
        .env("SPANBUS_JSON_PATH", log.path())
        .env("SPANBUS_CAPTURE_CONTENT", "true");
    let output = command
        .env("OPENAI_API_KEY", "unused")
        .args([&format!("{}/v1", server.url()), "gpt-4o"])
        .output()
        .unwrap();
    let closed = spanbus_json::Reader::open(&log)
        .unwrap()
        .map(Result::unwrap)
        .filter(|event| event.outcome().is_some());
    (
        output.status.success(),
        closed
            .map(|event| {
                (Invocation::read(&event).unwrap(), event.error().map(|error| error.name().to_owned()))
            })
            .collect(),
    )
}

#[test]
fn a_refused_request_fails_the_model_call_and_the_agent() {
    let (succeeded, operations) =
        run(&Server::new(|_, _| Answer::Reply(400, "", br#"{"error":{"message":"no"}}"#.into())));
    assert!(
        !succeeded
            && operations.len() == 2
            && operations[0].1.as_deref() == Some("OpenAIError")
            && operations[1].1.is_some()
    );
}

mod recordings {
    use super::*;

    #[test]
    #[ignore = "needs SPANBUS_TEST_DATA"]
    fn the_trace_has_the_usage_and_tool_calls_of_each_streamed_chat_recording() {
        let folder = std::path::Path::new(&std::env::var_os("SPANBUS_TEST_DATA").unwrap()).join("recordings");
        let recordings = std::fs::read_dir(folder).unwrap().filter_map(|file| {
            serde_json::from_slice::<Vec<Value>>(&std::fs::read(file.unwrap().path()).unwrap()).ok()
        });
        let (mut replayed, mut tools) = (0, Vec::new());
        for mut left in recordings
            .filter(|calls| calls[0]["api"] == "openai-chat" && calls[0]["request"]["stream"] == true)
        {
            while !left.is_empty() {
                let bodies: Vec<String> =
                    left.iter().map(|call| call["body"].as_str().unwrap().to_owned()).collect();
                let (succeeded, operations) = run(&Server::new(move |_, earlier| {
                    Answer::Reply(200, "content-type: text/event-stream\r\n", bodies[earlier].clone().into())
                }));
                let of = |kind| {
                    operations
                        .iter()
                        .map(|(invocation, _)| invocation)
                        .filter(move |invocation| invocation.kind() == kind)
                };
                assert!(
                    succeeded
                        && operations.iter().all(|(invocation, error)| error.is_none()
                            && invocation.agent_name.as_deref() == Some("labeller"))
                );
                for call in of(Kind::Llm) {
                    let (usage, tokens) = (left.remove(0)["usage"].take(), call.tokens);
                    assert_eq!(
                        json!([tokens.input, tokens.output, tokens.cache_read.unwrap_or(0)]),
                        json!([usage["input"], usage["output"], usage["cache_read"]])
                    );
                    replayed += 1;
                }
                let parts = of(Kind::Llm).flat_map(|call| &call.content.output_messages[0].parts);
                let asked: Vec<_> = parts
                    .filter_map(|part| {
                        if let Part::ToolCall { id, name, .. } = part {
                            Some((id.clone(), Some(name.clone())))
                        } else {
                            None
                        }
                    })
                    .collect();
                assert_eq!(
                    of(Kind::Tool)
                        .map(|tool| (tool.tool_call_id.clone(), tool.tool_name.clone()))
                        .collect::<Vec<_>>(),
                    asked
                );
                tools.extend(asked.into_iter().map(|(_, name)| name.unwrap().to_string()));
            }
        }
        assert_eq!(
            (replayed, tools),
            (6, vec!["lookup_harbor_label".to_owned(), "lookup_orchard_label".to_owned()])
        );
    }
}
