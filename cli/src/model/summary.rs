//! The totals of some traces, and of their closed spans in groups.

use std::borrow::Cow;
use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use serde::Serialize;

use super::{Field, Scores, Span, Spent, Trace};
use crate::numbers::without_float_noise;

#[derive(Default)]
pub(crate) struct Summary {
    /// Those that have a span.
    pub(crate) traces: u64,
    /// Those in which a span failed.
    pub(crate) failed_traces: u64,
    pub(crate) trace_durations: Durations,
    /// Spans that closed.
    pub(crate) spans: u64,
    pub(crate) errors: u64,
    /// Spans that started and never closed. They are in no group.
    pub(crate) unfinished: u64,
    pub(crate) spent: Spent,
    pub(crate) scores: Scores,
    /// `None` is for the spans that lack the field.
    pub(crate) groups: BTreeMap<Option<String>, Group>,
}

/// While they are added up.
type Groups<'a> = FxHashMap<Option<Cow<'a, str>>, Group>;

#[derive(Default)]
pub(crate) struct Group {
    pub(crate) count: u64,
    pub(crate) errors: u64,
    pub(crate) durations: Durations,
    pub(crate) total_time: u64,
    pub(crate) self_time: u64,
    pub(crate) spent: Spent,
    pub(crate) scores: Scores,
}

/// The shortest first.
#[derive(Default)]
pub(crate) struct Durations(Vec<u64>);

impl Durations {
    /// The least duration that so many in a hundred do not exceed. Zero if there is none.
    pub(crate) fn percentile(&self, percent: usize) -> u64 {
        let rank = (self.0.len() * percent).div_ceil(100);
        rank.checked_sub(1).map_or(0, |place| self.0[place])
    }
}

impl Summary {
    pub(crate) fn of(traces: &[&Trace], field: &Field) -> Self {
        let mut summary = Self::default();
        let mut groups = Groups::default();
        for trace in traces {
            summary.add(trace, field, &mut groups);
        }
        summary.trace_durations.0.sort_unstable();
        for (name, mut group) in groups {
            group.durations.0.sort_unstable();
            summary.groups.insert(name.map(String::from), group);
        }
        summary
    }

    fn add<'a>(&mut self, trace: &'a Trace, field: &Field, groups: &mut Groups<'a>) {
        if !trace.spans().is_empty() {
            self.traces += 1;
            self.failed_traces += u64::from(trace.failed_spans() > 0);
            self.trace_durations.0.push(trace.duration());
        }
        self.unfinished += trace.open_spans() as u64;
        self.errors += trace.failed_spans() as u64;
        for ((span, spent), self_time) in
            trace.spans().iter().zip(trace.spent_by_span()).zip(trace.self_times())
        {
            if span.is_closed() {
                self.spans += 1;
                self.spent.add(&spent);
                groups.entry(field.of_span(trace, span)).or_default().add(span, self_time, &spent);
            }
        }
        for score in trace.scores() {
            self.scores.add(score);
            if score.value.is_some() {
                groups.entry(field.of_score(trace, score)).or_default().scores.add(score);
            }
        }
    }
}

impl Group {
    fn add(&mut self, span: &Span, self_time: u64, spent: &Spent) {
        self.count += 1;
        self.errors += u64::from(span.has_failed());
        self.durations.0.push(span.duration());
        self.total_time = self.total_time.saturating_add(span.duration());
        self.self_time = self.self_time.saturating_add(self_time);
        self.spent.add(spent);
    }
}

/// A [`Summary`]'s totals as scripts get them.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Totals {
    pub(crate) traces: u64,
    pub(crate) failed_traces: u64,
    pub(crate) spans: u64,
    pub(crate) errors: u64,
    pub(crate) unfinished: u64,
    #[serde(flatten)]
    pub(crate) spent: SpentJson,
    pub(crate) scores: Scores,
}

impl From<Summary> for Totals {
    fn from(summary: Summary) -> Self {
        let Summary { traces, failed_traces, spans, errors, unfinished, spent, scores, .. } = summary;
        Self { traces, failed_traces, spans, errors, unfinished, spent: spent.into(), scores }
    }
}

/// A [`Spent`] as scripts get it, with zero for a figure that no call gave.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct SpentJson {
    pub(crate) calls: u32,
    pub(crate) input_tokens: u64,
    pub(crate) output_tokens: u64,
    pub(crate) cached_tokens: u64,
    pub(crate) cost: f64,
    pub(crate) calls_without_cost: u32,
    pub(crate) calls_without_usage: u32,
}

impl From<Spent> for SpentJson {
    fn from(spent: Spent) -> Self {
        Self {
            calls: spent.calls,
            input_tokens: spent.input_tokens.unwrap_or(0),
            output_tokens: spent.output_tokens.unwrap_or(0),
            cached_tokens: spent.cached_tokens.unwrap_or(0),
            cost: without_float_noise(spent.cost.unwrap_or(0.0)),
            calls_without_cost: spent.calls_without_cost,
            calls_without_usage: spent.calls_without_usage,
        }
    }
}

impl SpentJson {
    pub(crate) fn tokens(&self) -> u64 {
        self.input_tokens.saturating_add(self.output_tokens)
    }

    /// The part of the input that came from a cache, from 0 to 1.
    pub(crate) fn cached_share(&self) -> Option<f64> {
        (self.input_tokens > 0).then(|| self.cached_tokens as f64 / self.input_tokens as f64)
    }

    /// What the totals lack, as a sentence without its stop.
    pub(crate) fn lack(&self) -> Option<String> {
        let lacks = [(self.calls_without_cost, "cost"), (self.calls_without_usage, "tokens")];
        let mut parts = Vec::new();
        for (calls, what) in lacks.into_iter().filter(|(calls, _)| *calls > 0) {
            parts.push(format!("the {what} of {}", crate::terminal::counted(calls.into(), "call")));
        }
        (!parts.is_empty()).then(|| format!("The totals lack {}", parts.join(" and ")))
    }
}
