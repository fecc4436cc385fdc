//! Each score in the histogram `gen_ai.evaluation.result.METRIC`.

use std::collections::HashMap;

use spanbus_genai::{EvaluationResult, keys};
use spanbus_otel::emit::{Emission, EmitError, Emitter};
use spanbus_otel::opentelemetry::KeyValue;
use spanbus_otel::opentelemetry::metrics::{Histogram, Meter};

/// An evaluator can make up names, and each histogram lives as long as the sink. Later ones share `other`.
const MAX_HISTOGRAMS: usize = 64;
const MAX_NAME_LETTERS: usize = 100;
/// Tenths for the usual scores, and then room for counts such as a length.
const BOUNDS: [f64; 15] = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 5.0, 10.0, 100.0, 1e3, 1e4];

pub(crate) struct Scores {
    meter: Meter,
    histograms: HashMap<String, Histogram<f64>>,
}

impl Scores {
    pub(crate) fn new(meter: Meter) -> Self {
        Self { meter, histograms: HashMap::new() }
    }

    fn histogram(&mut self, metric: &str) -> &Histogram<f64> {
        let fit =
            |letter: char| if letter.is_ascii_alphanumeric() { letter.to_ascii_lowercase() } else { '_' };
        let mut name: String = metric.chars().take(MAX_NAME_LETTERS).map(fit).collect();
        if name.is_empty()
            || (self.histograms.len() >= MAX_HISTOGRAMS && !self.histograms.contains_key(&name))
        {
            name = "other".into();
        }
        self.histograms.entry(name).or_insert_with_key(|name| {
            let histogram = self.meter.f64_histogram(format!("gen_ai.evaluation.result.{name}"));
            histogram.with_unit("1").with_boundaries(BOUNDS.into()).build()
        })
    }
}

impl Emitter for Scores {
    fn on_evaluation_results(
        &mut self,
        results: &[EvaluationResult],
        emission: &mut Emission<'_>,
    ) -> Result<(), EmitError> {
        let payload = emission.event().payload();
        let mut of_operation = Vec::new();
        for key in [keys::PROVIDER, keys::REQUEST_MODEL, keys::AGENT_NAME] {
            if let Some(text) = payload.get(&key).and_then(|value| value.as_str()) {
                of_operation.push(KeyValue::new(key.to_string(), text.to_owned()));
            }
        }
        for result in results {
            let Some(score) = result.score else { continue };
            let mut attributes = of_operation.clone();
            attributes.push(KeyValue::new(keys::EVALUATION_NAME.to_string(), result.metric.to_string()));
            if let Some(passed) = result.passed() {
                attributes.push(KeyValue::new(keys::EVALUATION_PASSED.to_string(), passed));
            }
            self.histogram(&result.metric).record(score, &attributes);
        }
        Ok(())
    }
}
