//! Two runs side by side. These types are also the JSON form, which scripts rely on.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use crate::model::{Field, Group, Scores, Spent, SpentJson, Summary, Totals, Trace};
use crate::numbers::{millis, without_float_noise};

#[derive(Serialize)]
pub(super) struct Comparison {
    pub(super) before: Totals,
    pub(super) after: Totals,
    /// Of whole traces.
    pub(super) total: Row,
    /// The largest change first.
    pub(super) operations: Vec<Row>,
    pub(super) models: Vec<Row>,
}

#[derive(Serialize)]
pub(super) struct Row {
    pub(super) key: String,
    /// `None` if it is new.
    pub(super) before: Option<Figures>,
    /// `None` if it is gone.
    pub(super) after: Option<Figures>,
}

/// Counts and sums are for each trace of the run.
#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Figures {
    pub(super) count: f64,
    pub(super) failures: f64,
    pub(super) calls: f64,
    pub(super) input_tokens: f64,
    pub(super) output_tokens: f64,
    pub(super) cached_share: Option<f64>,
    pub(super) cost: f64,
    pub(super) p50_ms: f64,
    pub(super) p95_ms: f64,
    self_ms: f64,
    /// The mean of each.
    pub(super) scores: BTreeMap<String, f64>,
}

impl Comparison {
    pub(super) fn of(before: &[&Trace], after: &[&Trace]) -> Self {
        let both = |field: Field| [Summary::of(before, &field), Summary::of(after, &field)];
        let (operations, models) = (both(Field::Operation), both(Field::Model));
        let wholes = operations.each_ref().map(Figures::of_traces);
        let (operation_rows, model_rows) = (rows(&operations, &wholes), rows(&models, &wholes));
        let [before, after] = operations.map(Totals::from);
        let [whole_before, whole_after] = wholes.map(Some);
        let total = Row { key: "trace".into(), before: whole_before, after: whole_after };
        Self { before, after, total, operations: operation_rows, models: model_rows }
    }
}

fn rows(runs: &[Summary; 2], wholes: &[Figures; 2]) -> Vec<Row> {
    let keys: BTreeSet<&Option<String>> = runs.iter().flat_map(|run| run.groups.keys()).collect();
    let mut rows = Vec::new();
    for key in keys {
        let Some(name) = key else { continue };
        let [before, after] =
            runs.each_ref().map(|run| Some(Figures::of_group(run.groups.get(key)?, run.traces)));
        rows.push(Row { key: name.clone(), before, after });
    }
    rows.sort_by(|one, other| other.size_of_change(wholes).total_cmp(&one.size_of_change(wholes)));
    rows
}

impl Row {
    /// The largest of its changes, each as a part of the whole trace's figure. So a tiny span that takes twice as long
    /// ranks below a model call that costs a tenth more.
    fn size_of_change(&self, wholes: &[Figures; 2]) -> f64 {
        let nothing = Figures::default();
        let (before, after) =
            (self.before.as_ref().unwrap_or(&nothing), self.after.as_ref().unwrap_or(&nothing));
        let sums: [fn(&Figures) -> f64; 5] = [
            |figures| figures.cost,
            |figures| figures.input_tokens + figures.output_tokens,
            |figures| figures.calls,
            |figures| figures.self_ms,
            |figures| figures.count,
        ];
        let mut size = (after.failures - before.failures).abs();
        // `max` passes over the NaN of a figure that neither run has.
        for sum in sums {
            size = size.max((sum(after) - sum(before)).abs() / sum(&wholes[0]).max(sum(&wholes[1])));
        }
        for (name, old) in &before.scores {
            if let Some(new) = after.scores.get(name) {
                size = size.max((new - old).abs() / new.abs().max(old.abs()));
            }
        }
        size
    }
}

impl Figures {
    fn of_traces(run: &Summary) -> Self {
        let traces = run.traces as f64;
        Self {
            count: run.spans as f64 / traces,
            failures: run.failed_traces as f64 / traces,
            p50_ms: millis(run.trace_durations.percentile(50)),
            p95_ms: millis(run.trace_durations.percentile(95)),
            self_ms: run.groups.values().map(|group| millis(group.self_time)).sum::<f64>() / traces,
            ..Self::of_calls(run.spent, &run.scores, traces)
        }
    }

    fn of_group(group: &Group, traces: u64) -> Self {
        let traces = traces as f64;
        Self {
            count: group.count as f64 / traces,
            failures: group.errors as f64 / traces,
            p50_ms: millis(group.durations.percentile(50)),
            p95_ms: millis(group.durations.percentile(95)),
            self_ms: millis(group.self_time) / traces,
            ..Self::of_calls(group.spent, &group.scores, traces)
        }
    }

    fn of_calls(spent: Spent, scores: &Scores, traces: f64) -> Self {
        let spent = SpentJson::from(spent);
        Self {
            calls: f64::from(spent.calls) / traces,
            input_tokens: spent.input_tokens as f64 / traces,
            output_tokens: spent.output_tokens as f64 / traces,
            cached_share: spent.cached_share(),
            cost: without_float_noise(spent.cost / traces),
            scores: scores
                .iter()
                .map(|(name, values)| (name.to_owned(), without_float_noise(values.mean)))
                .collect(),
            ..Self::default()
        }
    }
}
