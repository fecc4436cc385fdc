//! Evaluation results as histograms and as log events.

use opentelemetry::KeyValue;
use opentelemetry::metrics::{Histogram, Meter};
use spanbus::Key;
use spanbus_genai::{ContentPlace, EvaluationResult, keys};

use super::metrics::dimensions;
use crate::emit::spec::Interest;
use crate::emit::{Category, Emission, EmitError, Emitter, EmitterSpec};
use crate::map::content::Hidden;
use crate::map::values::{fields, log_attributes};

const OWN_HISTOGRAMS: [&str; 5] = ["relevance", "hallucination", "sentiment", "toxicity", "bias"];
static DIMENSIONS: [Key; 4] = [keys::OPERATION, keys::PROVIDER, keys::REQUEST_MODEL, keys::AGENT_NAME];

pub(super) fn specs() -> [EmitterSpec; 2] {
    [
        EmitterSpec::new("evaluation_metrics", Category::Evaluation, |setup| Ok(Scores::new(&setup.meter))),
        EmitterSpec::new("evaluation_events", Category::Evaluation, |setup| {
            Ok(Events { legacy: setup.legacy_evaluation_event })
        }),
    ]
    .map(|spec| spec.interest(Interest::Results))
}

struct Scores {
    own: [Histogram<f64>; 5],
    other: Histogram<f64>,
}

impl Scores {
    fn new(meter: &Meter) -> Self {
        let tenths = || (1..=10).map(|step| f64::from(step) / 10.0);
        let histogram = |name: &str, bounds: Vec<f64>| {
            meter
                .f64_histogram(format!("gen_ai.evaluation.{name}"))
                .with_unit("1")
                .with_boundaries(bounds)
                .build()
        };
        // Other metrics may be counts, such as a length.
        let wide = tenths().chain([5.0, 10.0, 100.0, 1000.0, 10_000.0]).collect();
        Self {
            own: OWN_HISTOGRAMS.map(|name| histogram(name, tenths().collect())),
            other: histogram("score", wide),
        }
    }
}

impl Emitter for Scores {
    fn on_evaluation_results(
        &mut self,
        results: &[EvaluationResult],
        emission: &mut Emission<'_>,
    ) -> Result<(), EmitError> {
        for result in results {
            let Some(score) = result.score else { continue };
            let own = OWN_HISTOGRAMS.iter().position(|name| name.eq_ignore_ascii_case(&result.metric));
            let mut attributes = dimensions(emission, &DIMENSIONS);
            attributes.push(KeyValue::new(keys::EVALUATION_NAME.to_string(), result.metric.to_string()));
            if let Some(passed) = result.passed() {
                attributes.push(KeyValue::new(keys::EVALUATION_PASSED.to_string(), passed));
            }
            let histogram = own.map_or(&self.other, |index| &self.own[index]);
            histogram.record(score, &attributes);
        }
        Ok(())
    }
}

struct Events {
    legacy: bool,
}

impl Emitter for Events {
    fn on_evaluation_results(
        &mut self,
        _: &[EvaluationResult],
        emission: &mut Emission<'_>,
    ) -> Result<(), EmitError> {
        // An explanation has no span left to go on, so any place but `None` lets it into the event.
        let hidden =
            if emission.content_place() == ContentPlace::None { Hidden::All } else { Hidden::Nothing };
        for event in emission.result_events {
            emission.log(keys::EVALUATION_EVENT, None, log_attributes(fields(event), hidden));
            if self.legacy {
                emission.log("gen_ai.evaluation", None, log_attributes(fields(event), hidden));
            }
        }
        Ok(())
    }
}
