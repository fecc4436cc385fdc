//! What other tools' attributes mean: which are content, which name the user, and which describe a model call.

use serde_json::{Map, Value as Json, json};
use spanbus::Key;
use spanbus::internal::privacy::is_content_key;
use spanbus_genai::keys;

/// Keys that are content, with all that is under them, and that the privacy pass does not know by their last word.
const CONTENT: &[&[&str]] = &[
    // OpenInference
    &[
        "llm.input_messages",
        "llm.output_messages",
        "llm.prompts",
        "llm.choices",
        "llm.function_call",
        "llm.tools",
    ],
    &[
        "llm.prompt_template",
        "llm.invocation_parameters",
        "embedding.invocation_parameters",
        "embedding.embeddings",
    ],
    &["retrieval.documents", "reranker.query", "reranker.input_documents", "reranker.output_documents"],
    &["input.images", "output.images", "image.url", "audio.url", "audio.transcript", "video.url", "metadata"],
    &["tool.parameters", "tool.json_schema"],
    // OpenLLMetry
    &[
        "gen_ai.prompt",
        "gen_ai.completion",
        "traceloop.prompt.template",
        "traceloop.prompt.template_variables",
    ],
    &[
        "llm.request.functions",
        "mcp.request.argument",
        "mcp.response.value",
        "db.query.result",
        "db.search.result",
    ],
    &["db.query.embeddings", "db.search.embeddings", "db.marqo.search.query", "pinecone.query.queries"],
    // The AI SDK
    &[
        "ai.prompt",
        "ai.response.reasoning",
        "ai.response.toolCalls",
        "ai.response.object",
        "ai.response.files",
    ],
    &["ai.result", "ai.value", "ai.values", "ai.embedding", "ai.embeddings", "ai.documents"],
    // Logfire and Pydantic AI, MLflow, and Codex
    &[
        "events",
        "all_messages_events",
        "final_result",
        "request_data",
        "response_data",
        "model_request_parameters",
    ],
    &["mlflow.chat.tools", "mlflow.chunk.value", "response", "rationale"],
    // Google's ADK
    &["gcp.vertex.agent.llm_request", "gcp.vertex.agent.data"],
    // It has source lines, and messages that may quote anything.
    &["exception.stacktrace"],
];
/// Under those, a key with one of these last words is only a label.
const LABELS: [&str; 6] = ["role", "finish_reason", "id", "score", "type", "version"];
/// How the keys begin whose values a tool or a convention chooses, and no user.
const IDENTIFIERS: [&str; 7] = ["level", "target", "code.", "event.", "thread.", "gen_ai.", "server."];
pub(super) const LEAST_QUOTING_BYTES: usize = 16;
/// They describe a trace and not one span.
const USER_CONTEXT: [&str; 3] = ["user.id", "enduser.id", "session.id"];

/// The conventions' keys, each with its older names and those that OpenInference and OpenLLMetry use.
const ALIASES: [(Key, &[&str]); 8] = [
    (keys::PROVIDER, &["gen_ai.system", "llm.provider", "llm.system"]),
    (keys::RESPONSE_MODEL, &["llm.model_name", "embedding.model_name"]),
    (keys::INPUT_TOKENS, &["gen_ai.usage.prompt_tokens", "llm.token_count.prompt"]),
    (keys::OUTPUT_TOKENS, &["gen_ai.usage.completion_tokens", "llm.token_count.completion"]),
    (
        keys::CACHE_READ_TOKENS,
        &["gen_ai.usage.cache_read_input_tokens", "llm.token_count.prompt_details.cache_read"],
    ),
    (
        keys::CACHE_WRITE_TOKENS,
        &["gen_ai.usage.cache_creation_input_tokens", "llm.token_count.prompt_details.cache_write"],
    ),
    (keys::REASONING_TOKENS, &["llm.usage.reasoning_tokens", "llm.token_count.completion_details.reasoning"]),
    (keys::COST, &["llm.cost.total"]),
];

