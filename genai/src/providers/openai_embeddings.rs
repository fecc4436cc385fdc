//! OpenAI's Embeddings.

use serde_json::Value as Json;

use super::json::Lenient;
use super::reply::Reply;
use super::{Format, openai_chat};
use crate::{Invocation, Message};

pub(super) static FORMAT: Format =
    Format { provider: "openai", operation: "embeddings", request, response, chunk: response };

fn request(request: &Json, invocation: &mut Invocation) {
    invocation.dimensions = request["dimensions"].count();
    invocation.encoding_formats = request["encoding_format"].texts();
    invocation.content.input_messages =
        request["input"].items().iter().filter_map(Json::as_str).map(Message::user).collect();
}

/// The vectors themselves are never kept.
fn response(body: &Json, reply: &mut Reply<'_>) {
    reply.identify(&body["id"], &body["model"]);
    let mut tokens = openai_chat::usage(&body["usage"]);
    tokens.input = tokens.input.or(body["usage"]["total_tokens"].count());
    reply.count(tokens);
    reply.charge(&body["usage"]);
    let length = body["data"][0]["embedding"].as_array().map(|vector| vector.len() as u64);
    reply.invocation.dimensions = length.or(reply.invocation.dimensions);
}
