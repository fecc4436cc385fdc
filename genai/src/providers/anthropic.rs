//! Anthropic's Messages, as Vertex AI and Bedrock serve them too.

use serde_json::Value as Json;

use super::json::{self, Lenient};
use super::reply::Reply;
use super::usage::{ANTHROPIC, of_other_model};
use super::{Format, openai_chat};
use crate::{Invocation, Message, Part, keys};

pub(super) static FORMAT: Format =
    Format { provider: "anthropic", operation: "chat", bulky_keys: &[], request, response, chunk };

fn request(request: &Json, invocation: &mut Invocation) {
    openai_chat::parameters(request, invocation);
    let message = |message: &Json| {
        Message::new(message["role"].as_str().unwrap_or("user"), json::parts(&message["content"], block))
    };
    invocation.content.system_instructions = json::parts(&request["system"], block);
    invocation.content.input_messages = request["messages"].items().iter().map(message).collect();
}

fn block(block: &Json) -> Part {
    let source = &block["source"];
    match (block["type"].str(), source["type"].str()) {
        ("text", _) => Part::Text(block["text"].str().to_owned()),
        ("thinking", _) => Part::Reasoning(block["thinking"].str().to_owned()),
        ("compaction", _) => Part::Reasoning(block["content"].str().to_owned()),
        ("redacted_thinking", _) => Part::from_base64("", block["data"].str()),
        ("tool_use" | "server_tool_use" | "mcp_tool_use", _) => {
            Part::tool_call(block["id"].str(), block["name"].str(), block["input"].copied())
        }
        (kind, _) if kind.ends_with("tool_result") => {
            Part::tool_response(block["tool_use_id"].str(), tool_result(&block["content"]))
        }
        (_, "base64") => Part::from_base64(source["media_type"].str(), source["data"].str()),
        (kind, "url") => Part::uri(kind, source["url"].str()),
        _ => json::unknown(block),
    }
}

/// A tool's result, with the images that it may hold as blobs.
fn tool_result(content: &Json) -> Json {
    let item = |item: &Json| match item["source"]["type"].str() {
        "base64" => serde_json::to_value(Part::from_base64(
            item["source"]["media_type"].str(),
            item["source"]["data"].str(),
        ))
        .unwrap_or_default(),
        _ => item.copied(),
    };
    content.as_array().map_or_else(|| content.copied(), |items| items.iter().map(item).collect())
}

fn response(body: &Json, reply: &mut Reply<'_>) {
    reply.identify(&body["id"], &body["model"]);
    usage(&body["usage"], reply);
    for part in json::parts(&body["content"], block) {
        reply.choice(0).add(part);
    }
    if body["stop_reason"].is_string() {
        reply.choice(0).finish(&body["stop_reason"]);
    }
}

fn chunk(event: &Json, reply: &mut Reply<'_>) {
    let (index, delta, started) = (event["index"].count(), &event["delta"], &event["content_block"]);
    match (event["type"].str(), delta["type"].str()) {
        ("message_start", _) => response(&event["message"], reply),
        ("content_block_start", _) if started["type"].str().ends_with("tool_use") => {
            reply.choice(0).call(index, &started["id"], &started["name"], &started["input"])
        }
        ("content_block_start", _) => reply.choice(0).add(block(started)),
        (_, "text_delta") => reply.choice(0).add(Part::Text(delta["text"].str().to_owned())),
        (_, "thinking_delta") => reply.choice(0).add(Part::Reasoning(delta["thinking"].str().to_owned())),
        (_, "compaction_delta") => reply.choice(0).add(Part::Reasoning(delta["content"].str().to_owned())),
        (_, "input_json_delta") => {
            reply.choice(0).call(index, &Json::Null, &Json::Null, &delta["partial_json"])
        }
        ("message_delta", _) => {
            usage(&event["usage"], reply);
            reply.choice(0).finish(&delta["stop_reason"]);
        }
        ("message_stop", _) => reply.progress.has_ended = true,
        _ => {}
    }
}

/// The counts at the top are only those of the iterations that made the reply.
fn usage(usage: &Json, reply: &mut Reply<'_>) {
    let iterations = usage["iterations"].items();
    let compactions: Vec<&Json> = iterations.iter().filter(|step| step["type"] == "compaction").collect();
    reply.count_with(ANTHROPIC, usage, &compactions);
    reply.tier(if usage["speed"] == "fast" { &usage["speed"] } else { &usage["service_tier"] });

    // After a fallback, an attempt that another model declined midway is billed too.
    let fallback = iterations.iter().rfind(|step| step["type"] == "fallback_message");
    let is_of_another_model = |step: &&Json| match step["type"].str() {
        "advisor_message" => true,
        "message" => fallback.is_some() && step["output_tokens"].count() > Some(0),
        _ => false,
    };
    let others = iterations.iter().filter(is_of_another_model);
    let others: Vec<_> = others.map(|step| of_other_model(step["model"].str(), ANTHROPIC, step)).collect();
    if !others.is_empty() {
        reply.invocation.attributes.insert(keys::OTHER_MODELS, &others);
    }
    if let Some(fallback) = fallback {
        reply.identify(&Json::Null, &fallback["model"]);
    }
}
