//! Counting a request once when two layers report it. The outer call's tokens are left out, and so is its cost
//! unless no call inside had one.

use spanbus::TraceId;
use spanbus_genai::internal::nesting::{ClosedSpan, Nesting};

use super::record::Record;
use super::usage::Usage;

/// Decides what each model call of a trace adds to a total. `parents` has the index of each span's parent.
pub(super) fn count_once(trace_id: TraceId, spans: &mut [Record], parents: &[Option<usize>]) {
    let mut nesting = Nesting::default();
    let mut has_cost = vec![false; spans.len()];
    for index in children_first(parents) {
        let span = &mut spans[index];
        let Some(span_id) = span.span_id else { continue };
        let closed = ClosedSpan { trace_id, span_id, parent: span.parent, kind: span.kind };
        let request = || span.model_call.as_ref().map(|call| call.request.clone()).unwrap_or_default();
        let is_repeat = nesting.is_repeat(closed, request);

        if let Some(call) = &mut span.model_call {
            call.is_repeat = is_repeat;
            call.counted = call.reported;
            if is_repeat {
                let cost = if has_cost[index] { None } else { call.reported.cost() };
                call.counted = Usage::of_cost(cost);
            }
            has_cost[index] |= call.reported.cost().is_some();
        }
        if let Some(parent) = parents[index] {
            has_cost[parent] |= has_cost[index];
        }
    }
}

/// Every index, each before its parent's. Spans whose parents form a circle come last.
fn children_first(parents: &[Option<usize>]) -> Vec<usize> {
    let mut children_left = vec![0_usize; parents.len()];
    for parent in parents.iter().flatten() {
        children_left[*parent] += 1;
    }
    let mut ready: Vec<usize> = (0..parents.len()).filter(|index| children_left[*index] == 0).collect();
    let mut order = Vec::with_capacity(parents.len());
    while let Some(index) = ready.pop() {
        order.push(index);
        if let Some(parent) = parents[index] {
            children_left[parent] -= 1;
            if children_left[parent] == 0 {
                ready.push(parent);
            }
        }
    }
    order.extend((0..parents.len()).filter(|index| children_left[*index] > 0));
    order
}
