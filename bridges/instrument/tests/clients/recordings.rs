//! Real traffic, from the folder that `SPANBUS_TEST_DATA` names, replayed to the real clients.

use futures::StreamExt;
use genai::chat::ChatRequest;
use rig_agent::AgentBuilder;
use spanbus_instrument::{genai_0_7, reqwest_0_13};
use spanbus_loopback::Server;

use crate::callers::{Caller, Library};
use crate::*;

fn recorded_calls() -> Vec<Value> {
    let data =
        std::path::PathBuf::from(std::env::var_os("SPANBUS_TEST_DATA").expect("SPANBUS_TEST_DATA is set"));
    let mut calls = Vec::new();
    for folder in ["recordings", "recordings-misread"] {
        for file in std::fs::read_dir(data.join(folder)).unwrap() {
            let path = file.unwrap().path();
            if path.extension().is_some() {
                calls.extend(serde_json::from_slice::<Vec<Value>>(&std::fs::read(path).unwrap()).unwrap());
            }
        }
    }
    calls
}

fn is_streamed(recorded: &Value) -> bool {
    recorded["content_type"].as_str().unwrap().contains("event-stream")
}

fn reply(recorded: &Value) -> Answer {
    let status = recorded["status"].as_u64().unwrap() as u16;
    Answer::Reply(
        status,
        if is_streamed(recorded) { EVENTS } else { JSON },
        recorded["body"].as_str().unwrap().into(),
    )
}

/// Has `call` ask for each recording whose API and body are wanted, and checks the model call against it.
fn replay(is_wanted: impl Fn(&str, &str) -> bool, call: impl AsyncFn(&Server, &Value)) {
    let mut calls = recorded_calls();
    calls.retain(|recorded| is_wanted(recorded["api"].as_str().unwrap(), recorded["body"].as_str().unwrap()));
    assert!(calls.len() >= 15);
    for recorded in calls {
        for capture in [false, true] {
            let answer = reply(&recorded);
            let server = Server::new(move |_, _| answer.clone());
            let ((), heard) = hear(capture, call(&server, &recorded));
            let ((call, event), case) =
                (the_call(&heard), format!("{}\n{:.2000}", recorded["path"], heard.tree()));
            assert_eq!(event.error().is_some(), recorded["status"] != 200, "{case}");
            if event.error().is_some() {
                assert_eq!(json!(call.status_code), recorded["status"], "{case}");
                continue;
            }
            let tokens = call.tokens;
            let [input, output, cache_read, cache_write, reasoning] =
                [tokens.input, tokens.output, tokens.cache_read, tokens.cache_write, tokens.reasoning]
                    .map(Option::unwrap_or_default);
            let counted = json!({ "input": input, "output": output, "cache_read": cache_read, "cache_write": cache_write, "reasoning": reasoning });
            assert_eq!(counted, recorded["usage"], "{case}");
            assert_eq!(event.outcome(), Some(spanbus::Outcome::Ok), "{case}");
            assert_eq!(call.time_to_first_token.is_some(), is_streamed(&recorded), "{case}");
            assert_eq!(call.finish_reasons.is_some(), recorded["api"] != "openai-embeddings", "{case}");
            let is_self_hosted = call.response_model.unwrap().starts_with("Qwen");
            assert_eq!(call.cost.is_none(), is_self_hosted, "{case}");
        }
    }
}

#[test]
#[ignore = "needs SPANBUS_TEST_DATA"]
fn reqwest_reads_every_recording_and_passes_its_bytes_on() {
    replay(
        |_, _| true,
        async |server, recorded| {
            let url = format!("{}{}", server.url(), recorded["path"].as_str().unwrap());
            let response = reqwest_0_13::trace(reqwest::Client::new())
                .post(url)
                .json(&recorded["request"])
                .send()
                .await
                .unwrap();
            assert_eq!(response.text().await.unwrap(), recorded["body"]);
        },
    );
}

