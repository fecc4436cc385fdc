//! What an evaluator or a user thought of a span, and the totals of that.

use std::collections::BTreeMap;

use serde::{Serialize, Serializer};
use spanbus::{OwnedEvent, SpanId, Text};
use spanbus_genai::{EvaluationResult, keys};

use crate::numbers::without_float_noise;

#[derive(PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Score {
    #[serde(skip)]
    time: u64,
    /// With the time, it tells a score that was sent twice from one that was given twice.
    #[serde(skip)]
    batch: Option<u64>,
    pub(crate) span_id: Option<SpanId>,
    #[serde(serialize_with = "as_text")]
    pub(crate) name: Text,
    /// A verdict with no number is 1 for a pass and 0 for a fail.
    pub(crate) value: Option<f64>,
    pub(crate) label: Option<String>,
    evaluator: Option<String>,
}

impl Score {
    pub(super) fn of(event: &OwnedEvent) -> Option<Self> {
        let result = EvaluationResult::read(event)?;
        Some(Self {
            time: event.timestamp().as_micros() as u64,
            batch: event.payload().get(&keys::BATCH_ID).and_then(spanbus::Value::as_u64),
            span_id: event.span_id(),
            value: result.score.or(result.passed().map(f64::from)),
            label: result.label.map(|label| label.to_string()),
            evaluator: result.evaluator.map(|evaluator| evaluator.to_string()),
            name: result.metric,
        })
    }

    pub(super) fn is_later_than(&self, other: &Self) -> bool {
        self.time > other.time
    }
}

fn as_text<S: Serializer>(text: &Text, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(text)
}

/// The scores that have a value, by name.
#[derive(Default, Serialize)]
pub(crate) struct Scores(BTreeMap<String, Values>);

#[derive(Serialize)]
pub(crate) struct Values {
    pub(crate) count: u64,
    #[serde(serialize_with = "rounded")]
    pub(crate) mean: f64,
    min: f64,
    max: f64,
}

impl Scores {
    pub(super) fn add(&mut self, score: &Score) {
        let Some(value) = score.value else { return };
        let first = Values { count: 0, mean: value, min: value, max: value };
        let values = self.0.entry(score.name.to_string()).or_insert(first);
        values.count += 1;
        values.mean += value / values.count as f64 - values.mean / values.count as f64;
        values.min = values.min.min(value);
        values.max = values.max.max(value);
    }

    pub(crate) fn mean(&self, name: &str) -> Option<f64> {
        self.0.get(name).map(|values| without_float_noise(values.mean))
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&str, &Values)> {
        self.0.iter().map(|(name, values)| (name.as_str(), values))
    }
}

fn rounded<S: Serializer>(mean: &f64, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_f64(without_float_noise(*mean))
}
