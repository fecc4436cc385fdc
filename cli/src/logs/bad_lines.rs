//! Lines that are no events. A damaged event is named by its place, and the program's own output is only counted.

use std::fmt;

use spanbus_json::ReadError;

use crate::{Error, terminal};

/// How many bad lines are named. The rest are only counted.
const MAX_NAMED: u64 = 20;

/// A torn or foreign line, or the place where a log could not be read any further.
#[derive(Clone, Debug)]
pub(crate) struct BadLine {
    /// The log's path as the user gave it.
    pub(crate) log: String,
    /// From 1.
    pub(crate) line: u64,
    pub(crate) cause: String,
    /// How it begins, if it does not even look like an event.
    pub(crate) other_output: Option<String>,
}

impl BadLine {
    pub(super) fn new(log: &str, error: &ReadError) -> Self {
        let line = error.line();
        let cause = match error.io_error() {
            Some(error) => format!("the rest cannot be read: {error}"),
            None => error.to_string().trim_start_matches(&format!("line {line}: ")).to_owned(),
        };
        Self { log: log.to_owned(), line, cause, other_output: error.other_output().map(String::from) }
    }
}

impl fmt::Display for BadLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}: {}", self.log, self.line, self.cause)
    }
}

/// Counts bad lines, and names the first damaged ones on standard error as they come.
#[derive(Debug, Default)]
pub(crate) struct BadLines {
    damaged: u64,
    other_output: u64,
    first: Option<BadLine>,
}

impl BadLines {
    pub(crate) fn add(&mut self, bad: &BadLine) {
        self.first.get_or_insert_with(|| bad.clone());
        if bad.other_output.is_some() {
            self.other_output += 1;
            return;
        }
        self.damaged += 1;
        if self.damaged <= MAX_NAMED {
            terminal::note(bad);
        }
    }

    pub(crate) fn damaged(&self) -> u64 {
        self.damaged
    }

    pub(crate) fn count(&self) -> u64 {
        self.damaged + self.other_output
    }

    /// Sums up a log that was read to its end. Bad lines among events are no failure, but a file that
    /// has nothing else is the wrong file.
    pub(crate) fn conclude(&self, has_events: bool) -> Result<(), Error> {
        let Some(first) = self.first.as_ref().filter(|_| !has_events) else {
            self.summarize();
            return Ok(());
        };
        let look = match &first.other_output {
            Some(start) => format!("{}:{} begins `{start}`", first.log, first.line),
            None => first.to_string(),
        };
        Err(Error::new(format!("found no spanbus event; a log is what the json backend writes, and {look}")))
    }

    /// Says on standard error how many there were, if any.
    pub(crate) fn summarize(&self) {
        let mut parts = Vec::new();
        if self.other_output > 0 {
            parts.push(format!("{} of other output", terminal::counted(self.other_output, "line")));
        }
        if self.damaged > 0 {
            parts.push(terminal::counted(self.damaged, "bad line"));
        }
        if !parts.is_empty() {
            let named = if self.damaged > MAX_NAMED {
                format!(", and named the first {MAX_NAMED}")
            } else {
                String::new()
            };
            terminal::note(format!("passed over {}{named}", parts.join(" and ")));
        }
    }
}
