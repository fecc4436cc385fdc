//! OpenAI's Chat Completions, with the variations of the many APIs that copy it.

use serde_json::Value as Json;

use super::Format;
use super::json::{self, Lenient};
use super::reply::{Reply, parsed};
use super::usage::OPENAI;
use crate::unit::Unit;
use crate::{Invocation, Message, Part};

pub(super) static FORMAT: Format = Format {
    provider: "openai",
    operation: "chat",
    bulky_keys: &["logprobs", "prompt_logprobs"],
    request,
    response,
    chunk,
};

/// The parameters that most APIs name alike.
pub(super) fn parameters(request: &Json, invocation: &mut Invocation) {
    invocation.temperature = request["temperature"].as_f64();
    invocation.top_p = request.any(&["top_p", "topP"]).as_f64();
    invocation.top_k = request.any(&["top_k", "topK"]).as_f64();
    invocation.max_tokens = request
        .any(&[
            "max_completion_tokens",
            "max_output_tokens",
            "max_tokens",
            "maxOutputTokens",
            "maxTokens",
            "num_predict",
        ])
        .count();
    invocation.frequency_penalty = request.any(&["frequency_penalty", "frequencyPenalty"]).as_f64();
    invocation.presence_penalty = request.any(&["presence_penalty", "presencePenalty"]).as_f64();
    invocation.stop_sequences = request.any(&["stop", "stop_sequences", "stopSequences"]).texts();
    invocation.seed = request["seed"].as_i64();
    invocation.choice_count =
        request.any(&["n", "candidateCount", "candidate_count"]).count().filter(|count| *count != 1);
    invocation.content.tool_definitions =
        request.any(&["tools", "functions"]).items().iter().map(json::tool).collect();
}

fn request(request: &Json, invocation: &mut Invocation) {
    parameters(request, invocation);
    invocation.output_type = json::output_type(&request["response_format"]["type"]);
    // The older Completions have a prompt.
    let prompts = request["prompt"].items().iter().filter_map(Json::as_str).map(Message::user);
    invocation.content.input_messages =
        request["messages"].items().iter().map(message).chain(prompts).collect();
}

pub(super) fn message(message: &Json) -> Message {
    let role = message["role"].as_str().unwrap_or("user");
    if role == "tool" || role == "function" {
        return Message::new(
            "tool",
            [Part::tool_response(message["tool_call_id"].str(), message["content"].copied())],
        );
    }
    let call = |call: &Json| {
        Part::tool_call(call["id"].str(), function(call)["name"].str(), parsed(arguments(call).copied()))
    };
    Message::new(role, said(message).into_iter().chain(calls(message).iter().map(call)))
}

fn calls(message: &Json) -> &[Json] {
    message.any(&["tool_calls", "function_call"]).items()
}

fn function(call: &Json) -> &Json {
    Some(call.any(&["function", "custom"])).filter(|function| function.is_object()).unwrap_or(call)
}

fn arguments(call: &Json) -> &Json {
    function(call).any(&["arguments", "input"])
}

/// All of a message or delta but its tool calls.
fn said(message: &Json) -> Vec<Part> {
    let mut parts = Vec::new();
    if let Some(text) = message.any(&["reasoning_content", "reasoning", "thinking"]).text() {
        parts.push(Part::Reasoning(text.to_string()));
    } else {
        for detail in message["reasoning_details"].items() {
            parts.extend(
                detail.any(&["text", "summary"]).text().map(|text| Part::Reasoning(text.to_string())),
            );
        }
    }
    for key in ["content", "refusal", "images"] {
        parts.extend(json::parts(&message[key], block));
    }
    if let Some(data) = message["audio"]["data"].as_str() {
        parts.push(Part::from_base64("audio", data));
    }
    parts
}

