//! OpenInference's attributes, which Phoenix reads. They are added to the standard span.

use opentelemetry::{KeyValue, Value};
use serde_json::Value as Json;
use spanbus_genai::{Contents, Invocation, Kind, Message, Part, keys};

use crate::emit::{Category, Emission, EmitError, Emitter, EmitterSpec, to_text};

const KINDS: [(Kind, &str); 5] = [
    (Kind::Llm, "LLM"),
    (Kind::Embedding, "EMBEDDING"),
    (Kind::Retrieval, "RETRIEVER"),
    (Kind::Tool, "TOOL"),
    (Kind::Agent, "AGENT"),
];

pub(crate) fn spec() -> EmitterSpec {
    EmitterSpec::new("openinference", Category::Span, |_| Ok(OpenInference))
}

struct OpenInference;

/// Sets the attributes that have a value.
struct Writer<'a, 'b>(&'a mut Emission<'b>);

impl Writer<'_, '_> {
    fn set(&mut self, key: impl Into<opentelemetry::Key>, value: Option<impl Into<Value>>) {
        value.into_iter().zip([key]).for_each(|(value, key)| self.0.set_attribute(KeyValue::new(key, value)));
    }

    fn text(&mut self, key: impl Into<opentelemetry::Key>, value: Option<impl AsRef<str>>) {
        self.set(key, value.map(|text| text.as_ref().to_owned()).filter(|text| !text.is_empty()));
    }
}

impl Emitter for OpenInference {
    fn on_end(&mut self, emission: &mut Emission<'_>) -> Result<(), EmitError> {
        let (call, event) = (emission.invocation(), emission.event());
        let out = &mut Writer(emission);
        out.text(
            "openinference.span.kind",
            KINDS.iter().find(|(kind, _)| *kind == call.kind()).map(|(_, name)| name).or(Some(&"CHAIN")),
        );
        out.text("user.id", spanbus_sink::user_id(event.context()));
        out.text(keys::SESSION_ID.to_string(), call.session_id.as_ref().or(call.conversation_id.as_ref()));
        match call.kind() {
            Kind::Llm => model_call(call, out),
            Kind::Embedding => {
                out.text("embedding.model_name", call.model());
                let texts = call
                    .content
                    .input_messages
                    .iter()
                    .flat_map(|message| &message.parts)
                    .filter_map(Part::as_text);
                texts.enumerate().for_each(|(index, text)| {
                    out.text(format!("embedding.embeddings.{index}.embedding.text"), Some(text))
                });
            }
            Kind::Tool => {
                out.text("tool.name", call.tool_name.as_ref());
                out.text("tool.description", call.tool_description.as_ref());
            }
            Kind::Agent => out.text("agent.name", call.agent_name.as_ref()),
            _ => {}
        }
        if call.kind().is_model_call() {
            usage(call, out);
        }
        for (index, document) in call.content.documents.iter().enumerate() {
            let key = |field| format!("retrieval.documents.{index}.document.{field}");
            out.text(key("id"), Some(&document.id));
            out.text(key("content"), document.content.as_ref());
            out.set(key("score"), document.score);
        }
        values(&call.content, out);
        Ok(())
    }
}

fn usage(call: &Invocation, out: &mut Writer<'_, '_>) {
    let counts = [
        ("prompt", call.tokens.input),
        ("completion", call.tokens.output),
        ("total", call.tokens.total()),
        ("prompt_details.cache_read", call.tokens.cache_read),
        ("prompt_details.cache_write", call.tokens.cache_write),
        ("completion_details.reasoning", call.tokens.reasoning),
    ];
    for (name, count) in counts {
        out.set(format!("llm.token_count.{name}"), count.and_then(|count| i64::try_from(count).ok()));
    }
    out.set("llm.cost.total", call.cost);
}

fn model_call(call: &Invocation, out: &mut Writer<'_, '_>) {
    out.text("llm.model_name", call.model());
    out.text("llm.provider", call.provider.as_ref());
    out.text("llm.system", call.provider.as_ref());
    let parameters =
        out.0.fields().filter_map(|(key, value)| Some((key.strip_prefix("gen_ai.request.")?, value)));
    let parameters = Some(parameters.collect::<std::collections::BTreeMap<_, _>>())
        .filter(|parameters| !parameters.is_empty());
    out.text(
        "llm.invocation_parameters",
        parameters.and_then(|parameters| serde_json::to_string(&parameters).ok()),
    );
    let content = &call.content;
    let system = Some(Message::new("system", content.system_instructions.clone()))
        .filter(|message| !message.parts.is_empty());
    messages("llm.input_messages", system.iter().chain(&content.input_messages), out);
    messages("llm.output_messages", content.output_messages.iter(), out);
    for (index, tool) in content.tool_definitions.iter().enumerate() {
        out.text(format!("llm.tools.{index}.tool.json_schema"), serde_json::to_string(tool).ok());
    }
}

fn json_text(json: &Json) -> String {
    json.as_str().map_or_else(|| json.to_string(), str::to_owned)
}

/// OpenInference has one tool response to a message, so a message with several becomes several.
fn messages<'a>(prefix: &str, messages: impl Iterator<Item = &'a Message>, out: &mut Writer<'_, '_>) {
    let mut keys = (0..).map(|index| move |field: &str| format!("{prefix}.{index}.message.{field}"));
    for message in messages {
        let (responses, said): (Vec<_>, Vec<_>) =
            message.parts.iter().partition(|part| matches!(part, Part::ToolResponse { .. }));
        for (part, key) in responses.iter().zip(&mut keys) {
            let Part::ToolResponse { id, response, .. } = part else { continue };
            out.text(key("role"), Some("tool"));
            out.text(key("tool_call_id"), id.as_ref());
            out.text(key("content"), Some(json_text(response)));
        }
        let Some(key) = (responses.is_empty() || !said.is_empty()).then(|| keys.next()).flatten() else {
            continue;
        };
        out.text(key("role"), Some(&message.role));
        out.text(key("content"), Some(message.text()));
        let calls = said.iter().filter_map(|part| {
            if let Part::ToolCall { id, name, arguments, .. } = part {
                Some((id, name, arguments))
            } else {
                None
            }
        });
        for (index, (id, name, arguments)) in calls.enumerate() {
            let key = |field| key(&format!("tool_calls.{index}.tool_call.{field}"));
            out.text(key("id"), id.as_ref());
            out.text(key("function.name"), Some(name));
            out.text(key("function.arguments"), Some(json_text(arguments)));
        }
    }
}

/// The one value that Phoenix shows for each side: a lone text as it is, and anything else as JSON.
fn values(content: &Contents, out: &mut Writer<'_, '_>) {
    let sides = [
        ("input", &content.input_messages, [keys::INPUT_MESSAGES, keys::TOOL_ARGUMENTS, keys::QUERY]),
        ("output", &content.output_messages, [keys::OUTPUT_MESSAGES, keys::TOOL_RESULT, keys::DOCUMENTS]),
    ];
    for (side, messages, keys) in sides {
        let Some((_, value)) =
            out.0.content().find(|(key, _)| keys.iter().any(|known| known.as_str() == key.as_str()))
        else {
            continue;
        };
        let lone = if let [Message { parts, .. }] = &messages[..]
            && let [Part::Text(text)] = &parts[..]
        {
            Some(text.as_str())
        } else {
            value.as_str()
        };
        out.text(
            format!("{side}.mime_type"),
            Some(if lone.is_some() { "text/plain" } else { "application/json" }),
        );
        out.text(format!("{side}.value"), Some(lone.map_or_else(|| to_text(value), str::to_owned)));
    }
}
