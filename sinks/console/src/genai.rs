//! Typed operations in few words: their conventional keys are too long for a line.

use spanbus::OwnedEvent;
use spanbus_genai::{EvaluationResult, Invocation, Kind, keys};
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
        .chain(usage)
        .chain(first_token)
        .chain(call.attributes.fields().iter().map(text::pair))
        .collect()
}

/// The trace's tokens and cost. Only model calls count: an agent's own figure would repeat theirs.
pub(crate) fn totals(trace: &Trace) -> Vec<String> {
    let calls = || {
        trace
            .spans()
            .iter()
            .map(|span| span.event())
            .filter(|event| Kind::of(event).is_some_and(Kind::is_model_call))
    };
    let values = |key: spanbus::Key| calls().filter_map(move |event| event.payload().get(&key));
    let count = |key| values(key).filter_map(|value| value.as_u64()).reduce(u64::saturating_add);
    usage(
        count(keys::INPUT_TOKENS),
        count(keys::OUTPUT_TOKENS),
        values(keys::COST).filter_map(|value| value.as_f64()).reduce(|a, b| a + b),
    )
}

fn usage(input: Option<u64>, output: Option<u64>, cost: Option<f64>) -> Vec<String> {
    let shown = |count: Option<u64>| count.map_or("?".into(), |count| count.to_string());
    let tokens = input.or(output).map(|_| format!("tokens={}→{}", shown(input), shown(output)));
    tokens.into_iter().chain(cost.map(|cost| format!("${cost:.4}"))).collect()
}
