//! Ollama's own chat and generate. A whole reply has the shape of a stream's last line.

use serde_json::Value as Json;

use super::json::{self, Lenient};
use super::reply::Reply;
use super::usage::OLLAMA;
use super::{Format, openai_chat};
use crate::{Invocation, Message, Part};

pub(super) static FORMAT: Format = Format {
    provider: "ollama",
    operation: "chat",
    bulky_keys: &["logprobs"],
    request,
    response,
    chunk: response,
};

fn request(request: &Json, invocation: &mut Invocation) {
    openai_chat::parameters(&request["options"], invocation);
    invocation.stream = invocation.stream.or(Some(true));
    invocation.output_type =
        (request["format"].is_object() || request["format"] == "json").then(|| "json".into());
    invocation.content.tool_definitions = request["tools"].items().iter().map(json::tool).collect();
    invocation.content.system_instructions = json::parts(&request["system"], json::unknown);
    invocation.content.input_messages = request["messages"].items().iter().map(message).collect();
    if let Some(prompt) = request["prompt"].as_str() {
        let texts = [prompt, request["suffix"].str()].into_iter().filter(|text| !text.is_empty());
        let parts = texts.map(|text| Part::Text(text.to_owned())).chain(images(request));
        invocation.content.input_messages.push(Message::new("user", parts));
    }
}

fn images(holder: &Json) -> impl Iterator<Item = Part> {
    holder["images"].items().iter().map(|image| Part::from_base64("image", image.str()))
}

fn message(message: &Json) -> Message {
    let role = message["role"].as_str().unwrap_or("user");
    if role == "tool" {
        return openai_chat::message(message);
    }
    let texts = [
        Part::Reasoning(message["thinking"].str().to_owned()),
        Part::Text(message["content"].str().to_owned()),
    ];
    let texts = texts.into_iter().filter(|part| crate::content::part_size(part) > 0);
    let call = |call: &Json| {
        Part::tool_call(
            call["id"].str(),
            call["function"]["name"].str(),
            call["function"]["arguments"].copied(),
        )
    };
    Message::new(role, texts.chain(images(message)).chain(message["tool_calls"].items().iter().map(call)))
}

fn response(line: &Json, reply: &mut Reply<'_>) {
    let Some(is_done) = line["done"].as_bool() else { return };
    reply.identify(&Json::Null, &line["model"]);
    reply.choice(0).add(Part::Reasoning(line["thinking"].str().to_owned()));
    reply.add(Part::Text(line["response"].str().to_owned()));
    for part in message(&line["message"]).parts {
        reply.add(part);
    }
    if is_done {
        reply.finish(line.get("done_reason").unwrap_or(&"stop".into()));
        reply.count(OLLAMA, line);
        reply.progress.has_ended = true;
    }
}
