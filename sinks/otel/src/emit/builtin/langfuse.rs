//! Langfuse's attributes, as its own SDK writes them. They are added to the standard span.

use opentelemetry::KeyValue;
use serde_json::{Map, Value as Json, json};
use spanbus_genai::{Invocation, Kind, Message, Part, keys};

use crate::emit::{Category, Emission, EmitterSpec, to_text};
use crate::scores::iso_time;

const ENVIRONMENT: &str = "langfuse.environment";
const TYPE: &str = "langfuse.observation.type";
const TYPES: [(Kind, &str); 6] = [
    (Kind::Llm, "generation"),
    (Kind::Embedding, "embedding"),
    (Kind::Retrieval, "retriever"),
    (Kind::Tool, "tool"),
    (Kind::Agent, "agent"),
    (Kind::Workflow, "chain"),
];
const ANY_OTHER_TYPE: &str = "span";

pub(crate) fn spec() -> EmitterSpec {
    let mut spec = EmitterSpec::direct("langfuse", Category::Span, translate);
    spec.on_plain_spans = Some((TYPE, ANY_OTHER_TYPE));
    spec
}

fn translate(emission: &mut Emission<'_>) {
    let (call, event) = (emission.invocation(), emission.event());
    let mut texts = vec![("input", input(emission)), ("output", output(emission))];
    if let Some(error) = event.error() {
        texts.push(("level", Some("ERROR".into())));
        texts.push(("status_message", Some(error.to_string())));
    }
    if call.kind().is_model_call() {
        let started = event.timestamp().saturating_sub(event.duration().unwrap_or_default());
        let first_token = call.time_to_first_token.map(|wait| json!(iso_time(started + wait)).to_string());
        texts.extend([
            ("model.name", call.model().map(ToString::to_string)),
            ("model.parameters", object(parameters(call))),
            ("usage_details", object(usage(call))),
            ("cost_details", call.cost.map(|cost| json!({ "total": cost }).to_string())),
            ("completion_start_time", first_token),
        ]);
    }
    let out = &mut emission.output.attributes;
    out.add_text(
        TYPE,
        TYPES.iter().find(|(kind, _)| *kind == call.kind()).map_or(ANY_OTHER_TYPE, |(_, name)| name),
    );
    for (name, text) in texts {
        if let Some(text) = text {
            out.add_text(&format!("langfuse.observation.{name}"), text);
        }
    }
    if let Some(user) = emission.operation.user_id() {
        out.add_text("user.id", user);
    }
}

/// The entries that have a value, as JSON, if there are any.
fn object<const N: usize>(entries: [(&str, Json); N]) -> Option<String> {
    let known = entries.into_iter().filter(|(_, value)| !value.is_null());
    let object: Map<_, _> = known.map(|(key, value)| (key.to_owned(), value)).collect();
    (!object.is_empty()).then(|| Json::Object(object).to_string())
}

fn parameters(call: &Invocation) -> [(&'static str, Json); 4] {
    [
        ("temperature", json!(call.temperature)),
        ("top_p", json!(call.top_p)),
        ("max_tokens", json!(call.max_tokens)),
        ("seed", json!(call.seed)),
    ]
}

/// Langfuse adds these up, so each token is in only one. Reasoning stays in the output, since Langfuse's list has no
/// name for it that the models of OpenAI, Anthropic and Google all have a price under.
fn usage(call: &Invocation) -> [(&'static str, Json); 7] {
    let count =
        |key: spanbus::Key| call.attributes.fields().get(&key).and_then(spanbus::Value::as_u64).unwrap_or(0);
    let (read, written) = (call.tokens.cache_read.unwrap_or(0), call.tokens.cache_write.unwrap_or(0));
    let for_an_hour = count(keys::HOUR_CACHE_WRITE_TOKENS);
    let heard = count(keys::AUDIO_INPUT_TOKENS).saturating_sub(count(keys::AUDIO_CACHE_READ_TOKENS));
    let spoken = count(keys::AUDIO_OUTPUT_TOKENS);
    let part = |count: u64| json!((count > 0).then_some(count));
    [
        (
            "input",
            json!(
                call.tokens
                    .input
                    .map(|all| [read, written, heard].into_iter().fold(all, u64::saturating_sub))
            ),
        ),
        ("input_cached_tokens", part(read)),
        ("input_cache_creation", part(written.saturating_sub(for_an_hour))),
        ("input_cache_creation_1h", part(for_an_hour)),
        ("input_audio_tokens", part(heard)),
        ("output", json!(call.tokens.output.map(|all| all.saturating_sub(spoken)))),
        ("output_audio_tokens", part(spoken)),
    ]
}

/// The resource's environment, in a form that every version of Langfuse takes. Older ones read only their own key.
pub(crate) fn environment(resource: &[KeyValue]) -> Option<KeyValue> {
    const MAX_LETTERS: usize = 40;
    let keys = [ENVIRONMENT, "deployment.environment.name", "deployment.environment"];
    let given =
        keys.iter().find_map(|key| resource.iter().rfind(|attribute| attribute.key.as_str() == *key))?;
    let name = given
        .value
        .as_str()
        .to_lowercase()
        .replace(|letter: char| !letter.is_ascii_alphanumeric() && letter != '_', "-");
    let name = name.trim_start_matches("langfuse").trim_start_matches('-');
    (!name.is_empty()).then(|| KeyValue::new(ENVIRONMENT, format!("{name:.MAX_LETTERS$}")))
}

fn input(emission: &Emission<'_>) -> Option<String> {
    let content = &emission.invocation().content;
    let system = Message::new("system", content.system_instructions.clone());
    let system = Some(&system).filter(|message| !message.parts.is_empty());
    chat(system.into_iter().chain(&content.input_messages))
        .or_else(|| other_content(emission, keys::INPUT_CONTENT))
}

fn output(emission: &Emission<'_>) -> Option<String> {
    chat(emission.invocation().content.output_messages.iter())
        .or_else(|| other_content(emission, keys::OUTPUT_CONTENT))
}

fn other_content(emission: &Emission<'_>, keys: &[spanbus::Key]) -> Option<String> {
    let found = emission.content().find(|(key, _)| keys.iter().any(|known| known.as_str() == key.as_str()));
    found.map(|(_, value)| to_text(value))
}

/// Messages in OpenAI's shape, which Langfuse shows as a conversation.
fn chat<'a>(messages: impl Iterator<Item = &'a Message>) -> Option<String> {
    let mut shaped = Vec::new();
    for message in messages {
        let mut own = json!({ "role": message.role, "content": message.text() });
        let mut calls = Vec::new();
        let mut is_only_results = !message.parts.is_empty();
        for part in &message.parts {
            is_only_results &= matches!(part, Part::ToolResponse { .. });
            match part {
                Part::ToolCall { id, name, arguments, .. } => calls.push(json!({
                    "id": id, "type": "function", "function": { "name": name, "arguments": arguments.to_string() },
                })),
                Part::ToolResponse { id, response, .. } => {
                    shaped.push(json!({ "role": "tool", "tool_call_id": id, "content": response }));
                }
                _ => {}
            }
        }
        if !calls.is_empty() {
            own["tool_calls"] = calls.into();
        }
        if !is_only_results {
            shaped.push(own);
        }
    }
    (!shaped.is_empty()).then(|| Json::Array(shaped).to_string())
}
