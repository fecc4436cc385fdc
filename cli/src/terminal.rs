//! Writing for a terminal. Whatever came from a log or a server passes through [`escape`] first.

use std::fmt;
use std::io::{self, Write};

use spanbus::internal::text::needs_escape;

/// `text` on one line, with all that could move the cursor or reorder the line spelt out.
pub(crate) fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for letter in text.chars() {
        if needs_escape(letter) {
            escaped.extend(letter.escape_default());
        } else {
            escaped.push(letter);
        }
    }
    escaped
}

/// The same JSON, with the letters escaped that JSON allows as they are and a terminal acts on.
pub(crate) fn escape_json(json: &str) -> String {
    let mut escaped = String::with_capacity(json.len());
    for letter in json.chars() {
        if needs_escape(letter) {
            escaped += &format!("\\u{:04x}", u32::from(letter));
        } else {
            escaped.push(letter);
        }
    }
    escaped
}

/// Prints one escaped line on standard error. Unlike `eprintln!`, it does not panic if that is closed.
pub(crate) fn note(message: impl fmt::Display) {
    let _ = writeln!(io::stderr(), "spanbus: {}", escape(&message.to_string()));
}

/// As in `1 span` and `2 spans`.
pub(crate) fn counted(count: u64, noun: &str) -> String {
    if count == 1 { format!("1 {noun}") } else { format!("{count} {noun}s") }
}
