//! Leaving names out of a log, as a filter does on the bus.

use std::collections::{HashMap, VecDeque};

use spanbus::{EventType, OwnedEvent, SpanId, TraceId};

const CLOSED_KEPT: usize = 100_000;
/// A score is about its own span, and would be untrue of an ancestor.
const SCORE: &str = "gen_ai.evaluation.result";

/// Leaves spans and point events out of a log by name. What was inside a span that is left out moves to the
/// nearest ancestor that is kept.
#[derive(Debug, Default)]
pub struct Pruner {
    /// For each span that was left out: what its children hang from, and if that is remote.
    left_out: HashMap<(TraceId, SpanId), (Option<SpanId>, bool)>,
    /// Those that have closed, oldest first. A child may still outlive one.
    closed: VecDeque<(TraceId, SpanId)>,
}

impl Pruner {
    /// The log's next event in its new place, unless it is left out.
    pub fn apply(&mut self, mut event: OwnedEvent, keeps: impl Fn(&str) -> bool) -> Option<OwnedEvent> {
        let (trace_id, is_point) = (event.trace_id(), event.event_type() == EventType::Event);
        let above = if is_point { event.span_id() } else { event.parent_span_id() };
        if let Some(&(span, remote)) = above.and_then(|above| self.left_out.get(&(trace_id, above))) {
            if is_point && event.name() == SCORE {
                return None;
            }
            event = spanbus::internal::span::moved_under(event, span, remote);
        }
        if keeps(event.name()) {
            return Some(event);
        }
        if let Some(span_id) = event.span_id().filter(|_| !is_point) {
            self.left_out.insert((trace_id, span_id), (event.parent_span_id(), event.has_remote_parent()));
            self.closed.extend(event.outcome().map(|_| (trace_id, span_id)));
            if self.closed.len() > CLOSED_KEPT
                && let Some(oldest) = self.closed.pop_front()
            {
                self.left_out.remove(&oldest);
            }
        }
        None
    }
}
