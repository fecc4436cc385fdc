//! OpenInference's attributes, which Phoenix reads. They are added to the standard span.
//!
//! All but captured content is copied from the flat record. Content is read into types first.

use std::collections::BTreeMap;

use serde_json::Value as Json;
use spanbus::Key;
use spanbus::internal::flat::FlatValue;
use spanbus_genai::{Contents, Kind, Message, Part, keys};
use spanbus_sink::internal::json;

use crate::emit::operation::Operation;
use crate::emit::{Category, Emission, EmitterSpec, to_text};
use crate::proto::attributes::{Attributes, Scalar, Source};

const SPAN_KIND: &str = "openinference.span.kind";
const KINDS: [(Kind, &str); 5] = [
    (Kind::Llm, "LLM"),
    (Kind::Embedding, "EMBEDDING"),
    (Kind::Retrieval, "RETRIEVER"),
    (Kind::Tool, "TOOL"),
    (Kind::Agent, "AGENT"),
];
const ANY_OTHER_KIND: &str = "CHAIN";

/// For a kind of operation, an attribute and the keys that it is copied from, the best first.
static TEXTS: [(Kind, &str, &[Key]); 7] = [
    (Kind::Llm, "llm.model_name", &[keys::RESPONSE_MODEL, keys::REQUEST_MODEL]),
    (Kind::Llm, "llm.provider", &[keys::PROVIDER]),
    (Kind::Llm, "llm.system", &[keys::PROVIDER]),
    (Kind::Embedding, "embedding.model_name", &[keys::RESPONSE_MODEL, keys::REQUEST_MODEL]),
    (Kind::Tool, "tool.name", &[keys::TOOL_NAME]),
    (Kind::Tool, "tool.description", &[keys::TOOL_DESCRIPTION]),
    (Kind::Agent, "agent.name", &[keys::AGENT_NAME]),
];

/// Each attribute is the sum of the counts under its keys.
static COUNTS: [(&str, &[Key]); 6] = [
    ("llm.token_count.prompt", &[keys::INPUT_TOKENS]),
    ("llm.token_count.completion", &[keys::OUTPUT_TOKENS]),
    ("llm.token_count.total", &[keys::INPUT_TOKENS, keys::OUTPUT_TOKENS]),
    ("llm.token_count.prompt_details.cache_read", &[keys::CACHE_READ_TOKENS]),
    ("llm.token_count.prompt_details.cache_write", &[keys::CACHE_WRITE_TOKENS]),
    ("llm.token_count.completion_details.reasoning", &[keys::REASONING_TOKENS]),
];

pub(crate) fn spec() -> EmitterSpec {
    let mut spec = EmitterSpec::direct("openinference", Category::Span, translate);
    spec.on_plain_spans = Some((SPAN_KIND, ANY_OTHER_KIND));
    spec
}

fn translate(emission: &mut Emission<'_>) {
    let operation = emission.operation;
    let captured: Vec<_> = if operation.has_content { emission.content().collect() } else { Vec::new() };
    let out = &mut emission.output.attributes;
    let kind = KINDS.iter().find(|(kind, _)| *kind == operation.kind);
    out.add_text(SPAN_KIND, kind.map_or(ANY_OTHER_KIND, |(_, name)| name));
    set(out, "user.id", operation.user_id());
    let session = operation.flat.context().get(&keys::SESSION_ID).and_then(|id| id.as_str());
    set(out, &keys::SESSION_ID, session.or_else(|| operation.text(&keys::CONVERSATION_ID)));
    for (_, name, keys) in TEXTS.iter().filter(|(kind, ..)| *kind == operation.kind) {
        set(out, name, keys.iter().find_map(|key| operation.text(key)));
    }
    if operation.kind == Kind::Llm {
        parameters(operation, out);
    }
    if operation.kind.is_model_call() {
        usage(operation, out);
    }
    if operation.has_content {
        let content = &operation.invocation().content;
        lists(operation.kind, content, out);
        values(content, &captured, out);
    }
}

/// Sets a text, unless there is none or it is empty.
fn set(out: &mut Attributes, key: &str, text: Option<impl AsRef<str>>) {
    if let Some(text) = text.filter(|text| !text.as_ref().is_empty()) {
        out.add_text(key, text.as_ref());
    }
}

fn parameters(call: &Operation<'_>, out: &mut Attributes) {
    let fields = call.flat.context().chain(call.flat.payload());
    let by_name: BTreeMap<_, _> =
        fields.filter_map(|(key, value)| Some((key.strip_prefix(b"gen_ai.request.")?, value))).collect();
    if by_name.is_empty() {
        return;
    }
    let mut text = Vec::new();
    json::write_fields(&mut text, by_name.into_iter());
    out.add_text("llm.invocation_parameters", text);
}

