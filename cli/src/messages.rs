//! A conversation, put back together from model calls that each carry its history.
//!
//! A call's input is matched, in order, against what has been said. What is left over is new, as is its output. So a
//! history that was trimmed adds nothing twice, and a user who says "yes" twice is heard twice.

use rustc_hash::{FxHashMap, FxHashSet};
use serde::Serialize;
use spanbus::OwnedEvent;
use spanbus_genai::{Contents, Invocation, Kind, Message, Part};

use crate::model::Trace;

/// A message as plain text.
#[derive(Clone, PartialEq, Eq, Hash, Serialize)]
pub(crate) struct Said {
    pub(crate) role: String,
    pub(crate) text: String,
}

impl Said {
    /// A model's reasoning is left out, as it often is from the history that a program sends back.
    fn new(role: &str, parts: &[Part]) -> Self {
        let mut lines = Vec::new();
        for part in parts {
            lines.push(match part {
                Part::Text(text) => text.trim().to_owned(),
                Part::ToolCall { name, arguments, .. } => format!("→ {name} {}", json_text(arguments)),
                Part::ToolResponse { response, .. } => json_text(response),
                Part::Blob { mime_type, size, .. } => {
                    format!("[{}, {size} bytes]", mime_type.as_deref().unwrap_or("data"))
                }
                Part::Uri { uri, .. } => format!("[{uri}]"),
                Part::Other { type_name, .. } => format!("[{type_name}]"),
                _ => continue,
            });
        }
        lines.retain(|line| !line.is_empty());
        Self { role: role.into(), text: lines.join("\n") }
    }

    fn of(message: &Message) -> Self {
        Self::new(&message.role, &message.parts)
    }

    pub(crate) fn is_instruction(&self) -> bool {
        matches!(self.role.as_str(), "system" | "developer")
    }
}

/// The same text for JSON and for a string that holds it.
fn json_text(json: &serde_json::Value) -> String {
    let Some(text) = json.as_str() else { return json.to_string() };
    serde_json::from_str::<serde_json::Value>(text)
        .map_or_else(|_| text.to_owned(), |inner| inner.to_string())
}

/// Of the `events` that describe a trace's spans, the calls to generative models: in order, and each request once.
pub(crate) fn calls<'a>(
    trace: &Trace,
    events: impl Iterator<Item = &'a OwnedEvent>,
) -> Vec<(&'a OwnedEvent, Contents)> {
    let spent = trace.spent_by_span();
    let mut calls = Vec::new();
    for event in events.filter(|event| Kind::of(event) == Some(Kind::Llm)) {
        let Some(place) = event.span_id().and_then(|id| trace.place_of(id)) else { continue };
        if event.outcome().is_none() || spent[place].calls > 0 {
            calls.extend(Invocation::read(event).map(|call| (event, call.content)));
        }
    }
    calls.sort_by_key(|(event, _)| event.timestamp().saturating_sub(event.duration().unwrap_or_default()));
    calls
}

/// All that a call gave the model, its system instructions first.
pub(crate) fn input(content: &Contents) -> Vec<Said> {
    let mut input = Vec::new();
    if !content.system_instructions.is_empty() {
        input.push(Said::new("system", &content.system_instructions));
    }
    input.extend(content.input_messages.iter().map(Said::of));
    input
}

#[derive(Default)]
pub(crate) struct Conversation {
    instructions: FxHashSet<Said>,
    /// The places, in order, at which each message was said.
    places: FxHashMap<Said, Vec<usize>>,
    length: usize,
    last_input: Vec<Said>,
}

impl Conversation {
    /// Adds the next model call, and gives the messages that are new in it.
    pub(crate) fn add(&mut self, content: &Contents) -> Vec<Said> {
        let mut input = input(content);
        // The same history and question again ask for another answer. With no history, a user may just repeat a word.
        let has_history = input.iter().filter(|said| !said.is_instruction()).count() > 1;
        if std::mem::replace(&mut self.last_input, input.clone()) == input && has_history {
            input.clear();
        }
        let (known_length, last) = (self.length, input.len().saturating_sub(1));
        let mut new = Vec::new();
        let mut next = 0;
        for (index, said) in input.into_iter().enumerate() {
            if said.is_instruction() {
                if self.instructions.insert(said.clone()) {
                    new.push(said);
                }
                continue;
            }
            // What a call is asked has been said before only if nothing has answered it, as in a retry.
            let from = if index == last { next.max(known_length.saturating_sub(1)) } else { next };
            let places = self.places.get(&said).map_or(&[][..], Vec::as_slice);
            match places.get(places.partition_point(|place| *place < from)) {
                Some(&place) if place < known_length => next = place + 1,
                _ => new.push(self.push(said)),
            }
        }
        for message in &content.output_messages {
            new.push(self.push(Said::of(message)));
        }
        new
    }

    fn push(&mut self, said: Said) -> Said {
        self.places.entry(said.clone()).or_default().push(self.length);
        self.length += 1;
        said
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A word in capitals is the model's.
    fn heard(calls: &[(&str, &str)]) -> String {
        let message = |word: &str| match word {
            "rules" => Message::system(word),
            _ if word == word.to_uppercase() => Message::assistant(word),
            _ => Message::user(word),
        };
        let mut conversation = Conversation::default();
        let mut words = Vec::new();
        for (input, output) in calls {
            let mut content = Contents::default();
            content.input_messages = input.split_whitespace().map(message).collect();
            content.output_messages = output.split_whitespace().map(message).collect();
            words.extend(conversation.add(&content).into_iter().map(|said| said.text));
        }
        words.join(" ")
    }

    #[test]
    fn each_message_is_heard_once_whatever_became_of_the_history() {
        let first = [("rules hi", "A"), ("rules hi A yes", "B")];
        for third in ["rules hi A yes B yes", "rules yes B yes", "B yes", "rules yes", "hi B yes"] {
            assert_eq!(heard(&[first[0], first[1], (third, "C")]), "rules hi A yes B yes C", "{third}");
        }
        assert_eq!(heard(&[first[0], first[1], ("summary B more", "C")]), "rules hi A yes B summary more C");
        assert_eq!(heard(&[first[0], first[1], (first[1].0, "C")]), "rules hi A yes B C");
        assert_eq!(heard(&[("hi", ""), ("hi", "A")]), "hi A");
        assert_eq!(heard(&[("hi A hi A hi", "A")]), "hi A hi A hi A");
    }
}
