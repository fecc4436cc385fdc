//! Adding spans to their groups as they close.
//!
//! Two of a span's figures depend on its children, which close first: its self time, and whether it only
//! repeats the tokens and cost of model calls inside it. So each child leaves a note for its parent, in
//! an [`Inside`], and the note goes when the parent closes or the trace is [over](crate::traces).

use rustc_hash::FxHashMap;
use spanbus::{SpanId, Text};
use spanbus_genai::Invocation;
use spanbus_genai::internal::nesting::{ClosedSpan, Nesting, Usage};

use super::busy::Busy;
use super::group::{Group, Spent};
use super::line::{Closed, Fact, ModelCall, SpanIds};
use crate::traces::Traces;

pub(super) struct Tally {
    traces: Traces<OpenTrace>,
    nesting: Nesting,
    totals: Totals,
}

#[derive(Default)]
pub(super) struct Totals {
    pub(super) traces: u64,
    /// Spans that started and never closed. They are in no group.
    pub(super) unfinished: u64,
    pub(super) groups: FxHashMap<Option<Text>, Group>,
}

#[derive(Default)]
struct OpenTrace {
    open_spans: u64,
    spans: FxHashMap<SpanId, Inside>,
}

/// What is known of a span that has not closed.
#[derive(Default)]
struct Inside {
    /// False if only its children have been seen, as in a log without starts.
    has_started: bool,
    /// Whether it is among its parent's `open_children`.
    is_known_to_parent: bool,
    open_children: u64,
    /// Since when it has had an open child without a break.
    busy_since: u64,
    busy: Busy,
    has_cost: bool,
}

impl Tally {
    pub(super) fn new() -> Self {
        Self { traces: Traces::new(), nesting: Nesting::default(), totals: Totals::default() }
    }

    pub(super) fn add(&mut self, fact: Fact) {
        match fact {
            Fact::Started { span, time } => self.traces.touch(span.trace_id).start(span, time),
            Fact::Closed(closed) => self.close(closed),
            Fact::Point { .. } => {}
        }
    }

    fn close(&mut self, closed: Closed) {
        let SpanIds { trace_id, span_id, parent } = closed.span;
        let trace = self.traces.touch(trace_id);
        let inside = trace.close(&closed);
        if trace.open_spans == 0 {
            self.traces.mark_quiet(trace_id);
            while self.traces.pop_over(|_| false).is_some() {
                self.totals.traces += 1;
            }
        }

        let nested = ClosedSpan { trace_id, span_id, parent, kind: closed.kind };
        let is_repeat =
            self.nesting.is_repeat(nested, || closed.call.as_deref().map(usage).unwrap_or_default());
        let mut spent = Spent::default();
        if let Some(call) = &closed.call {
            if !is_repeat {
                spent.input_tokens = call.input_tokens.unwrap_or(0);
                spent.output_tokens = call.output_tokens.unwrap_or(0);
            }
            // An outer layer's cost counts if the calls that it repeats had none.
            if !(is_repeat && inside.has_cost) {
                spent.cost = call.cost.unwrap_or(0.0);
            }
        }

        let self_time = closed.duration.saturating_sub(inside.busy.within(start_of(&closed), closed.end));
        let group = self.totals.groups.entry(closed.group).or_default();
        group.add(closed.duration, self_time, closed.has_failed, spent);
    }

    pub(super) fn finish(mut self) -> Totals {
        for trace in self.traces.take_all(|_| true) {
            self.totals.traces += 1;
            self.totals.unfinished += trace.open_spans;
        }
        self.totals
    }
}

impl OpenTrace {
    fn start(&mut self, span: SpanIds, time: u64) {
        if self.spans.get(&span.span_id).is_some_and(|known| known.has_started) {
            return;
        }
        let mut is_known_to_parent = false;
        if let Some(parent) = span.parent.and_then(|parent| self.spans.get_mut(&parent)) {
            if parent.open_children == 0 {
                parent.busy_since = time;
            }
            parent.open_children += 1;
            is_known_to_parent = true;
        }
        let own = self.spans.entry(span.span_id).or_default();
        own.has_started = true;
        own.is_known_to_parent = is_known_to_parent;
        self.open_spans += 1;
    }

    /// Tells the span's parent of it, and gives what its own children told.
    fn close(&mut self, closed: &Closed) -> Inside {
        let mut own = self.spans.remove(&closed.span.span_id).unwrap_or_default();
        self.open_spans -= u64::from(own.has_started);
        if own.open_children > 0 {
            own.busy.add(own.busy_since, closed.end);
        }

        let parent = match closed.span.parent {
            // With starts in the log, a parent that is missing has closed or ran elsewhere.
            Some(parent) if own.has_started => self.spans.get_mut(&parent),
            Some(parent) => Some(self.spans.entry(parent).or_default()),
            None => None,
        };
        if let Some(parent) = parent {
            parent.open_children = parent.open_children.saturating_sub(own.is_known_to_parent.into());
            parent.busy.add(start_of(closed), closed.end);
            parent.has_cost |= own.has_cost || closed.call.as_ref().is_some_and(|call| call.cost.is_some());
        }
        if self.spans.is_empty() {
            // Quiet traces are many, and should hold no memory.
            self.spans = FxHashMap::default();
        }
        own
    }
}

fn start_of(closed: &Closed) -> u64 {
    closed.end.saturating_sub(closed.duration)
}

fn usage(call: &ModelCall) -> Usage {
    let mut invocation = Invocation::default();
    invocation.tokens.input = call.input_tokens;
    invocation.tokens.output = call.output_tokens;
    invocation.response_id = call.response_id.clone();
    Usage::of(&invocation)
}
