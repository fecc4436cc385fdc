//! A span with `gen_ai.*` fields as a typed operation, whichever way a framework spells them.

use serde_json::Value as Json;
use spanbus::{Context, Key};
use spanbus_genai::internal::call::read_messages;
use spanbus_genai::internal::conventions::kind_of_operation;
use spanbus_genai::{Kind, Message, ToContent, keys, set_input, set_output};
use tracing::Metadata;
use tracing::field::Field;
use tracing::span::Attributes;

/// Other names for the conventions' operations.
const OPERATIONS: [(&str, &[&str]); 5] = [
    ("chat", &["chat_streaming", "chat_completion", "chat.completions", "stream", "responses"]),
    ("text_completion", &["completion", "completions"]),
    ("embeddings", &["embedding", "embed"]),
    ("execute_tool", &["tool", "tool_call"]),
    ("invoke_agent", &["agent"]),
];

/// For a span that names no operation: a field that it declares, and what that makes it.
static TELLING_FIELDS: [(Key, &str); 4] = [
    (keys::TOOL_NAME, "execute_tool"),
    (keys::REQUEST_MODEL, "chat"),
    (keys::RESPONSE_MODEL, "chat"),
    (keys::AGENT_NAME, "invoke_agent"),
];

/// Other names for the conventions' keys, after `gen_ai.`.
static SPELLINGS: [(Key, &[&str]); 10] = [
    (keys::PROVIDER, &["system", "provider"]),
    (keys::INPUT_TOKENS, &["usage.prompt_tokens"]),
    (keys::OUTPUT_TOKENS, &["usage.completion_tokens"]),
    (keys::REASONING_TOKENS, &["usage.reasoning_tokens", "usage.output_tokens.reasoning"]),
    (
        keys::CACHE_READ_TOKENS,
        &[
            "usage.cached_tokens",
            "usage.cache_read_tokens",
            "usage.cache_read_input_tokens",
            "usage.input_tokens.cached",
        ],
    ),
    (keys::CACHE_WRITE_TOKENS, &["usage.cache_write_tokens", "usage.cache_creation_input_tokens"]),
    (keys::COST, &["usage.total_cost", "cost"]),
    (keys::FINISH_REASONS, &["response.finish_reason"]),
    (keys::RESPONSE_MODEL, &["response.model_name"]),
    (keys::TOOL_CALL_ID, &["tool.call_id"]),
];

/// `tracing` has no lists, so these come as JSON text, or as one item alone.
static LISTS: [Key; 3] = [keys::FINISH_REASONS, keys::STOP_SEQUENCES, keys::ENCODING_FORMATS];

const INPUTS: [&str; 3] = ["gen_ai.input.messages", "gen_ai.prompt", "gen_ai.tool.call.arguments"];
const OUTPUTS: [&str; 3] = ["gen_ai.output.messages", "gen_ai.completion", "gen_ai.tool.call.result"];

pub(crate) fn has_genai_fields(span: &Metadata<'_>) -> bool {
    span.fields().iter().any(|field| field.name().starts_with("gen_ai."))
}

/// The conventions' name for the span's operation, if it is one of theirs.
pub(crate) fn operation(span: &Attributes<'_>) -> Option<String> {
    let mut named = None;
    span.record(&mut |field: &Field, value: &dyn std::fmt::Debug| {
        if field.name() == keys::OPERATION.as_str() {
            named = spanbus::internal::callback::isolate("a field's Debug", || format!("{value:?}"));
        }
    });
    let Some(named) = named else {
        let telling = TELLING_FIELDS.iter().find(|(key, _)| span.fields().field(key.as_str()).is_some());
        return telling.map(|(_, operation)| (*operation).to_owned());
    };
    let named = named.trim_matches('"').to_ascii_lowercase();
    let known = OPERATIONS.iter().find(|(_, others)| others.contains(&named.as_str()));
    let operation = known.map_or(named, |(operation, _)| (*operation).to_owned());
    (kind_of_operation(&operation) != Kind::Custom).then_some(operation)
}

/// The conventions' key for a field.
pub(crate) fn key(name: &'static str) -> &'static str {
    let Some(rest) = name.strip_prefix("gen_ai.") else { return name };
    SPELLINGS.iter().find(|(_, others)| others.contains(&rest)).map_or(name, |(key, _)| key.as_str())
}

/// The list that `text` stands for, if `key` is one that has a list.
pub(crate) fn list(key: &str, text: &str) -> Option<Vec<String>> {
    LISTS.iter().find(|known| known.as_str() == key)?;
    Some(serde_json::from_str(text).unwrap_or_else(|_| vec![text.to_owned()]))
}

/// An operation's input or output. It goes in as the program's own would, so that evaluators get it too.
pub(crate) struct Said {
    is_input: bool,
    value: Json,
    /// What the value reads as, if it is a conversation.
    messages: Option<Vec<Message>>,
}

impl Said {
    /// Gives `value` back if `key` is for neither.
    pub(crate) fn of(key: &str, value: Json) -> Result<Self, Json> {
        let is_input = INPUTS.contains(&key);
        if !is_input && !OUTPUTS.contains(&key) {
            return Err(value);
        }
        let messages = if key.starts_with("gen_ai.tool.") { None } else { read_messages(&value) };
        Ok(Self { is_input, value, messages })
    }

    pub(crate) fn record(&self, span: &Context) {
        span.run(|| match &self.messages {
            Some(messages) => self.set(messages),
            None => self.set(&self.value),
        });
    }

    fn set(&self, content: &impl ToContent) {
        if self.is_input { set_input(content) } else { set_output(content) }
    }
}
