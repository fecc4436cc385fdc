//! Each batch of evaluation results as one log record.

use spanbus_genai::{EvaluationResult, keys};
use spanbus_otel::emit::{Emission, EmitError, Emitter, to_any_value};
use spanbus_otel::opentelemetry::logs::AnyValue;

pub(crate) struct Aggregator;

impl Emitter for Aggregator {
    fn on_evaluation_results(
        &mut self,
        results: &[EvaluationResult],
        emission: &mut Emission<'_>,
    ) -> Result<(), EmitError> {
        let body =
            [("gen_ai.evaluations", results.iter().map(entry).collect::<AnyValue>())].into_iter().collect();
        let of_span = emission.fields().filter(|(key, _)| key.as_str() != keys::OPERATION.as_str());
        let of_span = of_span.map(|(key, value)| (key.to_string().into(), to_any_value(value)));
        let operation = (keys::OPERATION.to_string().into(), "data_evaluation_results".into());
        emission.log("gen_ai.evaluation.results", Some(body), of_span.chain([operation]));
        Ok(())
    }
}

fn entry(result: &EvaluationResult) -> AnyValue {
    let text = |text: Option<&str>| text.map(|text| AnyValue::from(text.to_owned()));
    let fields = [
        (keys::EVALUATION_NAME, text(Some(&result.metric))),
        (keys::EVALUATION_SCORE, result.score.map(AnyValue::from)),
        (keys::EVALUATION_LABEL, text(result.label.as_deref())),
        (keys::EVALUATION_PASSED, result.passed().map(AnyValue::from)),
        (keys::EVALUATION_EXPLANATION, text(result.explanation.as_deref())),
        (keys::ERROR_TYPE, text(result.error.as_ref().map(|error| error.name()))),
    ];
    fields.into_iter().filter_map(|(key, value)| Some((key.to_string(), value?))).collect()
}
