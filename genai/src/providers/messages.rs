//! Messages that a framework gives as JSON: in the conventions' shape, or in that of Chat Completions.

use serde_json::Value as Json;

use super::json::Lenient;
use super::openai_chat;
use crate::{Message, Part};

/// The messages in `json`, if it is one or a list of nothing else.
pub fn read_messages(json: &Json) -> Option<Vec<Message>> {
    let messages: Option<Vec<Message>> = json.items().iter().map(message).collect();
    messages.filter(|messages| !messages.is_empty())
}

fn message(json: &Json) -> Option<Message> {
    let role = json["role"].as_str()?;
    let mut message = match json["parts"].as_array() {
        Some(parts) => Message::new(role, parts.iter().map(part)),
        None => openai_chat::message(json),
    };
    message.finish_reason = json["finish_reason"].text();
    Some(message)
}

fn part(json: &Json) -> Part {
    let content = json["content"].str();
    match json["type"].str() {
        "text" => Part::Text(content.to_owned()),
        "reasoning" => Part::Reasoning(content.to_owned()),
        "tool_call" => Part::tool_call(json["id"].str(), json["name"].str(), json["arguments"].copied()),
        "tool_call_response" => {
            Part::tool_response(json["id"].str(), json.any(&["response", "result"]).copied())
        }
        "uri" => Part::Uri { mime_type: json["mime_type"].text(), uri: json["uri"].str().to_owned() },
        // Four letters of base64 stand for three bytes.
        "blob" => Part::Blob { mime_type: json["mime_type"].text(), size: content.len() as u64 / 4 * 3 },
        _ => Part::Other {
            type_name: json["type"].text().unwrap_or_else(|| "json".into()),
            data: json.copied(),
        },
    }
}
