//! Content in the shapes of the conventions' JSON schemas. Labels are `Verbatim`, so that a
//! redaction hook changes what was said and not the shape.

use serde::ser::{Serialize, SerializeMap, Serializer};
use serde_json::Value as Json;
use spanbus::{Text, Verbatim, scrub_credentials};

use super::message::{Document, Message, Part, ToolDefinition};

/// Writes a map of the entries that are `Some`.
macro_rules! object {
    ($out:expr, $($key:literal => $value:expr),* $(,)?) => {{
        let mut map = $out.serialize_map(None)?;
        $(if let Some(value) = $value {
            map.serialize_entry($key, &value)?;
        })*
        map.end()
    }};
}

fn label<T>(value: T) -> Option<Verbatim<T>> {
    Some(Verbatim(value))
}

fn modality(mime_type: &Option<Text>) -> &str {
    mime_type.as_deref().and_then(|mime_type| mime_type.split('/').next()).unwrap_or("unknown")
}

impl Serialize for Part {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let full = |mime_type: &'_ Option<Text>| {
            mime_type.clone().filter(|mime_type| mime_type.contains('/')).map(Verbatim)
        };
        match self {
            Self::Text(text) => match Self::from_data_uri(text) {
                Some(blob) => blob.serialize(out),
                None => object!(out, "type" => label("text"), "content" => Some(text)),
            },
            Self::Reasoning(text) => object!(out, "type" => label("reasoning"), "content" => Some(text)),
            Self::ToolCall { id, name, arguments } => object!(out,
                "type" => label("tool_call"),
                "id" => id.as_ref().map(Verbatim),
                "name" => label(name),
                "arguments" => Some(Arguments { json: arguments, parse: true }),
            ),
            Self::ToolResponse { id, response } => object!(out,
                "type" => label("tool_call_response"),
                "id" => id.as_ref().map(Verbatim),
                "response" => Some(WithoutBlobs(response)),
            ),
            Self::Blob { mime_type, size } => object!(out,
                "type" => label("blob"),
                "modality" => label(modality(mime_type)),
                "mime_type" => full(mime_type),
                "size" => label(size),
            ),
            Self::Uri { mime_type, uri } => object!(out,
                "type" => label("uri"),
                "modality" => label(modality(mime_type)),
                "mime_type" => full(mime_type),
                "uri" => Some(scrub_credentials(uri)),
            ),
            Self::Other { type_name, data } => {
                object!(out, "type" => label(type_name), "data" => Some(WithoutBlobs(data)))
            }
        }
    }
}

impl Serialize for Message {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        Finished { message: self, reason: self.finish_reason.as_deref() }.serialize(out)
    }
}

/// A message, and the finish reason to write for it.
struct Finished<'a> {
    message: &'a Message,
    reason: Option<&'a str>,
}

impl Serialize for Finished<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        // The parts go last, so that a cut leaves the rest whole.
        object!(out,
            "role" => label(&self.message.role),
            "finish_reason" => self.reason.map(Verbatim),
            "parts" => Some(&self.message.parts),
        )
    }
}

/// Output messages, for which the schema requires a finish reason.
pub(super) struct Output<'a>(pub(super) &'a [Message]);

impl Serialize for Output<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_seq(self.0.iter().map(|message| Finished {
            message,
            reason: message.finish_reason.as_deref().or(Some("unknown")),
        }))
    }
}

impl Serialize for ToolDefinition {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        object!(out,
            "type" => label(&self.type_name),
            "name" => label(&self.name),
            "description" => &self.description,
            "parameters" => self.parameters.as_ref().map(Verbatim),
        )
    }
}

impl Serialize for Document {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        object!(out, "id" => Some(&self.id), "score" => self.score, "content" => &self.content)
    }
}

/// A tool's arguments. Providers send them as a string of JSON, where the privacy pass would see
/// no keys, so that is parsed; and if it is not whole, scrubbed.
pub(super) struct Arguments<'a> {
    pub(super) json: &'a Json,
    pub(super) parse: bool,
}

impl Serialize for Arguments<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match self.json.as_str().filter(|text| self.parse && text.trim_start().starts_with(['{', '['])) {
            Some(text) => match serde_json::from_str(text) {
                Ok(json) => WithoutBlobs(&json).serialize(out),
                Err(_) => out.serialize_str(&scrub_credentials(text)),
            },
            None => WithoutBlobs(self.json).serialize(out),
        }
    }
}

/// Any JSON, with each piece of inline data that can be recognised reduced to its type and size.
pub(crate) struct WithoutBlobs<'a>(pub(crate) &'a Json);

impl Serialize for WithoutBlobs<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            Json::String(text) => match blob_in(text) {
                Some(blob) => blob.serialize(out),
                None => out.serialize_str(text),
            },
            Json::Array(items) => out.collect_seq(items.iter().map(WithoutBlobs)),
            Json::Object(entries) => {
                out.collect_map(entries.iter().map(|(key, value)| (key, WithoutBlobs(value))))
            }
            scalar => scalar.serialize(out),
        }
    }
}

/// The inline data that a string is, if it is any.
pub(crate) fn blob_in(text: &str) -> Option<Part> {
    Part::from_data_uri(text).or_else(|| is_base64(text).then(|| Part::from_base64("", text)))
}

/// A kilobyte of mixed letters and digits without a space is not text.
fn is_base64(text: &str) -> bool {
    text.as_bytes().first_chunk::<1024>().is_some_and(|start| {
        let has = |class: fn(&u8) -> bool| start.iter().any(class);
        start.iter().all(|byte| byte.is_ascii_alphanumeric() || b"+/-_".contains(byte))
            && has(u8::is_ascii_uppercase)
            && has(u8::is_ascii_lowercase)
    })
}
