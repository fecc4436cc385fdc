//! Which failures someone on call should see. A span fails when its work does; this is the second question.
//!
//! | The failure | Sentry gets |
//! |---|---|
//! | reached a root, or caused a failure that did | one error, where it began |
//! | was made good by a later attempt, or is marked as expected | nothing |
//! | was survived by its parent | a warning |
//! | was overshadowed by its parent's own | a breadcrumb on that one |
//! | is under a parent that stays open | an error, within seconds |
//!
//! [`trace`] has these rules, for a [`fault`] and an [`attempt`]. This file follows the open traces, and keeps their
//! breadcrumbs.

mod attempt;
mod fault;
mod trace;

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use spanbus::internal::flat::FlatEvent;
use spanbus::{EventType, OwnedEvent, TraceId};
use spanbus_sink::internal::assembly::FlatSpan;
use spanbus_sink::user_id;

use self::attempt::Attempt;
pub(crate) use self::fault::Fault;
use self::fault::is_expected;
use self::trace::TraceFailures;
pub(crate) use self::trace::{Failure, MAX_ANCESTORS};

/// Past this many, a trace's oldest failure is sent as it stands.
const MAX_WAITING: usize = 256;
/// The same for all traces, of those that have a failure.
const MAX_FAILING_TRACES: usize = 4096;
/// How long after a root has failed a line in another trace can tell of that, and of how many roots.
const ECHO_TIME: Duration = Duration::from_secs(1);
const MAX_FAILED_ROOTS: usize = 32;
const MAX_BREADCRUMBS: usize = 100;
/// A trace keeps more than an error takes, since they may be other users'.
const MAX_KEPT_BREADCRUMBS: usize = 1000;
const MAX_BREADCRUMB_BYTES: usize = 32 << 20;

/// A failure to send now.
pub(crate) struct Alert {
    pub(crate) failure: Failure,
    /// Oldest first.
    pub(crate) breadcrumbs: Vec<Arc<OwnedEvent>>,
}

#[derive(Default)]
struct OpenTrace {
    open_spans: usize,
    failures: TraceFailures,
    /// Point events, and the closing events of failed spans.
    breadcrumbs: VecDeque<Arc<OwnedEvent>>,
}

#[derive(Default)]
pub(crate) struct Failures {
    traces: HashMap<TraceId, OpenTrace>,
    /// The traces that may have a failure to send.
    failing: HashSet<TraceId>,
    /// The latest first, each with its time. Whoever ran a root often logs its error, outside its trace.
    failed_roots: VecDeque<(Duration, Fault)>,
    breadcrumb_bytes: usize,
    pub(crate) alerts: Vec<Alert>,
}

impl Failures {
    pub(crate) fn started(&mut self, start: FlatEvent<'_>, now: Duration) {
        let trace = self.traces.entry(start.trace_id()).or_default();
        trace.open_spans += 1;
        trace.failures.started(start.parent_span_id(), start.name(), now);
    }

    /// For a span whose start has been let go of.
    pub(crate) fn forgotten(&mut self, trace_id: TraceId) {
        if let Some(trace) = self.traces.get_mut(&trace_id) {
            trace.open_spans = trace.open_spans.saturating_sub(1);
            self.settle(trace_id, false, |_| false);
        }
    }

    pub(crate) fn point(&mut self, point: &Arc<OwnedEvent>, now: Duration) {
        let (trace_id, fault) = (point.trace_id(), Fault::of(point));
        if let Some(fault) = fault.filter(|fault| !self.is_an_echo(point, fault)) {
            self.traces.entry(trace_id).or_default().failures.add_line(point.clone(), fault, now);
        }
        self.add_breadcrumb(point);
        self.settle(trace_id, true, |_| false);
    }

    /// Whether a line tells of a root's failure in another trace. One line is enough for that.
    fn is_an_echo(&mut self, line: &OwnedEvent, fault: &Fault) -> bool {
        let tells_of = |(time, root): &(Duration, Fault)| {
            !fault.is_panic && line.timestamp().abs_diff(*time) <= ECHO_TIME && root.agrees_with(fault)
        };
        self.failed_roots
            .iter()
            .position(tells_of)
            .and_then(|place| self.failed_roots.remove(place))
            .is_some()
    }

