//! Messages and their parts, tools and documents, in no provider's own shape.

use serde_json::Value as Json;
use spanbus::Text;

use super::cut::whole_length;
use crate::wire::{setters, text};

/// A message to or from a model.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Message {
    /// `system`, `user`, `assistant`, `tool`, or a provider's own.
    pub role: Text,
    /// What it holds.
    pub parts: Vec<Part>,
    /// On an output: `stop`, `length`, `content_filter`, `tool_call`, `error`, or a provider's own.
    pub finish_reason: Option<Text>,
}

/// A piece of a [`Message`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Part {
    /// Text.
    Text(String),
    /// The model's thinking.
    Reasoning(String),
    /// The model asks for a tool. Made by [`Part::tool_call`].
    #[non_exhaustive]
    ToolCall {
        /// The id that the response will have.
        id: Option<Text>,
        /// The tool's name.
        name: Text,
        /// JSON, or a string that holds some.
        arguments: Json,
    },
    /// A tool answers. Made by [`Part::tool_response`].
    #[non_exhaustive]
    ToolResponse {
        /// The call's id.
        id: Option<Text>,
        /// What the tool gave.
        response: Json,
    },
    /// Inline data, of which only the type and size are ever kept. Made by [`Part::blob`].
    #[non_exhaustive]
    Blob {
        /// Such as `image/png`.
        mime_type: Option<Text>,
        /// In bytes.
        size: u64,
    },
    /// Data kept elsewhere. Made by [`Part::uri`].
    #[non_exhaustive]
    Uri {
        /// Such as `image/png`, or just `image`.
        mime_type: Option<Text>,
        /// Where it is.
        uri: String,
    },
    /// Anything else. Made by [`Part::other`].
    #[non_exhaustive]
    Other {
        /// The provider's name for it.
        type_name: Text,
        /// What it holds.
        data: Json,
    },
}

/// A tool that a model may ask for.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ToolDefinition {
    /// `function`, or a provider's name for a tool of its own.
    pub type_name: Text,
    /// The tool's name.
    pub name: Text,
    /// What it is for.
    pub description: Option<Text>,
    /// The JSON Schema of its arguments.
    pub parameters: Option<Json>,
}

/// A document that a retrieval found.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Document {
    /// Its id.
    pub id: Text,
    /// How well it matches, if the search says.
    pub score: Option<f64>,
    /// Its text.
    pub content: Option<String>,
}

impl Message {
    /// A message of any role and parts.
    pub fn new(role: impl AsRef<str>, parts: impl IntoIterator<Item = Part>) -> Self {
        Self { role: Text::new(role.as_ref()), parts: parts.into_iter().collect(), finish_reason: None }
    }

    /// A system message of plain text.
    pub fn system(text: impl Into<String>) -> Self {
        Self::new("system", [Part::Text(text.into())])
    }

    /// A user's message of plain text.
    pub fn user(text: impl Into<String>) -> Self {
        Self::new("user", [Part::Text(text.into())])
    }

    /// A model's message of plain text.
    pub fn assistant(text: impl Into<String>) -> Self {
        Self::new("assistant", [Part::Text(text.into())])
    }

    setters! {
        /// Sets why the model stopped.
        finish_reason(str) => finish_reason;
    }

    /// Its text parts, one to a line.
    pub fn text(&self) -> String {
        self.parts.iter().filter_map(Part::as_text).collect::<Vec<_>>().join("\n")
    }
}

impl Part {
    /// A request for a tool. An empty `id` is none.
    pub fn tool_call(id: impl AsRef<str>, name: impl AsRef<str>, arguments: impl Into<Json>) -> Self {
        Self::ToolCall { id: text(id.as_ref()), name: Text::new(name.as_ref()), arguments: arguments.into() }
    }

    /// A tool's answer to the call with this `id`.
    pub fn tool_response(id: impl AsRef<str>, response: impl Into<Json>) -> Self {
        Self::ToolResponse { id: text(id.as_ref()), response: response.into() }
    }

    /// Stands for `size` bytes of inline data.
    pub fn blob(mime_type: impl AsRef<str>, size: usize) -> Self {
        Self::Blob { mime_type: text(mime_type.as_ref()), size: size as u64 }
    }

    /// Data at `uri`. A `data:` URI holds the data itself, and so becomes a blob.
    pub fn uri(mime_type: impl AsRef<str>, uri: impl AsRef<str>) -> Self {
        let uri = uri.as_ref();
        Self::from_data_uri(uri)
            .unwrap_or_else(|| Self::Uri { mime_type: text(mime_type.as_ref()), uri: uri.to_owned() })
    }

    /// A part of a type that has no variant.
    pub fn other(type_name: impl AsRef<str>, data: impl Into<Json>) -> Self {
        Self::Other { type_name: Text::new(type_name.as_ref()), data: data.into() }
    }

    /// The text, if this is a text part.
    pub fn as_text(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    pub(crate) fn from_base64(mime_type: &str, encoded: &str) -> Self {
        Self::blob(mime_type, whole_length(encoded.trim_end_matches('=')).saturating_mul(3) / 4)
    }

    pub(crate) fn from_data_uri(uri: &str) -> Option<Self> {
        const MAX_HEADER_BYTES: usize = 200;
        let (scheme, rest) = uri.split_at_checked("data:".len())?;
        if !scheme.eq_ignore_ascii_case("data:") {
            return None;
        }
        let comma = rest.bytes().take(MAX_HEADER_BYTES).position(|byte| byte == b',')?;
        let header = &rest[..comma];
        let data = &rest[comma + 1..];
        // Prose may begin with `data:` too.
        if header.contains(' ') {
            return None;
        }
        let mime_type = header.split(';').next().unwrap_or_default();
        if header.ends_with(";base64") {
            let letters = whole_length(uri.trim_end_matches('=')).saturating_sub(uri.len() - data.len());
            return Some(Self::blob(mime_type, letters.saturating_mul(3) / 4));
        }
        mime_type.contains('/').then(|| Self::blob(mime_type, data.len()))
    }
}

impl ToolDefinition {
    /// A function of this name.
    pub fn function(name: impl AsRef<str>) -> Self {
        Self {
            type_name: "function".into(),
            name: Text::new(name.as_ref()),
            description: None,
            parameters: None,
        }
    }

    setters! {
        /// Sets what it is for.
        description(str) => description;
        /// Sets the JSON Schema of its arguments.
        parameters(Json) => parameters;
    }
}

impl Document {
    /// The document with this id, and how well it matches.
    pub fn new(id: impl AsRef<str>, score: f64) -> Self {
        Self {
            id: Text::new(id.as_ref()),
            score: Some(score).filter(|score| score.is_finite()),
            content: None,
        }
    }

    /// Sets its text.
    #[must_use]
    pub fn content(self, content: impl Into<String>) -> Self {
        Self { content: Some(content.into()), ..self }
    }
}
