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
    /// Whether this is a log's first line, given again at the end because the log had no event.
    pub(crate) stands_for_log: bool,
}

impl BadLine {
    pub(super) fn new(log: &str, error: &ReadError) -> Self {
        let line = error.line();
        let cause = match error.io_error() {
            Some(error) => format!("the rest cannot be read: {error}"),
            None => error.to_string().trim_start_matches(&format!("line {line}: ")).to_owned(),
        };
        Self {
            log: log.to_owned(),
            line,
            cause,
            other_output: error.other_output().map(String::from),
            stands_for_log: false,
        }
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
    /// How each log begins that had no event.
    wrong_files: Vec<String>,
}

impl BadLines {
    pub(crate) fn add(&mut self, bad: &BadLine) {
        if bad.stands_for_log {
            self.wrong_files.push(match &bad.other_output {
                Some(start) => format!("{}:{} begins `{start}`", bad.log, bad.line),
                None => bad.to_string(),
            });
            return;
        }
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
        let Some(look) = self.wrong_files.first().filter(|_| !has_events) else {
            self.summarize();
            return Ok(());
        };
        Err(Error::new(format!("found no spanbus event; a log is what the json backend writes, and {look}")))
    }

    /// Says on standard error how many there were, if any.
    pub(crate) fn summarize(&self) {
        for look in &self.wrong_files {
            terminal::note(format!("a log has no spanbus event: {look}"));
        }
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
