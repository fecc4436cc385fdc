//! Lines that are no events: where they are, and how many.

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
}

impl BadLine {
    pub(super) fn new(log: &str, error: &ReadError) -> Self {
        let line = error.line();
        let cause = match error.io_error() {
            Some(error) => format!("the rest cannot be read: {error}"),
            None => error.to_string().trim_start_matches(&format!("line {line}: ")).to_owned(),
        };
        Self { log: log.to_owned(), line, cause }
    }
}

impl fmt::Display for BadLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}: {}", self.log, self.line, self.cause)
    }
}

/// Counts bad lines, and names the first of them on standard error as they come.
#[derive(Debug, Default)]
pub(crate) struct BadLines {
    count: u64,
}

impl BadLines {
    pub(crate) fn add(&mut self, bad: &BadLine) {
        self.count += 1;
        if self.count <= MAX_NAMED {
            terminal::note(bad);
        }
    }

    pub(crate) fn count(&self) -> u64 {
        self.count
    }

    /// Sums up a log that was read to its end. Bad lines among events are no failure, but a file that
    /// has nothing else is the wrong file.
    pub(crate) fn conclude(&self, has_events: bool) -> Result<(), Error> {
        self.summarize();
        if self.count > 0 && !has_events {
            return Err(Error::new("found no spanbus event; a log is what the json backend writes"));
        }
        Ok(())
    }

    /// Says on standard error how many there were, if any.
    pub(crate) fn summarize(&self) {
        match self.count {
            0 => {}
            1 => terminal::note("passed over 1 bad line"),
            count @ ..=MAX_NAMED => terminal::note(format!("passed over {count} bad lines")),
            count => {
                terminal::note(format!("passed over {count} bad lines, and named the first {MAX_NAMED}"))
            }
        }
    }
}
