//! A sink's counts, and telling the operator of losses without flooding the log.

use std::sync::Mutex;

use spanbus::{Diagnostic, ErrorInfo, SinkReport, diagnose};

use crate::lock;

/// Every event is counted as given, and later in exactly one other way.
#[derive(Default)]
pub(crate) struct Counts {
    pub(crate) given: u64,
    pub(crate) delivered: u64,
    pub(crate) dropped: u64,
    pub(crate) failed: u64,
    pub(crate) skipped: u64,
    /// In the exporter's hands right now.
    pub(crate) in_flight: u64,
}

impl Counts {
    fn pending(&self) -> u64 {
        self.given - self.delivered - self.dropped - self.failed - self.skipped
    }

    /// Settles all that is pending, when no one will wait for it any longer.
    pub(crate) fn write_off(&mut self) {
        self.failed += std::mem::take(&mut self.in_flight);
        self.dropped += self.pending();
    }

    pub(crate) fn report(&self, name: &str) -> SinkReport {
        let mut report = SinkReport::new(name);
        (report.delivered, report.dropped, report.failed) = (self.delivered, self.dropped, self.failed);
        (report.skipped, report.pending) = (self.skipped, self.pending());
        report
    }
}

/// Says each thing once, and only so many things.
pub(crate) struct Complaints {
    pub(crate) sink: String,
    said: Mutex<Vec<String>>,
}

impl Complaints {
    const MOST: usize = 10;

    pub(crate) fn new(sink: String) -> Self {
        Self { sink, said: Mutex::default() }
    }

    pub(crate) fn once(&self, message: &str) {
        let mut said = lock(&self.said);
        if said.len() < Self::MOST && !said.iter().any(|earlier| earlier == message) {
            said.push(message.to_owned());
            drop(said);
            diagnose(Diagnostic::warning(&self.sink, message));
        }
    }

    /// An exporter's error may quote a URL or a header, so it is scrubbed like any other.
    pub(crate) fn export_failed(&self, cause: &str) {
        match ErrorInfo::new("", cause).message() {
            "" => self.once("export failed"),
            cause => self.once(&format!("export failed: {}", &cause[..cause.floor_char_boundary(1000)])),
        }
    }

    pub(crate) fn sum_up(&self, report: &SinkReport) {
        if report.dropped + report.failed > 0 {
            let SinkReport { delivered, dropped, failed, .. } = report;
            let message = format!(
                "shut down with {dropped} events dropped and {failed} failed; {delivered} were delivered"
            );
            diagnose(Diagnostic::warning(&self.sink, message));
        }
    }
}
