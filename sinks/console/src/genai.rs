//! Typed operations in few words: their conventional keys are too long for a line.

use spanbus::OwnedEvent;
use spanbus_genai::internal::nesting::{Layer, Spent, Usage, count_once};
use spanbus_genai::{EvaluationResult, Invocation, Kind};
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

/// The trace's tokens and cost, and how many calls a cost lacks.
pub(crate) fn totals(trace: &Trace) -> Vec<String> {
    let usages: Vec<_> = trace.spans().iter().map(|span| Usage::of(span.event())).collect();
    let mut layers = Vec::new();
    for ((span, parent), usage) in trace.spans().iter().zip(trace.parents()).zip(&usages) {
        layers.push(Layer { parent, kind: Kind::of(span.event()), usage: usage.as_ref() });
    }
    let spent = Spent::total(&count_once(&layers));
    let mut words = usage(spent.input_tokens, spent.output_tokens, spent.cost);
    if spent.cost.is_some() && spent.calls_without_cost > 0 {
        words.push(format!("calls-without-cost={}", spent.calls_without_cost));
    }
    words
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
