//! Writing for a terminal. Whatever came from a log or a server passes through [`escape`] first.

use std::fmt;
use std::io::{self, Write};
use std::process::ExitCode;

use serde::Serialize;
use spanbus::internal::text::needs_escape;

use crate::Error;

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

/// One line of JSON, with the letters escaped that JSON allows as they are and a terminal acts on.
pub(crate) fn json_line(value: &impl Serialize) -> String {
    let json = serde_json::to_string(value).expect("every map here has text for keys");
    let mut escaped = String::with_capacity(json.len() + 1);
    for letter in json.chars() {
        if needs_escape(letter) {
            escaped += &format!("\\u{:04x}", u32::from(letter));
        } else {
            escaped.push(letter);
        }
    }
    escaped + "\n"
}

pub(crate) fn print(text: &str) -> Result<(), Error> {
    let mut out = io::stdout().lock();
    out.write_all(text.as_bytes()).and_then(|()| out.flush()).map_err(Error::writing)
}

/// Prints `text`, and gives the code to end with. That matters more than the text, so a closed pipe does not hide it.
pub(crate) fn print_verdict(text: &str, is_success: bool) -> Result<ExitCode, Error> {
    match print(text) {
        Ok(()) | Err(Error::OutputClosed) => {
            Ok(if is_success { ExitCode::SUCCESS } else { ExitCode::FAILURE })
        }
        Err(error) => Err(error),
    }
}

/// Prints one escaped line on standard error. Unlike `eprintln!`, it does not panic if that is closed.
pub(crate) fn note(message: impl fmt::Display) {
    let _ = writeln!(io::stderr(), "spanbus: {}", escape(&message.to_string()));
}

/// As in `1 span` and `2 spans`.
pub(crate) fn counted(count: u64, noun: &str) -> String {
    if count == 1 { format!("1 {noun}") } else { format!("{count} {noun}s") }
}
