//! The worker's side: failures to error events, point events to logs, and traces to transactions.
//!
//! It hears every trace, since whether a failure matters is told by the spans around it. Every event is counted once:
//! a log stands for its point event, and a transaction for its spans' starts and ends. Those of a trace that is not
//! sampled are skipped. An error event stands for none, and shows among the counts of records.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use spanbus::internal::flat::{Chunk, FlatEvent, FlatValue};
use spanbus::{OwnedEvent, TraceId};
use spanbus_genai::keys::CHUNK_EVENT;
use spanbus_sink::internal::assembly::{Assembled, Holding, OpenSpans, Parts};
use spanbus_sink::internal::delivery::Records;
use spanbus_sink::internal::stage::{Link, Stage};
use spanbus_sink::{Trace, WholeSpan};

use crate::destination::{Address, Destination, Parcel};
use crate::failures::{Alert, Failures, MAX_ANCESTORS};
use crate::settings::Settings;
use crate::span::CALLERS_SAMPLING_CONTEXT;
use crate::{event, log, transaction};

const REPORT_LOSSES_EVERY: Duration = Duration::from_secs(30);
const REMEMBERED_DECISIONS: usize = 1000;

pub(crate) struct SentryStage {
    address: Address,
    timeout: Duration,
    link: Link,
    settings: Settings,
    destination: Destination,
    open: OpenSpans,
    pending: Pending,
    next_loss_report: Duration,
}

/// What the assembled events have come to.
struct Pending {
    failures: Failures,
    parts: Parts,
    traces: Vec<Trace>,
    logs: Vec<Arc<OwnedEvent>>,
    skipped: u64,
    /// What callers have decided, for the parts of their traces that leave apart from the server's span.
    decisions: VecDeque<(TraceId, bool)>,
}

impl Pending {
    fn new(link: &Link) -> Self {
        Self {
            failures: Failures::default(),
            parts: Parts::new(link),
            traces: Vec::new(),
            logs: Vec::new(),
            skipped: 0,
            decisions: VecDeque::new(),
        }
    }

    fn add(&mut self, assembled: Assembled<'_>, now: Duration) {
        match &assembled {
            Assembled::Loose(point) if point.name() == CHUNK_EVENT.as_bytes() => return self.skipped += 1,
            Assembled::Loose(point) => {
                let point = Arc::new(FlatEvent::to_owned(*point));
                self.failures.point(&point, now);
                return if point.is_sampled() { self.logs.push(point) } else { self.skipped += 1 };
            }
            Assembled::Started(start) => {
                self.failures.started(*start, now);
                if !start.is_sampled() {
                    return;
                }
                if let Some(decision) = callers_decision(*start) {
                    self.decisions.push_front((start.trace_id(), decision));
                    self.decisions.truncate(REMEMBERED_DECISIONS);
                }
            }
            Assembled::Span(span) => {
                self.failures.closed(span, now);
                if !span.event.is_sampled() {
                    return self.skipped += span.event_count;
                }
            }
            Assembled::Forgotten((trace_id, _)) => self.failures.forgotten(*trace_id),
        }
        self.parts.add(assembled, now, &mut self.traces);
    }

    fn decision_on(&self, top: &OwnedEvent) -> Option<bool> {
        if top.parent_span_id().is_none() || top.has_remote_parent() {
            return top.payload().get(CALLERS_SAMPLING_CONTEXT)?.get("sampled")?.as_str()?.parse().ok();
        }
        self.decisions.iter().find(|(trace_id, _)| *trace_id == top.trace_id()).map(|(_, decision)| *decision)
    }
}

fn callers_decision(start: FlatEvent<'_>) -> Option<bool> {
    let context = start.has_remote_parent().then(|| start.payload().get(CALLERS_SAMPLING_CONTEXT))??;
    let FlatValue::Map(context) = context else { return None };
    context.get("sampled")?.as_str()?.parse().ok()
}

impl Stage for SentryStage {
    fn take(&mut self, events: &Chunk, now: Duration) {
        self.open.add(events, &mut |assembled| self.pending.add(assembled, now));
        self.send(false);
    }

    fn tick(&mut self, now: Duration) {
        self.open.tick(&mut |assembled| self.pending.add(assembled, now));
        self.pending.failures.tick(now);
        self.pending.parts.let_go_until(now, &mut self.pending.traces);
        self.send(true);
        if now >= self.next_loss_report {
            self.next_loss_report = now + REPORT_LOSSES_EVERY;
            self.destination.report_losses(false);
        }
    }

