//! One test span, and what became of it at a backend.

use std::sync::mpsc;
use std::time::Duration;

use spanbus::{Operation, OwnedEvent};

use super::findings::{Findings, Grade};
use crate::backends::warnings::Warnings;
use crate::backends::{Backend, advice, lost};

const SPAN_NAME: &str = "spanbus.doctor";

pub(super) struct Probe {
    events: Vec<OwnedEvent>,
}

impl Probe {
    /// Records a real span.
    pub(super) fn new() -> Self {
        let (sender, recorded) = mpsc::channel();
        let _subscription = spanbus::subscribe(move |event| {
            let _ = sender.send(event.to_owned());
        });
        Operation::new(SPAN_NAME).run(|| ());
        Self { events: recorded.try_iter().collect() }
    }

    /// Sends the span, shuts the backend down, and adds what happened to `findings`.
    pub(super) fn send(
        &self,
        backend: &Backend,
        timeout: Duration,
        warnings: &Warnings,
        findings: &mut Findings,
    ) {
        let label = &backend.label;
        if backend.is_turned_off() {
            findings.add(Grade::Problem, label, "it is turned off");
            findings.advise("Unset OTEL_SDK_DISABLED.");
            return;
        }
        for event in &self.events {
            backend.give(event);
        }
        let report = backend.shut_down(timeout);
        let mut heard = warnings.take();
        heard.retain(|warning| warning.source == backend.settings.kind);

        if lost(&report) > 0 {
            findings.add(Grade::Problem, label, "the test span was not delivered");
            let Some(first) = heard.first() else { return findings.advise(advice::NO_ANSWER) };
            findings.quote(&first.cause);
            let advice = advice::for_warning(first.kind, backend.settings.kind);
            findings.advise(
                advice.unwrap_or("Compare the backend's settings above with what its receiver asks for."),
            );
        } else if report.delivered == 0 {
            findings.add(Grade::Problem, label, "the test span was left out, since traces are not exported");
            findings.advise("Unset OTEL_TRACES_EXPORTER, or set it to otlp.");
        } else if let Some(event) = self.events.first() {
            let found_by = format!("look for {SPAN_NAME} in trace {}", event.trace_id());
            findings.add(Grade::Ok, label, format!("the test span was delivered; {found_by}"));
            if let Some(first) = heard.first() {
                findings.add(Grade::Warning, label, format!("an attempt failed: {}", first.cause));
            }
        }
    }
}