    pub(crate) fn closed(&mut self, span: &FlatSpan<'_>, now: Duration) {
        let (trace_id, parent) = (span.event.trace_id(), span.event.parent_span_id());
        let trace = self.traces.entry(trace_id).or_default();
        trace.open_spans = trace.open_spans.saturating_sub(span.start.is_some().into());
        if span.event.error().is_some() || !trace.failures.is_empty() {
            let closing = Arc::new(span.event.to_owned());
            let fault = Fault::of(&closing);
            if let Some(fault) = fault.as_ref().filter(|_| parent.is_none() && !is_expected(&closing)) {
                self.failed_roots.push_front((closing.timestamp(), fault.clone()));
                self.failed_roots.truncate(MAX_FAILED_ROOTS);
            }
            trace.failures.closed(&closing, fault, Attempt::of(span, &closing), now);
            if closing.error().is_some() {
                self.add_breadcrumb(&closing);
            }
        }
        let is_root = parent.is_none() || span.event.has_remote_parent();
        // In a log with no starts, a parent may be yet to come though no span seems open.
        self.settle(trace_id, span.start.is_some(), |failure| is_root && failure.under == parent);
    }

    /// Sends the failures that are due by `now`.
    pub(crate) fn tick(&mut self, now: Duration) {
        for trace_id in std::mem::take(&mut self.failing) {
            let Some(trace) = self.traces.get_mut(&trace_id) else { continue };
            let mut due = Vec::new();
            trace.failures.send_due(now, &mut due);
            self.alerts.extend(due.into_iter().map(|failure| trace.alert(failure)));
            let is_over = !trace.failures.is_waiting();
            self.settle(trace_id, is_over, |_| false);
        }
    }

    pub(crate) fn is_waiting(&self) -> bool {
        !self.failing.is_empty()
    }

    fn add_breadcrumb(&mut self, event: &Arc<OwnedEvent>) {
        let Some(trace) = self.traces.get_mut(&event.trace_id()) else { return };
        self.breadcrumb_bytes += event.approximate_size();
        trace.breadcrumbs.push_back(event.clone());
        while (trace.breadcrumbs.len() > MAX_KEPT_BREADCRUMBS || self.breadcrumb_bytes > MAX_BREADCRUMB_BYTES)
            && let Some(oldest) = trace.breadcrumbs.pop_front()
        {
            self.breadcrumb_bytes -= oldest.approximate_size();
        }
    }

    /// Sends the trace's failures that `are_over`. If it `may_end` and has no open span, that is all of them.
    fn settle(&mut self, trace_id: TraceId, may_end: bool, are_over: impl Fn(&Failure) -> bool) {
        let Some(trace) = self.traces.get_mut(&trace_id) else { return };
        let has_ended = trace.open_spans == 0 && (may_end || trace.failures.is_empty());
        if !trace.failures.is_empty() {
            let mut due = Vec::new();
            trace.failures.end_if(|failure| has_ended || are_over(failure), &mut due);
            let has_room = self.failing.len() < MAX_FAILING_TRACES || self.failing.contains(&trace_id);
            trace.failures.keep_at_most(if has_room { MAX_WAITING } else { 0 }, &mut due);
            self.alerts.extend(due.into_iter().map(|failure| trace.alert(failure)));
            if trace.failures.is_waiting() || (trace.open_spans == 0 && !has_ended) {
                self.failing.insert(trace_id);
            }
        }
        if has_ended && let Some(trace) = self.traces.remove(&trace_id) {
            self.failing.remove(&trace_id);
            self.breadcrumb_bytes -=
                trace.breadcrumbs.iter().map(|event| event.approximate_size()).sum::<usize>();
        }
    }
}

impl OpenTrace {
    /// `failure` with the breadcrumbs from before it, of the same user.
    fn alert(&self, failure: Failure) -> Alert {
        let origin = &failure.origin;
        let (context, user) = (origin.context(), user_id(origin.context()));
        // Without a user id, only a context that the origin's own includes is surely the same user's.
        let is_own = |crumb: &OwnedEvent| {
            crumb.context().iter().all(|(key, value)| context.get(key) == Some(value))
                || (user.is_some() && user_id(crumb.context()) == user)
        };
        let is_in_its_chain = |crumb: &Arc<OwnedEvent>| {
            let is_span = crumb.event_type() != EventType::Event;
            Arc::ptr_eq(crumb, origin)
                || (is_span && failure.ancestors.iter().any(|span| Arc::ptr_eq(span, crumb)))
        };
        let earlier = self.breadcrumbs.iter().rev().filter(|crumb| crumb.timestamp() <= origin.timestamp());
        let mut breadcrumbs: Vec<_> = earlier
            .filter(|crumb| is_own(crumb) && !is_in_its_chain(crumb))
            .take(MAX_BREADCRUMBS)
            .cloned()
            .collect();
        breadcrumbs.reverse();
        Alert { failure, breadcrumbs }
    }
}