    fn is_waiting(&self) -> bool {
        self.pending.failures.is_waiting() || self.pending.parts.is_waiting() || self.destination.has_losses()
    }

    fn due_in(&self) -> Option<Duration> {
        self.open.due_in()
    }

    fn flush(&mut self, last: bool) -> bool {
        // Now, while their ancestors are open, and so cannot seem to have survived them.
        self.pending.failures.tick(Duration::MAX);
        self.send_errors();
        if last {
            self.open.finish(&mut |assembled| self.pending.add(assembled, Duration::ZERO));
        }
        // In a Worker, one request's flush would cut the others' open traces into an envelope for each span.
        if last || !spanbus_sink::internal::process::is_request_scoped() {
            self.pending.parts.let_go_until(Duration::MAX, &mut self.pending.traces);
        }
        self.send(true);
        self.destination.report_losses(last);
        true
    }

    fn ignores_sampling(&self) -> bool {
        true
    }

    fn after_fork(&mut self, link: &Link) {
        let destination = Destination::new(&self.address, self.timeout, link);
        std::mem::forget(std::mem::replace(&mut self.destination, destination));
        self.link = link.clone();
        self.open = OpenSpans::new(link, Holding::Starts);
        self.pending = Pending::new(link);
    }
}

impl SentryStage {
    pub(crate) fn new(address: Address, timeout: Duration, settings: Settings, link: &Link) -> Self {
        Self {
            destination: Destination::new(&address, timeout, link),
            address,
            timeout,
            link: link.clone(),
            settings,
            open: OpenSpans::new(link, Holding::Starts),
            pending: Pending::new(link),
            next_loss_report: REPORT_LOSSES_EVERY,
        }
    }

    /// Sends the errors and the whole traces. Logs wait to fill an envelope, unless this `ends_the_batch`.
    fn send(&mut self, ends_the_batch: bool) {
        self.send_errors();
        for trace in std::mem::take(&mut self.pending.traces) {
            for tree in transaction::trees(&trace, &trace.parents()) {
                self.send_transactions(&tree);
            }
        }
        let logs = &mut self.pending.logs;
        let ready = if ends_the_batch { logs.len() } else { logs.len() - logs.len() % log::PER_ENVELOPE };
        for batch in logs[..ready].chunks(log::PER_ENVELOPE) {
            self.destination.send(Parcel {
                envelope: log::envelope(batch, &self.settings),
                sampling_context: Default::default(),
                kind: Records::Logs,
                records: batch.len() as u64,
                events: batch.len() as u64,
            });
        }
        logs.drain(..ready);
        self.link.count(|counts| counts.skipped += std::mem::take(&mut self.pending.skipped));
        if ends_the_batch {
            self.destination.end_batch();
        }
    }

    fn send_errors(&mut self) {
        let mut so_far = None;
        for mut alert in std::mem::take(&mut self.pending.failures.alerts) {
            let Alert { failure, .. } = &mut alert;
            let trace_id = failure.origin.trace_id();
            while failure.ancestors.len() < MAX_ANCESTORS
                && let Some(start) = failure.under.and_then(|span_id| self.open.start_of((trace_id, span_id)))
            {
                let so_far = so_far.get_or_insert_with(|| self.link.recordings().so_far());
                failure.ancestors.push(Arc::new(so_far(start.to_owned())));
                failure.under = start.parent_span_id();
            }
            let error = event::of(&alert, self.settings.client.options().max_breadcrumbs);
            let Some(error) = self.settings.prepare_error(error) else { continue };
            let top = alert.failure.ancestors.last().unwrap_or(&alert.failure.origin);
            self.destination.send(Parcel {
                envelope: error.into(),
                sampling_context: self.settings.sampling_context(top),
                kind: Records::Errors,
                records: 1,
                events: 0,
            });
        }
    }

    fn send_transactions(&mut self, tree: &[&WholeSpan]) {
        let events_of = |spans: &[&WholeSpan]| spans.iter().map(|span| span.event_count()).sum::<u64>();
        let top = tree[0].event();
        if !self.settings.keeps(top, self.pending.decision_on(top)) {
            self.destination.note_sampled_out(tree.len() as u64);
            self.pending.skipped += events_of(tree);
        } else if self.destination.admits_transaction(tree.len() as u64, events_of(tree)) {
            for part in transaction::split(tree) {
                self.destination.send(Parcel {
                    envelope: transaction::envelope(self.settings.prepare_transaction(part.transaction)),
                    sampling_context: self.settings.sampling_context(top),
                    kind: Records::Transactions,
                    records: 1,
                    events: events_of(part.covers),
                });
            }
        }
    }
}
