//! Gemini's `generateContent`, whose keys come in camel case or with underscores.

use std::collections::BTreeSet;

use serde_json::Value as Json;

use super::json::{self, Lenient};
use super::reply::Reply;
use super::usage::GEMINI;
use super::{Format, openai_chat};
use crate::unit::Unit;
use crate::{Invocation, Message, Part, ToolDefinition};

pub(super) static FORMAT: Format = Format {
    provider: "gcp.gemini",
    operation: "generate_content",
    bulky_keys: &["logprobsResult"],
    request,
    response,
    chunk: response,
};

fn request(request: &Json, invocation: &mut Invocation) {
    let config = request.any(&["generationConfig", "generation_config"]);
    openai_chat::parameters(config, invocation);
    invocation.output_type = json::output_type(config.any(&["responseMimeType", "response_mime_type"]));
    let message = |content: &Json| {
        let role =
            if content["role"] == "model" { "assistant" } else { content["role"].as_str().unwrap_or("user") };
        Message::new(role, parts(content))
    };
    invocation.content.system_instructions = parts(request.any(&["systemInstruction", "system_instruction"]));
    invocation.content.input_messages = request["contents"].items().iter().map(message).collect();
    invocation.content.tool_definitions = request["tools"].items().iter().flat_map(tools).collect();
}

/// A group of functions, or Google's own tools by their keys.
fn tools(group: &Json) -> Vec<ToolDefinition> {
    let own = |name: &String| ToolDefinition { type_name: name.into(), ..ToolDefinition::function(name) };
    match group.any(&["functionDeclarations", "function_declarations"]).items() {
        [] => group
            .as_object()
            .into_iter()
            .flatten()
            .filter(|(_, tool)| tool.is_object())
            .map(|(name, _)| own(name))
            .collect(),
        functions => functions.iter().map(json::tool).collect(),
    }
}

fn parts(content: &Json) -> Vec<Part> {
    json::parts(if content.is_string() { content } else { &content["parts"] }, part)
}

fn part(part: &Json) -> Part {
    let call = part.any(&["functionCall", "function_call"]);
    let answer = part.any(&["functionResponse", "function_response"]);
    let code = part.any(&["executableCode", "executable_code"]);
    let code_result = part.any(&["codeExecutionResult", "code_execution_result"]);
    let data = part.any(&["inlineData", "inline_data", "fileData", "file_data"]);
    let mime_type = data.any(&["mimeType", "mime_type"]).str();
    match part["text"].as_str() {
        Some(text) if part["thought"] == true => Part::Reasoning(text.to_owned()),
        Some(text) => Part::Text(text.to_owned()),
        None if call.is_object() => {
            Part::tool_call(call["id"].str(), call["name"].str(), call["args"].copied())
        }
        None if answer.is_object() => Part::tool_response(answer["id"].str(), answer["response"].copied()),
        None if code.is_object() => Part::tool_call(code["id"].str(), "code_execution", code.copied()),
        None if code_result.is_object() => Part::tool_response(code_result["id"].str(), code_result.copied()),
        None if data["data"].is_string() => Part::from_base64(mime_type, data["data"].str()),
        None if data.is_object() => Part::uri(mime_type, data.any(&["fileUri", "file_uri"]).str()),
        None => json::unknown(part),
    }
}

/// Without `alt=sse`, a stream comes as one list of replies.
fn response(bodies: &Json, reply: &mut Reply<'_>) {
    for body in bodies.items() {
        reply.identify(&body["responseId"], &body["modelVersion"]);
        for (place, candidate) in body["candidates"].items().iter().enumerate() {
            reply.choice(candidate["index"].count().unwrap_or(place as u64));
            for part in parts(&candidate["content"]) {
                reply.add(part);
            }
            reply.finish(&candidate["finishReason"]);
            count_searches(candidate["groundingMetadata"]["webSearchQueries"].items(), reply.invocation);
        }
        if body["promptFeedback"]["blockReason"].is_string() {
            reply.choice(0).finish(&"content_filter".into());
        }
        let usage = &body["usageMetadata"];
        reply.count(GEMINI, usage);
        reply.tier(usage.any(&["serviceTier", "trafficType"]));
    }
}

/// Up to Gemini 2.5, a prompt that is grounded is billed once. Later models bill each different query.
fn count_searches(queries: &[Json], call: &mut Invocation) {
    let different: BTreeSet<&str> = queries.iter().map(Json::str).filter(|query| !query.is_empty()).collect();
    let is_billed_once =
        call.model().is_some_and(|model| model.contains("gemini-1") || model.contains("gemini-2"));
    let searches = if is_billed_once { different.len().min(1) } else { different.len() };
    Unit::WebSearches.raise(call, searches as f64);
}