/// A key and its value, and the operation that they stand for.
const OPERATIONS: [(&str, &str, &str); 10] = [
    ("openinference.span.kind", "LLM", "chat"),
    ("openinference.span.kind", "EMBEDDING", "embeddings"),
    ("openinference.span.kind", "RETRIEVER", "retrieval"),
    ("openinference.span.kind", "TOOL", "execute_tool"),
    ("openinference.span.kind", "AGENT", "invoke_agent"),
    ("llm.request.type", "chat", "chat"),
    ("llm.request.type", "completion", "text_completion"),
    ("llm.request.type", "embedding", "embeddings"),
    ("traceloop.span.kind", "tool", "execute_tool"),
    ("traceloop.span.kind", "agent", "invoke_agent"),
];

/// [`of_event`], with the GenAI conventions' own keys in the place of their aliases.
pub(super) fn of_span(mut attributes: Map<String, Json>) -> Json {
    if let Some((.., operation)) =
        OPERATIONS.iter().find(|(key, value, _)| attributes.get(*key).is_some_and(|given| given == value))
    {
        attributes.entry(keys::OPERATION.as_str()).or_insert((*operation).into());
    }
    if attributes.contains_key(keys::OPERATION.as_str()) {
        for (key, aliases) in ALIASES {
            for alias in aliases {
                if let Some(value) = attributes.remove(*alias) {
                    attributes.entry(key.as_str()).or_insert(value);
                }
            }
        }
    }
    of_event(attributes)
}

/// The `context`, `payload` and `contentKeys` of an event.
pub(super) fn of_event(mut attributes: Map<String, Json>) -> Json {
    attributes.retain(|_, value| !value.is_null());
    let context: Map<String, Json> =
        USER_CONTEXT.iter().filter_map(|key| attributes.remove_entry(*key)).collect();
    // At these levels programs print whole requests and replies, before anything has said that they are content.
    let level = attributes.get("level").and_then(Json::as_str).unwrap_or_default();
    let is_verbose = level.eq_ignore_ascii_case("debug") || level.eq_ignore_ascii_case("trace");
    let mut content_keys = Vec::new();
    for (key, value) in &mut attributes {
        // An SDK that has no nested attributes sends messages as JSON text.
        if keys::is_content(key)
            && let Some(Ok(nested @ (Json::Array(_) | Json::Object(_)))) =
                value.as_str().map(serde_json::from_str)
        {
            *value = nested;
        }
        let is_printed = is_verbose && !value.is_number() && !value.is_boolean() && !is_identifier(key);
        if (is_content(key) || is_printed) && !is_content_key(key) {
            content_keys.push(key.clone());
        }
    }
    json!({ "context": context, "payload": attributes, "contentKeys": content_keys })
}

fn is_content(key: &str) -> bool {
    let is_under =
        |name: &&str| key.strip_prefix(*name).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'));
    let is_label = key.rsplit_once('.').is_some_and(|(_, last)| LABELS.contains(&last));
    // `response.id` and `events.count` are not under these words.
    let is_named = |name: &&str| if name.contains('.') { is_under(name) } else { key == *name };
    keys::is_content(key) || (CONTENT.iter().copied().flatten().any(is_named) && !is_label)
}

/// Whether a field's text may quote content, as a sentence or a printed value does.
pub(super) fn may_quote(key: &str, text: &str) -> bool {
    let is_prose = matches!(key.rsplit(['.', '_']).next(), Some("message" | "msg" | "error"));
    (is_prose || text.len() >= LEAST_QUOTING_BYTES) && !is_identifier(key) && !is_content_key(key)
}

fn is_identifier(key: &str) -> bool {
    IDENTIFIERS.iter().any(|start| key.starts_with(start))
        || matches!(key.rsplit(['.', '_']).next(), Some("id" | "model" | "type" | "version"))
}
