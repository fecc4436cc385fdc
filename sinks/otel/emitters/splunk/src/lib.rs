//! Evaluation results in Splunk's shapes. `SplunkEvaluationAggregator` sends each batch as one
//! `gen_ai.evaluation.results` log record, and `SplunkEvaluationMetrics` records each score in a
//! histogram of its metric's own.
//!
//! Link this crate and set `OTEL_INSTRUMENTATION_GENAI_EMITTERS_EVALUATION` to
//! `append:SplunkEvaluationAggregator,SplunkEvaluationMetrics`, or to `replace:…` for no other results.
//! Or in code:
//!
//! ```
//! let emitters = spanbus_otel::emit::Emitters::new();
//! emitters.add(spanbus_splunk::spec())?;
//! emitters.add(spanbus_splunk::metrics_spec())?;
//! # Ok::<(), spanbus_otel::ConfigError>(())
//! ```

mod aggregator;
mod scores;

use spanbus_otel::emit::{Category, EmitterSpec};

/// The spec of `SplunkEvaluationAggregator`.
///
/// Its log has the results under `gen_ai.evaluations` in the body. Turn on `evaluations.aggregation` to batch across
/// evaluators. A batch that straddles two of the sink's exports becomes two logs.
pub fn spec() -> EmitterSpec {
    EmitterSpec::new("SplunkEvaluationAggregator", Category::Evaluation, |_| Ok(aggregator::Aggregator))
}

/// The spec of `SplunkEvaluationMetrics`.
///
/// It records each score in the histogram `gen_ai.evaluation.result.{metric}`. The attributes are the metric's name,
/// whether it passed, and the provider, requested model and agent. After 64 metrics, further ones share
/// `gen_ai.evaluation.result.other`.
pub fn metrics_spec() -> EmitterSpec {
    EmitterSpec::new("SplunkEvaluationMetrics", Category::Evaluation, |setup| {
        Ok(scores::Scores::new(setup.meter.clone()))
    })
}

spanbus_otel::register_emitter!(spec);
spanbus_otel::register_emitter!(metrics_spec);