fn usage(call: &Operation<'_>, out: &mut Attributes) {
    let payload = call.flat.payload();
    let count = |key: &Key| match payload.get(key)? {
        FlatValue::Int(count @ 0..) => Some(count),
        _ => None,
    };
    for (name, keys) in &COUNTS {
        if let Some(sum) = keys.iter().filter_map(count).reduce(i64::saturating_add) {
            out.put(name.as_bytes(), Scalar::Int(sum), Source::Added);
        }
    }
    if let Some(cost) = call.cost() {
        out.put(b"llm.cost.total", Scalar::Float(cost), Source::Added);
    }
}

/// The content that OpenInference has as numbered attributes.
fn lists(kind: Kind, content: &Contents, out: &mut Attributes) {
    if kind == Kind::Llm {
        let system = Message::new("system", content.system_instructions.clone());
        let system = Some(&system).filter(|message| !message.parts.is_empty());
        messages("llm.input_messages", system.into_iter().chain(&content.input_messages), out);
        messages("llm.output_messages", content.output_messages.iter(), out);
        for (index, tool) in content.tool_definitions.iter().enumerate() {
            set(out, &format!("llm.tools.{index}.tool.json_schema"), serde_json::to_string(tool).ok());
        }
    }
    if kind == Kind::Embedding {
        let parts = content.input_messages.iter().flat_map(|message| &message.parts);
        for (index, text) in parts.filter_map(Part::as_text).enumerate() {
            set(out, &format!("embedding.embeddings.{index}.embedding.text"), Some(text));
        }
    }
    for (index, document) in content.documents.iter().enumerate() {
        let key = |field| format!("retrieval.documents.{index}.document.{field}");
        set(out, &key("id"), Some(&document.id));
        set(out, &key("content"), document.content.as_ref());
        if let Some(score) = document.score {
            out.put(key("score").as_bytes(), Scalar::Float(score), Source::Added);
        }
    }
}

fn json_text(json: &Json) -> String {
    json.as_str().map_or_else(|| json.to_string(), str::to_owned)
}

/// OpenInference has one tool response to a message, so a message with several becomes several.
fn messages<'a>(list: &str, messages: impl Iterator<Item = &'a Message>, out: &mut Attributes) {
    let mut count = 0;
    let mut next_prefix = || {
        count += 1;
        format!("{list}.{}.message", count - 1)
    };
    for message in messages {
        let mut responses = 0;
        for part in &message.parts {
            if let Part::ToolResponse { id, response, .. } = part {
                let prefix = next_prefix();
                set(out, &format!("{prefix}.role"), Some("tool"));
                set(out, &format!("{prefix}.tool_call_id"), id.as_ref());
                set(out, &format!("{prefix}.content"), Some(json_text(response)));
                responses += 1;
            }
        }
        if responses == 0 || responses < message.parts.len() {
            one_message(&next_prefix(), message, out);
        }
    }
}

/// A message's role, text and tool calls.
fn one_message(prefix: &str, message: &Message, out: &mut Attributes) {
    set(out, &format!("{prefix}.role"), Some(&message.role));
    set(out, &format!("{prefix}.content"), Some(message.text()));
    let mut index = 0;
    for part in &message.parts {
        if let Part::ToolCall { id, name, arguments, .. } = part {
            let key = |field| format!("{prefix}.tool_calls.{index}.tool_call.{field}");
            set(out, &key("id"), id.as_ref());
            set(out, &key("function.name"), Some(name));
            set(out, &key("function.arguments"), Some(json_text(arguments)));
            index += 1;
        }
    }
}

/// The one value that Phoenix shows for each side: a lone text as it is, and anything else as JSON.
fn values(content: &Contents, captured: &[(&spanbus::Text, &spanbus::Value)], out: &mut Attributes) {
    let sides = [
        ("input", &content.input_messages, [keys::INPUT_MESSAGES, keys::TOOL_ARGUMENTS, keys::QUERY]),
        ("output", &content.output_messages, [keys::OUTPUT_MESSAGES, keys::TOOL_RESULT, keys::DOCUMENTS]),
    ];
    for (side, messages, keys) in sides {
        let is_of_side = |key: &str| keys.iter().any(|known| known.as_str() == key);
        let Some((_, value)) = captured.iter().find(|(key, _)| is_of_side(key)) else { continue };
        let lone_text = if let [Message { parts, .. }] = &messages[..]
            && let [Part::Text(text)] = &parts[..]
        {
            Some(text.as_str())
        } else {
            value.as_str()
        };
        let mime_type = if lone_text.is_some() { "text/plain" } else { "application/json" };
        set(out, &format!("{side}.mime_type"), Some(mime_type));
        set(out, &format!("{side}.value"), Some(lone_text.map_or_else(|| to_text(value), str::to_owned)));
    }
}
