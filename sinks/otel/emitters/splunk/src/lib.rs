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
pub fn spec() -> EmitterSpec {
    EmitterSpec::new("SplunkEvaluationAggregator", Category::Evaluation, |_| Ok(aggregator::Aggregator))
}

/// The spec of `SplunkEvaluationMetrics`.
pub fn metrics_spec() -> EmitterSpec {
    EmitterSpec::new("SplunkEvaluationMetrics", Category::Evaluation, |setup| {
        Ok(scores::Scores::new(setup.meter.clone()))
    })
}

spanbus_otel::register_emitter!(spec);
spanbus_otel::register_emitter!(metrics_spec);
