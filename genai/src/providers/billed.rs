//! The billed calls that have no reader of their own: one table finds their model and usage.

use serde_json::Value as Json;

use super::json::Lenient;
use super::reply::Reply;
use super::usage::{BEDROCK, GEMINI, OLLAMA, Shape, TOTAL_ONLY, at};
use super::{Format, openai_chat};
use crate::Invocation;
use crate::unit::Unit::*;

pub(super) static FORMAT: Format = Format {
    provider: "",
    operation: "generate_content",
    bulky_keys: &["embedding", "embeddingsByType", "logprobs", "values"],
    request,
    response,
    chunk: response,
};

const COHERE: Shape = &[
    ("input_tokens", &[Input]),
    ("output_tokens", &[Output]),
    ("image_tokens", &[Input, ImageInput]),
    ("search_units", &[RerankSearches]),
];

const GEMINI_INTERACTIONS: Shape = &[
    ("total_input_tokens", &[Input]),
    ("total_tool_use_tokens", &[Input]),
    ("total_cached_tokens", &[CacheRead]),
    ("total_output_tokens", &[Output]),
    ("total_thought_tokens|total_reasoning_tokens", &[Output, Reasoning]),
    ("input_tokens_by_modality.audio", &[AudioInput]),
    ("input_tokens_by_modality.image", &[ImageInput]),
    ("input_tokens_by_modality.document", &[ImageInput]),
    ("input_tokens_by_modality.video", &[VideoInput]),
    ("cached_tokens_by_modality.audio", &[AudioCacheRead]),
    ("cached_tokens_by_modality.image", &[ImageCacheRead]),
    ("output_tokens_by_modality.audio", &[AudioOutput]),
    ("output_tokens_by_modality.image", &[ImageOutput]),
    ("grounding_tool_count.google_search", &[WebSearches]),
];

/// The counts that stand at the top of a body: Titan's and Llama's on Bedrock, llama.cpp's, and a transcript's length.
const LOOSE: Shape = &[
    ("inputTextTokenCount|prompt_token_count|tokens_evaluated", &[Input]),
    ("totalOutputTextTokenCount|generation_token_count|tokens_predicted", &[Output]),
    ("timings.cache_n", &[CacheRead]),
    ("duration", &[AudioSeconds]),
];

/// Where a reply may have its usage. The first that has any counts, and OpenAI's shape comes between the two lists.
const BEFORE_OPENAI: [(&str, Shape); 5] = [
    ("usage.billed_units", COHERE),
    ("meta.billed_units", COHERE),
    ("amazon-bedrock-invocationMetrics", BEDROCK),
    ("usage", BEDROCK),
    ("usage", GEMINI_INTERACTIONS),
];
const AFTER_OPENAI: [(&str, Shape); 5] = [
    ("usage", TOTAL_ONLY),
    ("usageMetadata", GEMINI),
    ("usage_info", &[("pages_processed", &[Pages])]),
    ("", OLLAMA),
    ("", LOOSE),
];

/// How the type of a stream's last event ends.
const LAST_EVENTS: [&str; 5] = [".completed", ".complete", ".done", "message-end", "stream-end"];

fn request(request: &Json, invocation: &mut Invocation) {
    invocation.request_model = invocation.request_model.take().or(request["agent"].text());
    invocation.temperature = request["temperature"].as_f64();
    invocation.max_tokens = request["max_tokens"].count();
    invocation.dimensions = request["dimensions"].count();
}

fn response(event: &Json, reply: &mut Reply<'_>) {
    // A stream's event may wrap the reply.
    let wrapped = ["interaction", "response", "delta"].map(|key| &event[key]);
    for body in std::iter::once(event).chain(wrapped).filter(|body| body.is_object()) {
        reply.identify(&Json::Null, body.any(&["model", "modelVersion"]));
        let count = |reply: &mut Reply<'_>, places: &[(&str, Shape)]| {
            places.iter().any(|(path, shape)| reply.count(shape, at(body, path)))
        };
        if count(reply, &BEFORE_OPENAI)
            || openai_chat::count(&body["usage"], reply)
            || count(reply, &AFTER_OPENAI)
        {
            reply.tier(&body["service_tier"]);
            reply.charge(body);
        }
    }
    let body = event.get("interaction").unwrap_or(event);
    reply.identify(body.any(&["id", "generation_id"]), &Json::Null);
    if reply.invocation.output_type.as_deref() == Some("image")
        && body["usage"]["output_tokens_details"].is_null()
    {
        ImageOutput.raise(reply.invocation, body["usage"]["output_tokens"].amount().unwrap_or(0.0));
    }
    // Vertex AI counts each text by itself.
    let counts =
        body["predictions"].items().iter().map(|one| at(one, "embeddings.statistics.token_count").amount());
    if let Some(tokens) = counts.flatten().reduce(|sum, tokens| sum + tokens) {
        Input.raise(reply.invocation, tokens);
    }
    let kind = event.any(&["type", "event_type"]).str();
    reply.progress.is_deferred = matches!(body["status"].str(), "in_progress" | "queued") && kind.is_empty();
    reply.progress.is_complete |= LAST_EVENTS.iter().any(|ending| kind.ends_with(ending))
        || event["stop"] == true
        || event.get("amazon-bedrock-invocationMetrics").is_some();
}
