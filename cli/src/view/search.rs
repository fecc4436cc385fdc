//! What a search looks at. `cli/viewer/src/data/search.js` has the same rule, for a saved page.

use serde::Deserialize;
use spanbus::{OwnedEvent, Value};

/// A trace is found if it holds every phrase, in any letter case, and a span of each name.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Terms {
    pub(super) phrases: Vec<String>,
    pub(super) names: Vec<String>,
}

/// An event's name, span id, error and values in lower case, one to a line. Keys are left out.
pub(super) fn searchable_text(event: &OwnedEvent) -> String {
    let mut text = String::new();
    add_line(&mut text, event.name());
    if let Some(span_id) = event.span_id() {
        add_line(&mut text, &span_id.to_string());
    }
    if let Some(error) = event.error() {
        for part in [error.name(), error.message()].into_iter().chain(error.causes()) {
            add_line(&mut text, part);
        }
    }
    for (_, value) in event.payload().iter().chain(event.context().iter()) {
        add_value(&mut text, value);
    }
    text.to_lowercase()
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
