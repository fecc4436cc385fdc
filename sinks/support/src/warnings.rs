//! Telling the operator of a sink's troubles without flooding the log.

use std::sync::Mutex;

use spanbus::{Diagnostic, ErrorInfo, SinkReport, diagnose};

use crate::{ExportError, lock};

const MAX_WARNINGS: usize = 10;
const MAX_CAUSE_BYTES: usize = 1000;

/// Gives each warning once, and only so many of them.
pub(crate) struct Warnings {
    pub(crate) sink: String,
    given: Mutex<Vec<String>>,
}

impl Warnings {
    pub(crate) fn new(sink: String) -> Self {
        Self { sink, given: Mutex::default() }
    }

    pub(crate) fn once(&self, message: &str) {
        let mut given = lock(&self.given);
        if given.len() < MAX_WARNINGS && !given.iter().any(|earlier| earlier == message) {
            given.push(message.to_owned());
            drop(given);
            diagnose(Diagnostic::warning(&self.sink, message));
        }
    }

    /// A cause may quote a URL or a header, so it is scrubbed like any other error.
    pub(crate) fn with_cause(&self, message: &str, cause: &str) {
        match ErrorInfo::new("", cause).message() {
            "" => self.once(message),
            cause => {
                self.once(&format!("{message}: {}", &cause[..cause.floor_char_boundary(MAX_CAUSE_BYTES)]))
            }
        }
    }

    /// The last word, if anything was not delivered.
    pub(crate) fn sum_up(&self, report: &SinkReport) {
        let SinkReport { delivered, dropped, failed, spooled, records, .. } = report;
        let has_lost_records = records.iter().any(|kind| kind.dropped + kind.failed > 0);
        let mut parts = Vec::new();
        if dropped + failed > 0 || has_lost_records {
            parts.push(format!(
                "shut down with {dropped} events dropped and {failed} failed; {delivered} were delivered"
            ));
        }
        if has_lost_records {
            parts.extend(records.iter().map(ToString::to_string));
        }
        if *spooled > 0 {
            parts.push(format!("{spooled} events wait in the spool for a later run"));
        }
        if !parts.is_empty() {
            diagnose(Diagnostic::warning(&self.sink, parts.join("; ")));
        }
    }
}

/// An error with its causes, which usually hold the part worth reading.
pub fn describe(error: &ExportError) -> String {
    let mut text = error.to_string();
    for cause in std::iter::successors(error.source(), |cause| cause.source()).take(8) {
        let cause = cause.to_string();
        if !text.ends_with(&cause) {
            text = format!("{text}: {cause}");
        }
    }
    text
}
