//! Captured content, back from an event. What a limit has cut short is passed over.

use serde_json::Value as Json;
use spanbus::{Text, Value};

use super::message::{Document, Message, Part, ToolDefinition};
use crate::wire::Wire;

pub(super) fn list<T>(value: &Value, item: fn(&Value) -> Option<T>) -> Vec<T> {
    value.as_list().unwrap_or_default().iter().filter_map(item).collect()
}

pub(super) fn json(value: &Value) -> Option<Json> {
    match value {
        Value::Withheld(_) => None,
        _ => serde_json::to_value(value).ok(),
    }
}

fn text(value: &Value, key: &str) -> Option<Text> {
    Text::read(value.get(key)?)
}

fn string(value: &Value, key: &str) -> Option<String> {
    value.get(key)?.as_str().map(str::to_owned)
}

pub(super) fn message(value: &Value) -> Option<Message> {
    Some(Message {
        role: text(value, "role")?,
        parts: list(value.get("parts")?, part),
        finish_reason: text(value, "finish_reason"),
    })
}

pub(super) fn part(value: &Value) -> Option<Part> {
    let id = text(value, "id");
    let json_or_null = |key| value.get(key).and_then(json).unwrap_or_default();
    let mime_type = || {
        text(value, "mime_type")
            .or_else(|| text(value, "modality").filter(|modality| &**modality != "unknown"))
    };
    let type_name = text(value, "type")?;
    Some(match type_name.as_str() {
        "text" => Part::Text(string(value, "content")?),
        "reasoning" => Part::Reasoning(string(value, "content")?),
        "tool_call" => {
            Part::ToolCall { id, name: text(value, "name")?, arguments: json_or_null("arguments") }
        }
        "tool_call_response" => Part::ToolResponse { id, response: json_or_null("response") },
        "blob" => Part::Blob { mime_type: mime_type(), size: value.get("size")?.as_u64()? },
        "uri" => Part::Uri { mime_type: mime_type(), uri: string(value, "uri")? },
        _ => Part::Other { type_name, data: json_or_null("data") },
    })
}

pub(super) fn tool(value: &Value) -> Option<ToolDefinition> {
    Some(ToolDefinition {
        type_name: text(value, "type")?,
        name: text(value, "name")?,
        description: text(value, "description"),
        parameters: value.get("parameters").and_then(json),
    })
}

pub(super) fn document(value: &Value) -> Option<Document> {
    Some(Document {
        id: text(value, "id")?,
        score: value.get("score").and_then(Value::as_f64),
        content: string(value, "content"),
    })
}