/// A content block of Chat Completions or Responses.
pub(super) fn block(block: &Json) -> Part {
    let image = block["image_url"].get("url").unwrap_or(&block["image_url"]);
    let (audio, file) = (&block["input_audio"], block.get("file").unwrap_or(block));
    if let Some(text) = block.any(&["text", "refusal"]).as_str() {
        Part::Text(text.to_owned())
    } else if block["type"] == "thinking" {
        let pieces = block["thinking"].items().iter();
        Part::Reasoning(pieces.map(|piece| piece.as_str().unwrap_or(piece["text"].str())).collect())
    } else if let Some(url) = image.as_str() {
        Part::uri("image", url)
    } else if let Some(data) = audio["data"].as_str() {
        Part::from_base64(&format!("audio/{}", audio["format"].str()), data)
    } else if let Some(data) = file["file_data"].as_str() {
        Part::from_data_uri(data).unwrap_or_else(|| Part::from_base64("", data))
    } else {
        block["file_url"].as_str().map_or_else(|| json::unknown(block), |url| Part::uri("", url))
    }
}

/// Perplexity's choices have both a message and a delta, of which only one is meant.
fn response(body: &Json, reply: &mut Reply<'_>) {
    read_choices(body, ["message", "delta"], reply);
}

fn chunk(body: &Json, reply: &mut Reply<'_>) {
    read_choices(body, ["delta", "message"], reply);
}

fn read_choices(body: &Json, message_keys: [&str; 2], reply: &mut Reply<'_>) {
    reply.identify(&body["id"], &body["model"]);
    for (place, choice) in body["choices"].items().iter().enumerate() {
        let message = choice.any(&message_keys);
        reply.choice(choice["index"].count().unwrap_or(place as u64));
        reply.add(Part::Text(choice["text"].str().to_owned()));
        for part in said(message) {
            reply.add(part);
        }
        let is_delta = std::ptr::eq(message, &choice["delta"]);
        for (place, call) in calls(message).iter().enumerate() {
            let index = if is_delta { call["index"].count() } else { Some(place as u64) };
            reply.call(index, &call["id"], &function(call)["name"], arguments(call));
        }
        reply.finish(&choice["finish_reason"]);
    }
    for usage in [&body["choices"][0]["usage"], &body["x_groq"]["usage"], &body["usage"]] {
        if count(usage, reply) {
            count_unlisted(usage, reply.invocation);
            reply.tier(&usage["service_tier"]);
        }
    }
    reply.tier(&body["service_tier"]);
    reply.charge(body);
}

/// Counts what some models bill and leave out of their usage.
fn count_unlisted(usage: &Json, call: &mut Invocation) {
    let model = call.model().cloned().unwrap_or_default();
    if model.starts_with("gpt-") && model.contains("-search-") {
        Unit::WebSearches.raise(call, 1.0);
    }
    // Google has thoughts in the total alone.
    let rest = usage["total_tokens"].count().unwrap_or(0).saturating_sub(call.tokens.total().unwrap_or(0));
    if model.contains("gemini") && rest > 0 && call.tokens.reasoning.is_none() {
        Unit::Output.raise(call, call.tokens.output.unwrap_or(0) as f64 + rest as f64);
        Unit::Reasoning.raise(call, rest as f64);
    }
}

/// Takes the usage of any of OpenAI's APIs. Says whether there is any.
pub(super) fn count(usage: &Json, reply: &mut Reply<'_>) -> bool {
    if !reply.count(OPENAI, usage) {
        return false;
    }
    // Some providers leave reasoning out of the output count. Their total gives that away.
    let input = usage.any(&["prompt_tokens", "input_tokens"]).amount().unwrap_or(0.0);
    let output = usage.any(&["completion_tokens", "output_tokens"]).amount().unwrap_or(0.0);
    if let Some(reasoning) = reply.invocation.tokens.reasoning.map(|tokens| tokens as f64)
        && usage["total_tokens"].amount() == Some(input + output + reasoning)
    {
        Unit::Output.raise(reply.invocation, output + reasoning);
    }
    true
}
