//! Tokens and cost, counted as the console counts them.
//!
//! Only model calls count, since an agent's own figures would repeat theirs. When two layers report one
//! request, the outer call's tokens are left out, and so is its cost unless no call inside had one.

use serde::Serialize;
use spanbus::{OwnedEvent, Text, TraceId};
use spanbus_genai::__private::{self as nesting, ClosedSpan, Nesting};
use spanbus_genai::{Invocation, Kind};

use super::record::Record;

/// A figure is `None` if no call gave it.
#[derive(Clone, Copy, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Usage {
    #[serde(skip_serializing_if = "Option::is_none")]
    input_tokens: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    output_tokens: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    cost: Option<f64>,
}

impl Usage {
    pub(super) fn add(&mut self, more: Self) {
        if let Some(tokens) = more.input_tokens {
            self.input_tokens = Some(self.input_tokens.unwrap_or(0).saturating_add(tokens));
        }
        if let Some(tokens) = more.output_tokens {
            self.output_tokens = Some(self.output_tokens.unwrap_or(0).saturating_add(tokens));
        }
        if let Some(cost) = more.cost {
            // JSON has no infinity.
            self.cost = Some((self.cost.unwrap_or(0.0) + cost).clamp(f64::MIN, f64::MAX));
        }
    }
}

/// A closed call to a model.
pub(super) struct ModelCall {
    pub(super) model: Option<Text>,
    reported: Usage,
    request: nesting::Usage,
    /// Whether a call inside this one reports the same request. [`count_once`] sets it.
    pub(super) is_repeat: bool,
    /// What this call adds to a total. [`count_once`] sets it.
    pub(super) counted: Usage,
}

impl ModelCall {
    pub(super) fn of(event: &OwnedEvent) -> Option<Self> {
        if event.outcome().is_none() || !Kind::of(event)?.is_model_call() {
            return None;
        }
        let call = Invocation::read(event)?;
        Some(Self {
            model: call.model().cloned(),
            reported: Usage {
                input_tokens: call.tokens.input,
                output_tokens: call.tokens.output,
                cost: call.cost,
            },
            request: nesting::Usage::of(&call),
            is_repeat: false,
            counted: Usage::default(),
        })
    }
}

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
                let cost = if has_cost[index] { None } else { call.reported.cost };
                call.counted = Usage { cost, ..Usage::default() };
            }
            has_cost[index] |= call.reported.cost.is_some();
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