#[test]
#[ignore = "needs SPANBUS_TEST_DATA"]
fn async_openai_reads_chats_responses_and_embeddings() {
    replay(
        |api, _| api.starts_with("openai"),
        async |server, recorded| {
            let (client, request) =
                (Caller::traced(Library::AsyncOpenAi, server).async_openai(), recorded["request"].clone());
            let _reply: Result<Value, _> = match (recorded["api"].as_str().unwrap(), is_streamed(recorded)) {
                ("openai-chat", false) => client.chat().create_byot(request).await,
                ("openai-responses", false) => client.responses().create_byot(request).await,
                ("openai-chat", true) => Ok(client
                    .chat()
                    .create_stream_byot::<_, Value>(request)
                    .await
                    .unwrap()
                    .count()
                    .await
                    .into()),
                ("openai-responses", true) => Ok(client
                    .responses()
                    .create_stream_byot::<_, Value>(request)
                    .await
                    .unwrap()
                    .count()
                    .await
                    .into()),
                _ => client.embeddings().create_byot(request).await,
            };
        },
    );
}

#[test]
#[ignore = "needs SPANBUS_TEST_DATA"]
fn genai_reads_the_chats_of_three_providers() {
    // `genai` stops reading at the first of the two finish reasons that Gemini gives when it runs code.
    let is_wanted = |api: &str, body: &str| {
        ["openai-chat", "anthropic-messages", "gemini"].contains(&api) && !body.contains("executableCode")
    };
    replay(is_wanted, async |server, recorded| {
        let model = match recorded["api"].as_str().unwrap() {
            "openai-chat" => "openai::gpt-4o",
            "gemini" => "gemini::gemini-2.5-flash",
            _ => "anthropic::claude-sonnet-4-5",
        };
        let (client, request) = (
            genai_0_7::trace(Caller::traced(Library::Genai, server).genai()),
            ChatRequest::from_user(QUESTION),
        );
        if is_streamed(recorded) {
            client.exec_chat_stream(model, request, None).await.unwrap().stream.count().await;
        } else {
            let _reply = client.exec_chat(model, request, None).await;
        }
    });
}

#[test]
#[ignore = "needs SPANBUS_TEST_DATA"]
fn rig_runs_a_recorded_stream_with_two_tools() {
    let mut turns = recorded_calls();
    turns.retain(|recorded| {
        recorded["api"] == "openai-chat" && recorded["request"].to_string().contains("lookup_harbor_label")
    });
    let server = Server::new(move |_, earlier| reply(&turns[earlier]));
    let tools = ["lookup_harbor_label", "lookup_orchard_label"].map(|name| rig_runs::tool(name, true));
    let model = Caller::traced(Library::Rig, &server).rig().chat("gpt-4o");
    let agent = AgentBuilder::new(model).default_max_turns(3).dynamic_tools(tools.into()).build();
    let (_, heard) = hear(false, async { agent.prompt(QUESTION).stream().count().await });
    let tokens: Vec<_> =
        model_calls(&heard).iter().map(|(call, _)| (call.tokens.input, call.tokens.output)).collect();
    assert_eq!(tokens, [(Some(157), Some(45)), (Some(225), Some(23))]);
    assert_eq!(outline(&heard).matches("\n  execute_tool Ok").count(), 2, "{}", heard.tree());
}

#[test]
#[ignore = "needs SPANBUS_TEST_DATA"]
fn capture_changes_nothing_but_the_content() {
    for recorded in recorded_calls() {
        let facts = [false, true].map(|capture| {
            let answer = reply(&recorded);
            let server = Server::new(move |_, _| answer.clone());
            let url = format!("{}{}", server.url(), recorded["path"].as_str().unwrap());
            let request = reqwest_0_13::trace(reqwest::Client::new()).post(url).json(&recorded["request"]);
            let (_, heard) = hear(capture, async { request.send().await.unwrap().text().await });
            let (call, _) = the_call(&heard);
            (call.tokens, call.finish_reasons, call.cost, call.response_id, call.response_model)
        });
        assert_eq!(facts[0], facts[1], "{}", recorded["path"]);
    }
}
