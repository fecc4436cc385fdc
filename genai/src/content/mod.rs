//! What goes into an operation and comes out of it.
//!
//! What a caller gives ([`given`]) is [copied](copy) into [`Contents`], as the types of [`message`].
//! [`mod@write`] turns those into the conventions' JSON, and [`read`] turns that back.

pub(crate) mod copy;
pub(crate) mod cut;
pub(crate) mod given;
pub(crate) mod message;
mod read;
pub(crate) mod write;

use serde::Serialize;
use serde_json::Value as Json;
use spanbus::{Key, Payload, Value};

use self::given::Data;
use self::message::{Document, Message, Part, ToolDefinition};
use self::write::{Arguments, Output, WithoutBlobs};
use crate::capturing::Capturing;
use crate::{Kind, keys};

/// An operation's content. Unless it is captured, events get only each field's type and length.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Contents {
    /// Instructions given apart from the messages.
    pub system_instructions: Vec<Part>,
    /// The tools on offer.
    pub tool_definitions: Vec<ToolDefinition>,
    /// The input of anything but a tool or retrieval.
    pub input_messages: Vec<Message>,
    /// The output of anything but a tool or retrieval: one message per choice.
    pub output_messages: Vec<Message>,
    /// A tool's input.
    pub arguments: Option<Json>,
    /// A tool's output.
    pub result: Option<Json>,
    /// A retrieval's input.
    pub query: Option<String>,
    /// A retrieval's output.
    pub documents: Vec<Document>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Side {
    Input,
    Output,
}

impl Side {
    pub(crate) fn key(self, kind: Kind) -> Key {
        match (self, kind) {
            (Self::Input, Kind::Tool) => keys::TOOL_ARGUMENTS,
            (Self::Output, Kind::Tool) => keys::TOOL_RESULT,
            (Self::Input, Kind::Retrieval) => keys::QUERY,
            (Self::Output, Kind::Retrieval) => keys::DOCUMENTS,
            (Self::Input, _) => keys::INPUT_MESSAGES,
            (Self::Output, _) => keys::OUTPUT_MESSAGES,
        }
    }
}

impl Contents {
    /// The input as plain text: the messages' text, the query or the arguments.
    pub fn input_text(&self) -> Option<String> {
        joined(
            self.input_messages
                .iter()
                .map(Message::text)
                .chain(self.query.clone())
                .chain(self.arguments.iter().map(json_text)),
        )
    }

    /// The output as plain text: the messages' text, the documents' or the result.
    pub fn output_text(&self) -> Option<String> {
        let documents = self.documents.iter().filter_map(|document| document.content.clone());
        joined(
            self.output_messages
                .iter()
                .map(Message::text)
                .chain(documents)
                .chain(self.result.iter().map(json_text)),
        )
    }

    /// About how many bytes it holds.
    pub fn approximate_size(&self) -> usize {
        let messages = self.input_messages.iter().chain(&self.output_messages);
        let parts = messages.flat_map(|message| &message.parts).chain(&self.system_instructions);
        let documents = self.documents.iter().filter_map(|document| document.content.as_ref());
        let texts = documents.chain(&self.query);
        let schemas = self.tool_definitions.iter().filter_map(|tool| tool.parameters.as_ref());
        let json = schemas.chain(&self.arguments).chain(&self.result);
        let sizes = parts.map(part_size).chain(texts.map(String::len)).chain(json.map(json_size));
        // Even an empty piece takes room.
        sizes.map(|bytes| bytes + size_of::<Part>()).sum()
    }

    /// Content that has only `data`, in the field where an operation of this kind keeps it.
    pub(crate) fn of(data: Data, side: Side, kind: Kind) -> Self {
        let mut content = Self::default();
        match (side, kind) {
            (Side::Input, Kind::Tool) => content.arguments = Some(data.into_json()),
            (Side::Output, Kind::Tool) => content.result = Some(data.into_json()),
            (Side::Input, Kind::Retrieval) => content.query = Some(given::opaque_text(&data.into_json())),
            (Side::Output, Kind::Retrieval) => content.documents = data.into_documents(),
            (Side::Input, _) => content.input_messages = data.into_messages("user"),
            (Side::Output, _) => content.output_messages = data.into_messages("assistant"),
        }
        content
    }

    /// Takes each field that `newer` has.
    pub(crate) fn overlay(&mut self, newer: Self) {
        fn take_list<T>(own: &mut Vec<T>, newer: Vec<T>) {
            if !newer.is_empty() {
                *own = newer;
            }
        }
        take_list(&mut self.system_instructions, newer.system_instructions);
        take_list(&mut self.tool_definitions, newer.tool_definitions);
        take_list(&mut self.input_messages, newer.input_messages);
        take_list(&mut self.output_messages, newer.output_messages);
        take_list(&mut self.documents, newer.documents);
        self.arguments = newer.arguments.or(self.arguments.take());
        self.result = newer.result.or(self.result.take());
        self.query = newer.query.or(self.query.take());
    }

