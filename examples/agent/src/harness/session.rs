//! Each user's history, kept in memory.

use std::collections::HashMap;
use std::sync::Mutex;

use spanbus::{payload, record, traced};
use spanbus_genai::{Message, Part};

use super::tools::Call;
use super::vocabulary;

#[derive(Clone)]
pub enum Entry {
    System(String),
    User(String),
    Assistant(String),
    Tool(Call, Result<String, String>),
}

impl Entry {
    pub fn message(&self) -> Message {
        match self {
            Self::System(text) => Message::system(text),
            Self::User(text) => Message::user(text),
            Self::Assistant(text) => Message::assistant(text),
            Self::Tool(call, _) => Message::new("tool", [Part::tool_response(call.name(), self.text())]),
        }
    }

    fn type_name(&self) -> &'static str {
        match self {
            Self::System(_) | Self::User(_) | Self::Assistant(_) => "message",
            Self::Tool(..) => "tool_result",
        }
    }

    pub fn text(&self) -> &str {
        match self {
            Self::System(text)
            | Self::User(text)
            | Self::Assistant(text)
            | Self::Tool(_, Ok(text) | Err(text)) => text,
        }
    }
}

pub struct Sessions(Mutex<HashMap<String, Vec<Entry>>>);

impl Sessions {
    /// Bo has been here before, and so has somewhere to go back to.
    pub fn with_past() -> Self {
        let exchange =
            |topic| [Entry::User(format!("Can you {topic} files?")), Entry::Assistant("Yes.".into())];
        Self(Mutex::new([("bo".to_owned(), ["list", "read", "search"].map(exchange).concat())].into()))
    }

    #[traced(name = vocabulary::SESSION_READ)]
    pub fn read(&self, session: &str) -> Vec<Entry> {
        let history = self.0.lock().expect("no holder panics").get(session).cloned().unwrap_or_default();
        record(payload! { "entries" => history.len() });
        history
    }

    #[traced(name = vocabulary::APPEND_ENTRY, fields("entryType" => entry.type_name(), "content" => entry.text()))]
    pub fn append(&self, session: &str, mut history: Vec<Entry>, entry: Entry) {
        history.push(entry);
        self.write(session, history);
    }

    #[traced(name = vocabulary::SESSION_WRITE, fields("entries" => history.len()))]
    fn write(&self, session: &str, history: Vec<Entry>) {
        self.0.lock().expect("no holder panics").insert(session.to_owned(), history);
    }
}
