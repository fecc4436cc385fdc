//! Typed operations in few words: their conventional keys are too long for a line.

use spanbus::OwnedEvent;
use spanbus_genai::internal::nesting::{ClosedSpan, Nesting, Usage};
use spanbus_genai::{EvaluationResult, Invocation, Kind, Tokens};
use spanbus_sink::Trace;

use crate::text::{self, fit};

const MAX_WORD_COLUMNS: usize = 40;

/// The words for an event's payload, the most telling first.
pub(crate) fn fields(event: &OwnedEvent) -> Vec<String> {
    if let Some(result) = EvaluationResult::read(event) {
        let score = result.score.map(|score| score.to_string());
        let words = [
            Some(result.metric.to_string()),
            score,
            result.label.map(|label| label.to_string()),
            result.error.map(|error| error.to_string()),
        ];
        return words.into_iter().flatten().map(|word| fit(&word, 2 * MAX_WORD_COLUMNS)).collect();
    }
    let Some(call) = Invocation::read(event) else { return event.payload().iter().map(text::pair).collect() };
    let subject = if call.kind().is_model_call() { call.model() } else { call.subject() };
    let subject = subject
        .filter(|subject| !event.name().ends_with(subject.as_str()))
        .map(|subject| fit(subject, MAX_WORD_COLUMNS));
    let first_token =
        call.time_to_first_token.map(|time| format!("ttft={}", text::duration(time).replace(' ', "")));
    let usage = usage(call.tokens.input, call.tokens.output, call.cost);
    subject
        .into_iter()
        .chain(trouble(&call))
        .chain(usage)
        .chain(first_token)
        .chain(call.attributes.fields().iter().map(text::pair))
        .collect()
}

/// The trace's tokens and cost. Only model calls count, since an agent's own figure would repeat theirs,
/// and a call that two layers report counts once.
pub(crate) fn totals(trace: &Trace) -> Vec<String> {
    let mut nesting = Nesting::default();
    let mut tokens = Tokens::new();
    let mut cost = None;
    // A parent has a cost of its own only if none of the calls that it repeats had one.
    let mut has_cost_inside = vec![false; trace.spans().len()];
    let parents = trace.parents();
    for (index, span) in trace.spans().iter().enumerate().rev() {
        let (event, kind) = (span.event(), Kind::of(span.event()));
        let call = kind
            .filter(|kind| kind.is_model_call())
            .and_then(|_| Invocation::read(event))
            .unwrap_or_default();
        let closed = ClosedSpan {
            trace_id: trace.trace_id(),
            span_id: span.span_id(),
            parent: event.parent_span_id(),
            kind,
        };
        let is_repeat = nesting.is_repeat(closed, || Usage::of(&call));
        if !is_repeat {
            tokens.input = sum(tokens.input, call.tokens.input, u64::saturating_add);
            tokens.output = sum(tokens.output, call.tokens.output, u64::saturating_add);
        }
        if !(is_repeat && has_cost_inside[index]) {
            cost = sum(cost, call.cost, |one, other| one + other);
        }
        if let Some(parent) = parents[index] {
            has_cost_inside[parent] |= has_cost_inside[index] || call.cost.is_some();
        }
    }
    usage(tokens.input, tokens.output, cost)
}

fn sum<T>(total: Option<T>, more: Option<T>, add: fn(T, T) -> T) -> Option<T> {
    total.into_iter().chain(more).reduce(add)
}

/// How the request went, where that is not as usual.
fn trouble(call: &Invocation) -> Vec<String> {
    let words = [
        call.status_code.filter(|status| *status >= 300).map(|status| format!("status={status}")),
        call.retry_count.filter(|count| *count > 0).map(|count| format!("retries={count}")),
        (call.timed_out == Some(true)).then(|| "timed-out".to_owned()),
    ];
    words.into_iter().flatten().collect()
}

fn usage(input: Option<u64>, output: Option<u64>, cost: Option<f64>) -> Vec<String> {
    let shown = |count: Option<u64>| count.map_or("?".into(), |count| count.to_string());
    let tokens = input.or(output).map(|_| format!("tokens={}→{}", shown(input), shown(output)));
    tokens.into_iter().chain(cost.map(|cost| format!("${cost:.4}"))).collect()
}
