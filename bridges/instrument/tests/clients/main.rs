//! The real clients, against scripted servers on loopback. The tests take turns on the bus.

mod bedrock;
mod callers;
mod every_client;
mod examples;
mod layering;
mod mcp;
mod plain_http;
mod recordings;
mod rig_runs;

use std::sync::{Arc, Mutex, PoisonError};

use serde_json::{Value, json};
use spanbus::testing::Captured;
use spanbus::{Config, OwnedEvent, Privacy};
use spanbus_genai::{Invocation, Prices, Settings};
use spanbus_loopback::Answer;

const JSON: &str = "content-type: application/json\r\n";
const EVENTS: &str = "content-type: text/event-stream\r\n";
const QUESTION: &str = "why is the sky so very blue today";
const ANSWER: &str = "short waves scatter more";

/// Runs `work` with content capture on or off, and gives its result with all that the bus heard.
fn hear<T>(capture: bool, work: impl Future<Output = T>) -> (T, Captured) {
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    spanbus::configure(Config::new().privacy(Privacy::new().capture_content(capture)));
    spanbus_genai::configure(Settings::new().prices(Prices::bundled()));
    static BRIDGE: std::sync::Once = std::sync::Once::new();
    BRIDGE.call_once(|| {
        use tracing_subscriber::prelude::*;
        let only_rig = tracing_subscriber::filter::Targets::new().with_target("rig", tracing::Level::INFO);
        tracing::subscriber::set_global_default(
            tracing_subscriber::registry().with(spanbus_tracing::layer().with_filter(only_rig)),
        )
        .unwrap();
    });
    let events = Arc::new(Mutex::new(Vec::new()));
    let kept = events.clone();
    let _listening = spanbus::subscribe(move |event| kept.lock().unwrap().push(event.to_owned()));
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let result = runtime.block_on(work);
    drop(runtime);
    let heard = std::mem::take(&mut *events.lock().unwrap());
    (result, heard.into())
}

fn model_calls(heard: &Captured) -> Vec<(Invocation, &OwnedEvent)> {
    let typed = heard.spans().filter_map(|event| Some((Invocation::read(event)?, event)));
    typed.filter(|(call, _)| call.kind().is_model_call()).collect()
}

#[track_caller]
fn the_call(heard: &Captured) -> (Invocation, &OwnedEvent) {
    let mut calls = model_calls(heard);
    assert_eq!(calls.len(), 1, "{}", heard.tree());
    calls.remove(0)
}

/// Each span's name and outcome, indented under its parent.
fn outline(heard: &Captured) -> String {
    fn write(heard: &Captured, parent: Option<spanbus::SpanId>, depth: usize, out: &mut String) {
        for span in heard.spans().filter(|span| span.parent_span_id() == parent) {
            let name = Invocation::read(span)
                .map_or(span.name().to_owned(), |typed| typed.operation_name.to_string());
            out.push_str(&format!("{}{name} {:?}\n", "  ".repeat(depth), span.outcome().unwrap()));
            write(heard, span.span_id(), depth + 1, out);
        }
    }
    let mut out = String::new();
    write(heard, None, 0, &mut out);
    out
}

/// At gpt-4o's list price, this costs 0.003 dollars.
fn usage() -> Value {
    json!({ "prompt_tokens": 1000, "completion_tokens": 100, "total_tokens": 1100, "prompt_tokens_details": { "cached_tokens": 400 } })
}

fn completion(message: Value, reason: &str) -> Answer {
    let body = json!({
        "id": "c1", "object": "chat.completion", "created": 1, "model": "gpt-4o-2024-08-06", "usage": usage(),
        "choices": [{ "index": 0, "finish_reason": reason, "message": message }],
    });
    Answer::Reply(200, JSON, body.to_string().into())
}

fn whole_answer() -> Answer {
    completion(json!({ "role": "assistant", "content": ANSWER }), "stop")
}

/// The same answer as server-sent events, a word in each.
fn answer_events() -> Vec<String> {
    let event = |choices: Value, usage: Value| {
        let chunk = json!({ "id": "c1", "object": "chat.completion.chunk", "created": 1, "model": "gpt-4o-2024-08-06", "choices": choices, "usage": usage });
        format!("data: {chunk}\n\n")
    };
    let mut events = Vec::new();
    for word in ANSWER.split_inclusive(' ') {
        events.push(event(
            json!([{ "index": 0, "delta": { "content": word }, "finish_reason": null }]),
            Value::Null,
        ));
    }
    events.push(event(json!([{ "index": 0, "delta": {}, "finish_reason": "stop" }]), Value::Null));
    events.push(event(json!([]), usage()));
    events.push("data: [DONE]\n\n".into());
    events
}

/// Answers whole or streamed, as the request asks.
fn provider() -> spanbus_loopback::Server {
    spanbus_loopback::Server::new(|request, _| {
        if serde_json::from_slice::<Value>(&request.body).unwrap()["stream"] == true {
            Answer::Reply(200, EVENTS, answer_events().concat().into())
        } else {
            whole_answer()
        }
    })
}
