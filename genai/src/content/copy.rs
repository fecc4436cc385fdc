//! Like `clone`, but a huge string is cut and no depth overflows the stack. The bus's own limits
//! cut far earlier; these bound what is held in the process meanwhile.

use serde_json::Value as Json;
use spanbus::internal::text::prefix;

use super::message::{Document, Message, Part};
use super::write::blob_in;

const MAX_TEXT_BYTES: usize = 4 << 20;
const MAX_DEPTH: usize = 110;

fn text(text: &str) -> String {
    let kept = prefix(text, MAX_TEXT_BYTES);
    [kept, if kept.len() < text.len() { spanbus::internal::text::CUT } else { "" }].concat()
}

/// A blob too large to copy becomes its type and size now, while that size is still known.
fn huge_blob(text: &str) -> Option<Part> {
    if text.len() > MAX_TEXT_BYTES { blob_in(text) } else { None }
}

pub(super) fn string(string: &str) -> Json {
    huge_blob(string).and_then(|blob| serde_json::to_value(blob).ok()).unwrap_or_else(|| text(string).into())
}

pub(crate) fn json(json: &Json) -> Json {
    nested(json, 0)
}

fn nested(json: &Json, depth: usize) -> Json {
    match json {
        Json::Array(_) | Json::Object(_) if depth > MAX_DEPTH => Json::Null,
        Json::Array(items) => items.iter().map(|item| nested(item, depth + 1)).collect(),
        Json::Object(entries) => {
            entries.iter().map(|(key, value)| (text(key), nested(value, depth + 1))).collect()
        }
        Json::String(text) => string(text),
        scalar => scalar.clone(),
    }
}

pub(super) fn part(part: &Part) -> Part {
    match part {
        Part::Text(said) => huge_blob(said).unwrap_or_else(|| Part::Text(text(said))),
        Part::Reasoning(thought) => Part::Reasoning(text(thought)),
        Part::ToolCall { id, name, arguments } => {
            Part::ToolCall { id: id.clone(), name: name.clone(), arguments: json(arguments) }
        }
        Part::ToolResponse { id, response } => {
            Part::ToolResponse { id: id.clone(), response: json(response) }
        }
        Part::Other { type_name, data } => Part::Other { type_name: type_name.clone(), data: json(data) },
        Part::Blob { .. } | Part::Uri { .. } => part.clone(),
    }
}

pub(super) fn message(message: &Message) -> Message {
    Message {
        role: message.role.clone(),
        parts: message.parts.iter().map(part).collect(),
        finish_reason: message.finish_reason.clone(),
    }
}

pub(super) fn document(document: &Document) -> Document {
    Document {
        id: document.id.clone(),
        score: document.score,
        content: document.content.as_deref().map(text),
    }
}
