//! Telling the operator of a sink's troubles, without flooding the log and without falling silent.
//!
//! A warning's *kind* is the place in the code that gives it. In any minute, each kind gives a message
//! once, and only a few different ones. So a noisy kind hides no other, and a trouble that lasts or comes
//! back is told again.

use std::panic::Location;
use std::sync::Mutex;
use std::time::Duration;

use spanbus::__private::host_clock;
use spanbus::{Diagnostic, ErrorInfo, SinkReport, diagnose};

use crate::{ExportError, lock};

const WINDOW: Duration = Duration::from_secs(60);
const MAX_OF_A_KIND: usize = 5;
const MAX_CAUSE_BYTES: usize = 1000;

type Kind = &'static Location<'static>;

/// The warnings of the last [`WINDOW`].
#[derive(Default)]
struct Recent(Vec<Given>);

struct Given {
    kind: Kind,
    message: String,
    time: Duration,
}

impl Recent {
    /// Notes the warning, if it is one to give.
    fn admits(&mut self, kind: Kind, message: &str, now: Duration) -> bool {
        self.0.retain(|given| now.saturating_sub(given.time) < WINDOW);
        let is_repeat = self.0.iter().any(|given| given.message == message);
        if is_repeat || self.0.iter().filter(|given| given.kind == kind).count() == MAX_OF_A_KIND {
            return false;
        }
        self.0.push(Given { kind, message: message.to_owned(), time: now });
        true
    }
}

pub(crate) struct Warnings {
    pub(crate) sink: String,
    recent: Mutex<Recent>,
}

impl Warnings {
    pub(crate) fn new(sink: String) -> Self {
        Self { sink, recent: Mutex::default() }
    }

    #[track_caller]
    pub(crate) fn once(&self, message: &str) {
        let is_admitted = lock(&self.recent).admits(Location::caller(), message, host_clock::monotonic());
        if is_admitted {
            diagnose(Diagnostic::warning(&self.sink, message));
        }
    }

    /// A cause may quote a URL or a header, so it is scrubbed like any other error.
    #[track_caller]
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

#[test]
fn a_noisy_kind_hides_no_other_and_is_heard_again_after_the_window() {
    let noisy = Location::caller();
    let other = Location::caller();
    let mut recent = Recent::default();
    let given = (0..100).filter(|number| recent.admits(noisy, &format!("refused {number}"), Duration::ZERO));
    assert_eq!(given.count(), MAX_OF_A_KIND);
    assert!(recent.admits(other, "the disk is full", Duration::ZERO));
    assert!(!recent.admits(other, "the disk is full", WINDOW / 2));
    assert!(recent.admits(other, "the disk is full", WINDOW));
    assert!(recent.admits(noisy, "refused 100", WINDOW));
}