    /// Takes what goes into a model call.
    #[cfg(feature = "exchange")]
    pub(crate) fn take_prompt(&mut self) -> Self {
        Self {
            system_instructions: std::mem::take(&mut self.system_instructions),
            tool_definitions: std::mem::take(&mut self.tool_definitions),
            input_messages: std::mem::take(&mut self.input_messages),
            ..Self::default()
        }
    }

    /// Writes the fields that it has.
    #[inline]
    pub(crate) fn write(&self, capturing: Capturing, payload: &mut Payload) {
        fn put(key: Key, value: Option<impl Serialize>, capturing: Capturing, payload: &mut Payload) {
            if let Some(value) = value {
                payload.insert(key, &capturing.mark(value));
            }
        }
        fn non_empty<T>(list: &[T]) -> Option<&[T]> {
            (!list.is_empty()).then_some(list)
        }
        let arguments = self.arguments.as_ref().map(|json| Arguments { json, parse: capturing.is_on() });
        put(keys::SYSTEM_INSTRUCTIONS, non_empty(&self.system_instructions), capturing, payload);
        put(keys::TOOL_DEFINITIONS, non_empty(&self.tool_definitions), capturing, payload);
        put(keys::INPUT_MESSAGES, non_empty(&self.input_messages), capturing, payload);
        put(keys::OUTPUT_MESSAGES, non_empty(&self.output_messages).map(Output), capturing, payload);
        put(keys::TOOL_ARGUMENTS, arguments, capturing, payload);
        put(keys::TOOL_RESULT, self.result.as_ref().map(WithoutBlobs), capturing, payload);
        put(keys::QUERY, self.query.as_ref(), capturing, payload);
        put(keys::DOCUMENTS, non_empty(&self.documents), capturing, payload);
    }

    #[inline]
    pub(crate) fn write_finish_reasons(&self, payload: &mut Payload) {
        write_finish_reasons(&self.output_messages, payload);
    }

    /// Reads one field if it was captured, and says whether its key is one of ours.
    pub(crate) fn read(&mut self, key: &str, value: &Value) -> bool {
        let is = |known: Key| key == known.as_str();
        match key {
            _ if is(keys::SYSTEM_INSTRUCTIONS) => self.system_instructions = read::list(value, read::part),
            _ if is(keys::TOOL_DEFINITIONS) => self.tool_definitions = read::list(value, read::tool),
            _ if is(keys::INPUT_MESSAGES) => self.input_messages = read::list(value, read::message),
            _ if is(keys::OUTPUT_MESSAGES) => self.output_messages = read::list(value, read::message),
            _ if is(keys::TOOL_ARGUMENTS) => self.arguments = read::json(value),
            _ if is(keys::TOOL_RESULT) => self.result = read::json(value),
            _ if is(keys::QUERY) => self.query = value.as_str().map(str::to_owned),
            _ if is(keys::DOCUMENTS) => self.documents = read::list(value, read::document),
            _ => return false,
        }
        true
    }
}

/// Finish reasons are not content, so they are emitted whether or not the messages are.
#[inline]
pub(crate) fn write_finish_reasons(messages: &[Message], payload: &mut Payload) {
    if messages.is_empty() {
        return;
    }
    let reasons: Vec<_> = messages.iter().filter_map(|message| message.finish_reason.as_ref()).collect();
    if !reasons.is_empty() {
        payload.insert(keys::FINISH_REASONS, &reasons);
    }
}

pub(crate) fn part_size(part: &Part) -> usize {
    match part {
        Part::Text(text) | Part::Reasoning(text) | Part::Uri { uri: text, .. } => text.len(),
        Part::ToolCall { arguments: json, .. }
        | Part::ToolResponse { response: json, .. }
        | Part::Other { data: json, .. } => json_size(json),
        Part::Blob { .. } => 0,
    }
}

pub(crate) fn json_size(json: &Json) -> usize {
    let mut left = vec![json];
    let mut bytes = 0;
    while let Some(json) = left.pop() {
        bytes += size_of::<Json>();
        match json {
            Json::String(text) => bytes += text.len(),
            Json::Array(items) => left.extend(items),
            Json::Object(entries) => left.extend(entries.values()),
            _ => {}
        }
    }
    bytes
}

fn joined(texts: impl Iterator<Item = String>) -> Option<String> {
    let texts: Vec<_> = texts.filter(|text| !text.is_empty()).collect();
    if texts.is_empty() { None } else { Some(texts.join("\n")) }
}

/// A string as it is, and anything else as JSON.
pub(crate) fn json_text(json: &Json) -> String {
    json.as_str().map_or_else(|| json.to_string(), str::to_owned)
}
