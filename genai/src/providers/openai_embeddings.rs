//! OpenAI's Embeddings.

use serde_json::Value as Json;

use super::json::Lenient;
use super::reply::Reply;
use super::usage::TOTAL_ONLY;
use super::{Format, openai_chat};
use crate::{Invocation, Message};

pub(super) static FORMAT: Format = Format {
    provider: "openai",
    operation: "embeddings",
    bulky_keys: &["embedding"],
    request,
    response,
    chunk: response,
};

fn request(request: &Json, invocation: &mut Invocation) {
    invocation.dimensions = request["dimensions"].count();
    invocation.encoding_formats = request["encoding_format"].texts();
    invocation.content.input_messages =
        request["input"].items().iter().filter_map(Json::as_str).map(Message::user).collect();
}

/// The vectors themselves are never kept.
fn response(body: &Json, reply: &mut Reply<'_>) {
    reply.identify(&body["id"], &body["model"]);
    if !openai_chat::count(&body["usage"], reply) {
        reply.count(TOTAL_ONLY, &body["usage"]);
    }
    reply.charge(body);
    reply.progress.is_complete = body["data"].is_array();
    // The exchange reader gives a vector's length in its place.
    let vector = &body["data"][0]["embedding"];
    let length = vector.as_array().map(|vector| vector.len() as u64).or(vector.as_u64());
    reply.invocation.dimensions = length.or(reply.invocation.dimensions);
}
