//! Bedrock's Converse. A stream's events are told apart by their keys.

use serde_json::Value as Json;

use super::json::{self, Lenient};
use super::reply::Reply;
use super::usage::BEDROCK;
use super::{Format, openai_chat};
use crate::{Invocation, Message, Part, ToolDefinition};

pub(super) static FORMAT: Format =
    Format { provider: "aws.bedrock", operation: "chat", bulky_keys: &[], request, response, chunk };

fn request(request: &Json, invocation: &mut Invocation) {
    openai_chat::parameters(&request["inferenceConfig"], invocation);
    let message =
        |message: &Json| Message::new(message["role"].as_str().unwrap_or("user"), parts(&message["content"]));
    invocation.content.system_instructions = parts(&request["system"]);
    invocation.content.input_messages = request["messages"].items().iter().map(message).collect();
    invocation.content.tool_definitions =
        request["toolConfig"]["tools"].items().iter().filter_map(tool).collect();
}

fn tool(tool: &Json) -> Option<ToolDefinition> {
    let spec = tool.get("toolSpec").or(tool.get("systemTool"))?;
    let mut definition = json::tool(spec);
    definition.parameters = spec["inputSchema"].get("json").map(Json::copied);
    Some(definition)
}

/// A cache point moves along a conversation, and is no part of it.
fn parts(blocks: &Json) -> Vec<Part> {
    blocks.items().iter().filter(|item| item.get("cachePoint").is_none()).map(block).collect()
}

/// A block has one key, which says what it is.
fn block(block: &Json) -> Part {
    let Some((kind, inside)) = block.as_object().and_then(|block| block.iter().next()) else {
        return json::unknown(block);
    };
    let mime_type =
        || format!("{}/{}", if kind == "document" { "application" } else { kind }, inside["format"].str());
    let source = &inside["source"];
    match kind.as_str() {
        "text" => Part::Text(inside.str().to_owned()),
        "reasoningContent" => match inside["redactedContent"].as_str() {
            Some(sealed) => Part::from_base64("", sealed),
            None => Part::Reasoning(inside["reasoningText"]["text"].str().to_owned()),
        },
        "toolUse" => {
            Part::tool_call(inside["toolUseId"].str(), inside["name"].str(), inside["input"].copied())
        }
        "toolResult" => {
            let items: Json = inside["content"].items().iter().map(result_item).collect();
            Part::tool_response(inside["toolUseId"].str(), items)
        }
        _ if source["bytes"].is_string() => Part::from_base64(&mime_type(), source["bytes"].str()),
        _ if source["s3Location"].is_object() => Part::uri(mime_type(), source["s3Location"]["uri"].str()),
        _ => Part::other(kind, inside.copied()),
    }
}

/// An image among a tool's results becomes a blob.
fn result_item(item: &Json) -> Json {
    match block(item) {
        blob @ Part::Blob { .. } => serde_json::to_value(blob).unwrap_or_default(),
        _ => item.copied(),
    }
}

fn response(body: &Json, reply: &mut Reply<'_>) {
    for part in parts(&body["output"]["message"]["content"]) {
        reply.choice(0).add(part);
    }
    if body["stopReason"].is_string() {
        reply.choice(0).finish(&body["stopReason"]);
    }
    reply.count(BEDROCK, &body["usage"]);
    reply.tier(&body["serviceTier"]["type"]);
    reply.identify(&Json::Null, &body["trace"]["promptRouter"]["invokedModelId"]);
}

fn chunk(event: &Json, reply: &mut Reply<'_>) {
    let (index, delta, started) =
        (event["contentBlockIndex"].count(), &event["delta"], &event["start"]["toolUse"]);
    if started.is_object() {
        reply.choice(0).call(index, &started["toolUseId"], &started["name"], &Json::Null);
    } else if delta["toolUse"].is_object() {
        reply.choice(0).call(index, &Json::Null, &Json::Null, &delta["toolUse"]["input"]);
    } else if delta.is_object() {
        reply.choice(0).add(Part::Reasoning(delta["reasoningContent"]["text"].str().to_owned()));
        reply.add(Part::Text(delta["text"].str().to_owned()));
    } else {
        response(event, reply);
        reply.progress.has_ended |= event["usage"].is_object();
    }
}
