//! OpenAI's Chat Completions, with the variations of the many APIs that copy it.

use serde_json::Value as Json;

use super::Format;
use super::json::{self, Lenient, sum};
use super::reply::{Reply, parsed};
use crate::{Invocation, Message, Part, Tokens};

pub(super) static FORMAT: Format = Format { provider: "openai", operation: "chat", request, response, chunk };

/// The parameters that most APIs name alike.
pub(super) fn parameters(request: &Json, invocation: &mut Invocation) {
    invocation.temperature = request["temperature"].as_f64();
    invocation.top_p = request.any(&["top_p", "topP"]).as_f64();
    invocation.top_k = request.any(&["top_k", "topK"]).as_f64();
    invocation.max_tokens =
        request.any(&["max_completion_tokens", "max_output_tokens", "max_tokens", "maxOutputTokens"]).count();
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
    invocation.content.input_messages = request["messages"].items().iter().map(message).collect();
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
    if let Some(text) = message.any(&["reasoning_content", "reasoning"]).text() {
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
        for call in calls(message) {
            let index = call["index"].count().filter(|_| is_delta);
            reply.call(index, &call["id"], &function(call)["name"], arguments(call));
        }
        reply.finish(&choice["finish_reason"]);
    }
    for counts in [&body["choices"][0]["usage"], &body["x_groq"]["usage"], &body["usage"]] {
        reply.count(usage(counts));
        reply.charge(counts);
    }
}

/// The usage of any of OpenAI's APIs, whose input count already includes cached tokens.
pub(super) fn usage(usage: &Json) -> Tokens {
    let input = usage.any(&["prompt_tokens", "input_tokens"]).count();
    let mut output = usage.any(&["completion_tokens", "output_tokens"]).count();
    let cache = usage.any(&["prompt_tokens_details", "input_tokens_details"]);
    let reasoning = usage.any(&["completion_tokens_details", "output_tokens_details"])["reasoning_tokens"]
        .count()
        .or(usage["reasoning_tokens"].count());
    // Some providers leave reasoning out of the output count. Their total gives that away.
    if reasoning.is_some() && usage["total_tokens"].count() == sum([input, output, reasoning]) {
        output = sum([output, reasoning]);
    }
    Tokens {
        input,
        output,
        cache_read: cache["cached_tokens"]
            .count()
            .or(usage.any(&["prompt_cache_hit_tokens", "cached_tokens", "cache_read_input_tokens"]).count()),
        cache_write: cache["cache_write_tokens"].count().or(usage["cache_creation_input_tokens"].count()),
        reasoning,
    }
}
