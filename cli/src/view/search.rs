//! What a search looks at. `cli/viewer/src/data/search.js` has the same rule, for a saved page.

use std::io::{BufRead, Read};

use rustc_hash::FxHashSet;
use serde::Deserialize;
use spanbus::{OwnedEvent, TraceId, Value};

use super::scratch::Scratch;
use crate::Error;

/// A trace is found if it holds every phrase, in any letter case, and a span of each name.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Terms {
    pub(super) phrases: Vec<String>,
    pub(super) names: Vec<String>,
}

/// What is searched of every event: its trace's id, its text's length, and its text in lower case.
pub(super) struct Texts(Scratch);

impl Texts {
    pub(super) fn new() -> Result<Self, Error> {
        Scratch::new().map(Self)
    }

    pub(super) fn add(&mut self, trace_id: TraceId, text: &str) -> Result<(), Error> {
        let text = text.to_lowercase();
        self.0.append(&trace_id.get().to_le_bytes())?;
        self.0.append(&(text.len() as u64).to_le_bytes())?;
        self.0.append(text.as_bytes()).map(drop)
    }

    /// For each of `phrases`, which are in lower case, the numbers of the trace ids that have it.
    pub(super) fn find(&self, phrases: &[String]) -> Result<Vec<FxHashSet<u128>>, Error> {
        let mut found = vec![FxHashSet::default(); phrases.len()];
        self.0.scan(|mut input| {
            let (mut id, mut length, mut text) = ([0; 16], [0; 8], String::new());
            while !phrases.is_empty() && !input.fill_buf()?.is_empty() {
                input.read_exact(&mut id)?;
                input.read_exact(&mut length)?;
                text.clear();
                input.by_ref().take(u64::from_le_bytes(length)).read_to_string(&mut text)?;
                for (phrase, traces) in phrases.iter().zip(&mut found) {
                    if text.contains(phrase) {
                        traces.insert(u128::from_le_bytes(id));
                    }
                }
            }
            Ok(())
        })?;
        Ok(found)
    }
}

/// Adds an event's name, span id, error and values, one to a line. Keys are left out.
pub(super) fn add_event(text: &mut String, event: &OwnedEvent) {
    add_line(text, event.name());
    if let Some(span_id) = event.span_id() {
        add_line(text, &span_id.to_string());
    }
    if let Some(error) = event.error() {
        for part in [error.name(), error.message()].into_iter().chain(error.causes()) {
            add_line(text, part);
        }
    }
    for (_, value) in event.payload().iter().chain(event.context().iter()) {
        add_value(text, value);
    }
}

fn add_value(text: &mut String, value: &Value) {
    match value {
        Value::Null | Value::Withheld(_) => {}
        Value::Text(line) => add_line(text, line),
        Value::List(items) => {
            for item in items {
                add_value(text, item);
            }
        }
        Value::Map(fields) => {
            for (_, item) in fields.iter() {
                add_value(text, item);
            }
        }
        scalar => add_line(text, &scalar.to_string()),
    }
}

fn add_line(text: &mut String, line: &str) {
    text.push_str(line);
    text.push('\n');
}
