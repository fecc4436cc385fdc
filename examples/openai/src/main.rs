//! A streamed tool-calling loop against any OpenAI-compatible endpoint:
//!
//! ```sh
//! OPENAI_API_KEY=… cargo run -p example-openai --features client -- BASE_URL MODEL [PROMPT]
//! ```
//!
//! The lines marked `// traced` are all the instrumentation.

use std::collections::BTreeMap;
use std::error::Error;

use async_openai::Client;
use async_openai::config::OpenAIConfig;
use async_openai::types::chat::{CreateChatCompletionRequest, FunctionCall};
use futures::StreamExt;
use serde_json::{Value, json};
use spanbus_genai::providers::{Api, ModelCall};

const MAX_TURNS: usize = 8;
/// Each tool's name and what it returns.
const TOOLS: [(&str, &str); 2] =
    [("lookup_harbor_label", "crimson-harbor"), ("lookup_orchard_label", "silver-orchard")];

type Calls = BTreeMap<u32, (String, FunctionCall)>;

#[spanbus_genai::tool(name = call.name, call_id = id)] // traced
fn run_tool(id: &str, call: &FunctionCall) -> Result<&'static str, String> {
    TOOLS
        .iter()
        .find(|(name, _)| *name == call.name)
        .map(|(_, label)| *label)
        .ok_or_else(|| "there is no such tool".to_owned())
}

async fn ask(
    client: &Client<OpenAIConfig>,
    request: CreateChatCompletionRequest,
) -> Result<(String, Calls), Box<dyn Error>> {
    let mut traced = ModelCall::start(Api::OpenAiChat, &request); // traced
    let mut chunks = traced.check(client.chat().create_stream(request).await)?; // traced
    let (mut text, mut calls) = (String::new(), Calls::new());
    while let Some(chunk) = chunks.next().await {
        let chunk = traced.check(chunk)?; // traced
        traced.chunk(&chunk); // traced
        for delta in chunk.choices.into_iter().map(|choice| choice.delta) {
            text.extend(delta.content);
            for piece in delta.tool_calls.into_iter().flatten() {
                let (id, call) = calls.entry(piece.index).or_default();
                id.extend(piece.id);
                if let Some(function) = piece.function {
                    call.name.extend(function.name);
                    call.arguments.extend(function.arguments);
                }
            }
        }
    }
    traced.finish(); // traced
    Ok((text, calls))
}

#[spanbus_genai::agent(name = "labeller")] // traced
async fn answer(client: &Client<OpenAIConfig>, model: &str, prompt: &str) -> Result<String, Box<dyn Error>> {
    let tools = TOOLS.map(|(name, _)| json!({ "type": "function", "function": { "name": name, "parameters": { "type": "object", "properties": {} } } }));
    let mut messages = vec![json!({ "role": "user", "content": prompt })];
    for _ in 0..MAX_TURNS {
        let request = json!({ "model": model, "messages": messages, "tools": tools, "stream": true, "stream_options": { "include_usage": true } });
        let (text, calls) = ask(client, serde_json::from_value(request)?).await?;
        if calls.is_empty() {
            return Ok(text);
        }
        let asked: Vec<Value> = calls
            .values()
            .map(|(id, call)| json!({ "id": id, "type": "function", "function": call }))
            .collect();
        messages.push(json!({ "role": "assistant", "tool_calls": asked }));
        for (id, call) in calls.values() {
            messages.push(json!({ "role": "tool", "tool_call_id": id, "content": run_tool(id, call).map_or_else(|error| error, str::to_owned) }));
        }
    }
    Err(format!("the model still asked for tools after {MAX_TURNS} turns").into())
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [base_url, model, prompt @ ..] = &arguments[..] else {
        return Err("usage: example-openai BASE_URL MODEL [PROMPT]".into());
    };
    let prompt =
        prompt.first().map_or("Look up the harbor and orchard labels, and tell me both.", String::as_str);
    let _guard = spanbus_sdk::builder()
        .defaults("{ service: { name: example-openai }, backends: [console] }")
        .init()?; // traced
    let client = Client::with_config(OpenAIConfig::new().with_api_base(base_url.trim_end_matches('/')));
    println!("{}", answer(&client, model, prompt).await?.escape_debug());
    Ok(())
}
