//! Telling the operator of a sink's troubles, without flooding the log and without falling silent.
//!
//! In any minute, each *topic* gives a message once, and only a few different ones. A topic is a kind of
//! warning from one place in the code. So a noisy topic hides no other, and a trouble that lasts or comes back
//! is told again.

use std::panic::Location;
use std::sync::Mutex;
use std::time::Duration;

use spanbus::internal::clock;
use spanbus::internal::text::prefix;
use spanbus::{Diagnostic, DiagnosticKind, ErrorInfo, SinkReport, diagnose};

use crate::cause::Cause;
use crate::lock;

const WINDOW: Duration = Duration::from_secs(60);
const MAX_OF_A_TOPIC: usize = 5;
const MAX_CAUSE_BYTES: usize = 1000;

type Topic = (DiagnosticKind, &'static Location<'static>);

/// The warnings of the last [`WINDOW`].
#[derive(Default)]
struct Recent(Vec<Given>);

struct Given {
    topic: Topic,
    message: String,
    time: Duration,
}

impl Recent {
    /// Notes the warning, if it is one to give.
    fn admits(&mut self, topic: Topic, message: &str, now: Duration) -> bool {
        self.0.retain(|given| now.saturating_sub(given.time) < WINDOW);
        let is_repeat = self.0.iter().any(|given| given.message == message);
        if is_repeat || self.0.iter().filter(|given| given.topic == topic).count() == MAX_OF_A_TOPIC {
            return false;
        }
        self.0.push(Given { topic, message: message.to_owned(), time: now });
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
    pub(crate) fn give(&self, kind: DiagnosticKind, message: &str) {
        self.admit(Diagnostic::warning(&self.sink, message).with_kind(kind));
    }

    /// A cause may quote a URL or a header, so it is scrubbed like any other error.
    #[track_caller]
    pub(crate) fn with_cause(&self, message: &str, cause: &Cause) {
        let warning = Diagnostic::warning(&self.sink, message).with_kind(cause.kind);
        self.admit(match ErrorInfo::new("", &cause.text).message() {
            "" => warning,
            text => warning.with_cause(prefix(text, MAX_CAUSE_BYTES)),
        });
    }

    #[track_caller]
    fn admit(&self, warning: Diagnostic) {
        let topic = (warning.kind(), Location::caller());
        let is_admitted = lock(&self.recent).admits(topic, warning.message(), clock::monotonic());
        if is_admitted {
            diagnose(warning);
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
            diagnose(Diagnostic::warning(&self.sink, parts.join("; ")).with_kind(DiagnosticKind::Summary));
        }
    }
}

#[test]
fn a_noisy_topic_hides_no_other_and_is_heard_again_after_the_window() {
    let noisy = (DiagnosticKind::Other, Location::caller());
    let other = (DiagnosticKind::Other, Location::caller());
    let mut recent = Recent::default();
    let given = (0..100).filter(|number| recent.admits(noisy, &format!("refused {number}"), Duration::ZERO));
    assert_eq!(given.count(), MAX_OF_A_TOPIC);
    assert!(recent.admits(other, "the disk is full", Duration::ZERO));
    assert!(!recent.admits(other, "the disk is full", WINDOW / 2));
    assert!(recent.admits(other, "the disk is full", WINDOW));
    assert!(recent.admits(noisy, "refused 100", WINDOW));
}
