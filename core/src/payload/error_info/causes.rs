//! The messages of the errors behind an error, the nearest first.

use std::error::Error;
use std::fmt::{self, Display, Write};

use crate::ground::text::{format_prefix, prefix};

/// A chain of sources can be a loop.
const MAX_CAUSES: usize = 16;

/// Follows `source`, reading at most `room` bytes of all the causes together.
pub(super) fn of_sources(first: Option<&(dyn Error + 'static)>, mut room: usize) -> Vec<String> {
    let mut causes = Vec::new();
    let mut next = first;
    while let Some(cause) = next
        && causes.len() < MAX_CAUSES
    {
        let (text, was_cut) = format_prefix(&cause, room);
        // Only one that is long enough to be cut again later can be kept without its end.
        if was_cut && !causes.is_empty() {
            break;
        }
        room -= text.len();
        causes.push(text);
        next = cause.source();
    }
    causes
}

/// Reads the `{:#}` form, in which `anyhow` and `eyre` write `: ` and a cause for each after the message.
pub(super) fn in_alternate_form(error: &dyn Display, message: &str, room: usize) -> Vec<String> {
    let mut reader = Reader { message_left: message, causes: Vec::new(), room };
    // An error is the reader's own signal to stop.
    let _ = write!(reader, "{error:#}");
    reader.causes
}

/// A cause begins where `: ` is written as a piece of its own, which tells it from a colon in a message.
struct Reader<'a> {
    /// What the form has yet to repeat of the message.
    message_left: &'a str,
    causes: Vec<String>,
    room: usize,
}

impl Write for Reader<'_> {
    fn write_str(&mut self, piece: &str) -> fmt::Result {
        let piece = match self.message_left.strip_prefix(piece) {
            Some(left) => {
                self.message_left = left;
                return Ok(());
            }
            None => piece.strip_prefix(self.message_left).ok_or(fmt::Error)?,
        };
        self.message_left = "";
        let text = match piece.strip_prefix(": ") {
            Some(text) if self.causes.is_empty() || (text.is_empty() && self.causes.len() < MAX_CAUSES) => {
                self.causes.push(String::new());
                text
            }
            _ => piece,
        };
        let cause = self.causes.last_mut().ok_or(fmt::Error)?;
        cause.push_str(prefix(text, self.room));
        if text.len() <= self.room {
            self.room -= text.len();
            return Ok(());
        }
        // As above, a cause without its end may hold half a credential.
        if self.causes.len() > 1 {
            self.causes.pop();
        }
        Err(fmt::Error)
    }
}
