//! The worker's side: each trace to envelopes, its errors first.
//!
//! Every event is counted once. An error stands for its span's closing event and for the point events
//! that it is the first to carry, and a transaction for the other starts and ends. The rest are skipped.
//! In a trace that stays open, an error is sent ahead, and its transaction follows when the root closes.

use std::collections::HashSet;
use std::time::Duration;

use spanbus::internal::flat::Chunk;
use spanbus::{OwnedEvent, SpanId};
use spanbus_genai::keys::CHUNK_EVENT;
use spanbus_sink::internal::assembly::{Assembler, Traces};
use spanbus_sink::internal::delivery::Records;
use spanbus_sink::internal::stage::{Link, Stage};
use spanbus_sink::{Item, Trace, WholeSpan};

use crate::destination::{Address, Destination, Parcel};
use crate::failure::{self, Reported};
use crate::settings::Settings;
use crate::{event, log, transaction};

const REPORT_LOSSES_EVERY: Duration = Duration::from_secs(30);

pub(crate) struct SentryStage {
    address: Address,
    timeout: Duration,
    traces: Traces,
    sender: Sender,
    next_loss_report: Duration,
}

struct Sender {
    link: Link,
    settings: Settings,
    destination: Destination,
    reported: Reported,
    /// The spans whose closing events have gone with an error, and whose transactions have not.
    sent_as_errors: HashSet<SpanId>,
    logs: Vec<OwnedEvent>,
}

impl SentryStage {
    pub(crate) fn new(address: Address, timeout: Duration, settings: Settings, link: &Link) -> Self {
        let sender = Sender {
            link: link.clone(),
            settings,
            destination: Destination::new(&address, timeout, link),
            reported: Reported::default(),
            sent_as_errors: HashSet::new(),
            logs: Vec::new(),
        };
        Self { address, timeout, traces: Traces::new(link), sender, next_loss_report: REPORT_LOSSES_EVERY }
    }
}

impl Stage for SentryStage {
    fn take(&mut self, events: &Chunk, now: Duration) {
        let mut ready = Vec::new();
        self.traces.add(events, now, &mut ready);
        self.sender.send_traces(&ready);
    }

    fn tick(&mut self, now: Duration) {
        let mut ready = Vec::new();
        self.traces.tick(now, &mut ready, &mut |open| {
            self.sender.send_errors(open, &open.parents(), false);
        });
        self.sender.send_traces(&ready);
        self.sender.end_batch();
        if now >= self.next_loss_report {
            self.next_loss_report = now + REPORT_LOSSES_EVERY;
            self.sender.destination.report_losses(false);
        }
    }

    fn is_waiting(&self) -> bool {
        self.traces.is_waiting() || self.sender.destination.has_losses()
    }

    fn flush(&mut self, last: bool) -> bool {
        let mut ready = Vec::new();
        self.traces.release(last, &mut ready);
        self.sender.send_traces(&ready);
        self.sender.end_batch();
        self.sender.destination.report_losses(last);
        true
    }

    fn wants_unsampled_failures(&self) -> bool {
        true
    }

    fn after_fork(&mut self, link: &Link) {
        self.traces = Traces::new(link);
        let destination = Destination::new(&self.address, self.timeout, link);
        std::mem::forget(std::mem::replace(&mut self.sender.destination, destination));
        self.sender.link = link.clone();
        self.sender.sent_as_errors.clear();
        self.sender.logs.clear();
    }
}

impl Sender {
    fn send_traces(&mut self, traces: &[Trace]) {
        for trace in traces {
            let parents = trace.parents();
            let mut counted = self.send_errors(trace, &parents, true);
            for tree in transaction::trees(trace, &parents) {
                counted += self.send_transactions(&tree);
            }
            for span in trace.spans() {
                counted += u64::from(self.sent_as_errors.remove(&span.span_id()));
            }
            for event in trace.loose_events().iter().filter(|event| event.name() != CHUNK_EVENT) {
                self.add_log(event);
                counted += 1;
            }
            self.link.count(|counts| counts.skipped += trace.event_count().saturating_sub(counted));
        }
    }

    /// Returns how many point events the errors stand for, which is none until the part `is_final`.
    fn send_errors(&mut self, trace: &Trace, parents: &[Option<usize>], is_final: bool) -> u64 {
        let mut breadcrumbs = event::Breadcrumbs::new(trace, self.settings.client.options().max_breadcrumbs);
        let mut points_carried = 0;
        for failure in failure::find(trace, parents, &mut self.reported) {
            let (crumbs, first_carried) = breadcrumbs.before(failure.origin);
            let Some(error) = self.settings.prepare_error(event::of(&failure, crumbs)) else { continue };
            let own_points = if is_final { first_carried } else { 0 };
            // A log that was read twice can close a span twice.
            let own_end = u64::from(self.sent_as_errors.insert(failure.origin.span_id()));
            points_carried += own_points;
            self.destination.send(Parcel {
                envelope: error.into(),
                sampling_context: self.settings.sampling_context(failure.top.event()),
                kind: Records::Errors,
                records: 1,
                events: own_end + own_points,
            });
        }
        points_carried
    }

    /// Returns how many events were sent or dropped with them.
    fn send_transactions(&mut self, tree: &[&WholeSpan]) -> u64 {
        let top = tree[0].event();
        if !top.is_sampled() {
            return 0;
        }
        if !self.settings.keeps(top) {
            self.destination.note_sampled_out();
            return 0;
        }
        // A span in Sentry has no place for point events.
        let events_of = |span: &&WholeSpan| {
            let closing_has_gone = self.sent_as_errors.contains(&span.span_id());
            span.event_count() - span.point_events().len() as u64 - u64::from(closing_has_gone)
        };
        let events = tree.iter().map(events_of).sum();
        if self.destination.admits_transaction(events) {
            for part in transaction::split(tree) {
                self.destination.send(Parcel {
                    envelope: self.settings.prepare_transaction(part.transaction).into(),
                    sampling_context: self.settings.sampling_context(top),
                    kind: Records::Transactions,
                    records: 1,
                    events: part.covers.iter().map(events_of).sum(),
                });
            }
        }
        events
    }

    fn add_log(&mut self, event: &OwnedEvent) {
        self.logs.push(event.clone());
        if self.logs.len() == log::PER_ENVELOPE {
            self.send_logs();
        }
    }

    fn send_logs(&mut self) {
        let logs = std::mem::take(&mut self.logs);
        if !logs.is_empty() {
            self.destination.send(Parcel {
                envelope: log::envelope(&logs, &self.settings),
                sampling_context: Default::default(),
                kind: Records::Logs,
                records: logs.len() as u64,
                events: logs.len() as u64,
            });
        }
    }

    fn end_batch(&mut self) {
        self.send_logs();
        self.destination.end_batch();
    }
}
