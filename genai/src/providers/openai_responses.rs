//! OpenAI's Responses. Its stream ends with the whole reply, which takes the place of the deltas.

use serde_json::Value as Json;

use super::json::{self, Lenient};
use super::reply::{Reply, parsed};
use super::usage::{OPENAI, of_other_model};
use super::{Format, openai_chat};
use crate::unit::Unit;
use crate::{Invocation, Message, Part, keys};

const BILLED_TOOLS: [(&str, Unit); 4] = [
    ("web_search_call", Unit::WebSearches),
    ("file_search_call", Unit::FileSearches),
    ("code_interpreter_call", Unit::CodeExecutions),
    ("image_generation_call", Unit::GeneratedImages),
];

pub(super) static FORMAT: Format =
    Format { provider: "openai", operation: "chat", bulky_keys: &["logprobs"], request, response, chunk };

fn request(request: &Json, invocation: &mut Invocation) {
    openai_chat::parameters(request, invocation);
    invocation.output_type = json::output_type(&request["text"]["format"]["type"]);
    invocation.conversation_id = request["conversation"].text().or(request["conversation"]["id"].text());
    invocation.content.system_instructions = json::parts(&request["instructions"], openai_chat::block);
    invocation.content.input_messages =
        request["input"].items().iter().map(item).filter(|message| !message.parts.is_empty()).collect();
}

fn item(item: &Json) -> Message {
    let assistant = |parts: Vec<Part>| Message::new("assistant", parts);
    let id = item["call_id"].str();
    match item["type"].str() {
        _ if item.is_string() => Message::user(item.str()),
        "" | "message" => Message::new(
            item["role"].as_str().unwrap_or("user"),
            json::parts(&item["content"], openai_chat::block),
        ),
        "function_call" | "custom_tool_call" => assistant(vec![Part::tool_call(
            id,
            item["name"].str(),
            parsed(item.any(&["arguments", "input"]).copied()),
        )]),
        "function_call_output" | "custom_tool_call_output" => {
            Message::new("tool", [Part::tool_response(id, item["output"].copied())])
        }
        "reasoning" => {
            let texts = item["summary"].items().iter().chain(item["content"].items());
            assistant(
                texts
                    .map(|text| Part::Reasoning(text.as_str().unwrap_or(text["text"].str()).to_owned()))
                    .collect(),
            )
        }
        "image_generation_call" => assistant(vec![Part::from_base64("image", item["result"].str())]),
        _ => assistant(vec![json::unknown(item)]),
    }
}

fn response(body: &Json, reply: &mut Reply<'_>) {
    reply.identify(&body["id"], &body["model"]);
    if openai_chat::count(&body["usage"], reply) {
        // Until the end, the tier is only the one that was asked for.
        reply.tier(&body["service_tier"]);
        count_tools(body, reply);
    }
    reply.charge(body);
    if !body["output"].items().is_empty() {
        reply.start_over();
        // OpenAI has its settings for reasoning there, and mistral.rs the text.
        reply.choice(0).add(Part::Reasoning(body["reasoning"].str().to_owned()));
        for part in body["output"].items().iter().flat_map(|output| item(output).parts) {
            reply.add(part);
        }
        // The deltas have given all this already.
        reply.added.clear();
    }
    reply.progress.is_in_background |= body["background"] == true;
    match body["status"].str() {
        "" => {}
        "queued" | "in_progress" => reply.progress.is_deferred = reply.progress.is_in_background,
        _ => {
            reply.progress.is_deferred = false;
            reply.choice(0).finish(body["incomplete_details"].get("reason").unwrap_or(&body["status"]));
        }
    }
}

/// Counts the tools that the provider ran and bills.
fn count_tools(body: &Json, reply: &mut Reply<'_>) {
    let image_usage = &body["tool_usage"]["image_gen"];
    let has_image_usage = image_usage["output_tokens"].count() > Some(0);
    if has_image_usage {
        let tool = body["tools"].items().iter().find(|tool| tool["type"] == "image_generation");
        let model = tool.and_then(|tool| tool["model"].as_str()).unwrap_or("gpt-image-1");
        reply.invocation.attributes.insert(keys::OTHER_MODELS, &[of_other_model(model, OPENAI, image_usage)]);
    }
    for (kind, unit) in BILLED_TOOLS {
        // Opening a page or looking in one is no search.
        let is_billed = |item: &&Json| {
            item["type"] == kind
                && item["status"] != "failed"
                && matches!(item["action"]["type"].str(), "" | "search" | "generate" | "edit")
        };
        if !(unit == Unit::GeneratedImages && has_image_usage) {
            unit.raise(reply.invocation, body["output"].items().iter().filter(is_billed).count() as f64);
        }
    }
}

fn chunk(event: &Json, reply: &mut Reply<'_>) {
    let (index, delta, item) = (event["output_index"].count(), &event["delta"], &event["item"]);
    match event["type"].str().trim_start_matches("response.") {
        "output_text.delta" | "refusal.delta" => reply.choice(0).add(Part::Text(delta.str().to_owned())),
        "reasoning_summary_text.delta" | "reasoning_text.delta" => {
            reply.choice(0).add(Part::Reasoning(delta.str().to_owned()))
        }
        "output_item.added" if item["call_id"].is_string() => {
            reply.choice(0).call(index, &item["call_id"], &item["name"], &Json::Null)
        }
        "function_call_arguments.delta" | "custom_tool_call_input.delta" => {
            reply.choice(0).call(index, &Json::Null, &Json::Null, delta)
        }
        kind => {
            reply.progress.has_ended |= matches!(kind, "completed" | "failed" | "incomplete" | "cancelled");
            response(&event["response"], reply);
        }
    }
}
