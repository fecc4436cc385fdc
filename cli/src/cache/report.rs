//! The misses in groups, the largest loss first, as JSON for programs and as text for people.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};
use serde::Serialize;
use spanbus::{OwnedEvent, SpanId, TraceId};
use spanbus_console::internal::fit;
use spanbus_genai::Invocation;

use super::difference::Difference;
use super::misses::{Cause, Findings, Miss};
use super::price::lost_cost;
use super::reuse::Request;
use crate::model::{Spent, SpentJson, Trace};
use crate::numbers::{exact_dollars, percent, without_float_noise};
use crate::terminal::{counted, escape};

/// Its fields are the JSON form, which scripts rely on.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Report {
    #[serde(flatten)]
    spent: SpentJson,
    misses: u64,
    lost_tokens: u64,
    lost_cost: f64,
    misses_without_price: u64,
    calls_without_cache_counts: u64,
    causes: Vec<Group>,
    operations: Vec<Group>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Group {
    cause: Cause,
    #[serde(skip_serializing_if = "Option::is_none")]
    operation: Option<String>,
    #[serde(flatten)]
    loss: Loss,
    /// The miss that lost the most tokens.
    #[serde(skip_serializing_if = "Option::is_none")]
    example: Option<Example>,
}

#[derive(Clone, Copy, Default, Serialize)]
#[serde(rename_all = "camelCase")]
struct Loss {
    calls: u64,
    lost_tokens: u64,
    lost_cost: f64,
    #[serde(skip)]
    priced_calls: u64,
}

#[derive(Serialize)]
struct Example {
    call: Place,
    earlier: Place,
    difference: Option<Difference>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "camelCase")]
struct Place {
    trace_id: TraceId,
    span_id: SpanId,
}

impl Report {
    pub(super) fn new(chosen: &[&Trace], mut findings: Findings<'_>) -> Self {
        let ids: FxHashSet<TraceId> = chosen.iter().map(|trace| trace.id).collect();
        findings.misses.retain(|miss| ids.contains(&miss.request.trace.id));
        findings.unreported.retain(|request| ids.contains(&request.trace.id));

        let mut total = Loss::default();
        let mut by_cause: BTreeMap<Cause, Loss> = BTreeMap::new();
        let mut by_operation: BTreeMap<(Cause, &str), (Loss, &Miss<'_>)> = BTreeMap::new();
        for miss in &findings.misses {
            let key = (miss.cause, miss.request.operation);
            let (of_operation, largest) = by_operation.entry(key).or_insert((Loss::default(), miss));
            if miss.lost_tokens > largest.lost_tokens {
                *largest = miss;
            }
            let cost = lost_cost(miss);
            for loss in [&mut total, by_cause.entry(miss.cause).or_default(), of_operation] {
                loss.add(miss.lost_tokens, cost);
            }
        }
        let causes =
            by_cause.into_iter().map(|(cause, loss)| Group { cause, operation: None, loss, example: None });
        let operations = by_operation.into_iter().map(|((cause, operation), (loss, miss))| {
            let example = Example {
                call: Place::of(&miss.request),
                earlier: Place::of(&miss.earlier),
                difference: None,
            };
            Group { cause, operation: Some(operation.into()), loss, example: Some(example) }
        });
        let spent: Vec<Spent> = chosen.iter().map(|trace| trace.spent()).collect();
        Self {
            spent: Spent::total(&spent).into(),
            misses: total.calls,
            lost_tokens: total.lost_tokens,
            lost_cost: total.lost_cost,
            misses_without_price: total.calls - total.priced_calls,
            calls_without_cache_counts: findings.unreported.len() as u64,
            causes: largest_first(causes),
            operations: largest_first(operations),
        }
    }

    /// Looks among the logs' `events` for the prompts of each example.
    pub(super) fn find_differences(&mut self, events: impl Iterator<Item = OwnedEvent>) {
        let examples = self.operations.iter().filter_map(|group| group.example.as_ref());
        let mut unread: FxHashSet<Place> =
            examples.flat_map(|example| [example.call, example.earlier]).collect();
        let mut contents = FxHashMap::default();
        for event in events {
            if unread.is_empty() {
                break;
            }
            let Some(span_id) = event.span_id().filter(|_| event.outcome().is_some()) else { continue };
            if let Some(place) = unread.take(&Place { trace_id: event.trace_id(), span_id }) {
                contents.extend(Invocation::read(&event).map(|call| (place, call.content)));
            }
        }
        for group in &mut self.operations {
            if let Some(example) = &mut group.example
                && let Some((earlier, later)) =
                    contents.get(&example.earlier).zip(contents.get(&example.call))
            {
                example.difference = Difference::of(group.cause, earlier, later);
            }
        }
    }

    pub(super) fn text(&self) -> String {
        let mut text = counted(self.spent.calls.into(), "model call");
        if let Some(share) = self.spent.cached_share() {
            text += &format!(", with {} of the input read from the cache", percent(share));
        }
        if self.misses == 0 {
            text += ". No miss was found.\n";
        } else {
            let priced_calls = self.misses - self.misses_without_price;
            let loss = Loss {
                calls: self.misses,
                lost_tokens: self.lost_tokens,
                lost_cost: self.lost_cost,
                priced_calls,
            };
            text += &format!(". {}.\n", loss.text());
        }
        if self.calls_without_cache_counts > 0 {
            let calls = counted(self.calls_without_cache_counts, "call");
            text += &format!("Not checked: {calls} to a server that does not count cached tokens.\n");
        }
        for group in &self.operations {
            text += &group.text();
        }
        text
    }
}

fn largest_first(groups: impl Iterator<Item = Group>) -> Vec<Group> {
    let mut groups: Vec<Group> = groups.collect();
    groups.sort_by(|Group { loss: one, .. }, Group { loss: other, .. }| {
        other.lost_cost.total_cmp(&one.lost_cost).then(other.lost_tokens.cmp(&one.lost_tokens))
    });
    groups
}

impl Group {
    fn text(&self) -> String {
        let operation = fit(self.operation.as_deref().unwrap_or_default(), 60);
        let mut text = format!("\n{} in {operation}: {}\n", <&str>::from(self.cause), self.loss.text());
        text += &format!("  {}\n", self.cause.advice());
        if let Some(Example { call, earlier, difference }) = &self.example {
            text += &format!("  See trace {}, after trace {}\n", call.trace_id, earlier.trace_id);
            if let Some(Difference { before, after }) = difference {
                text += &format!("  - {}\n  + {}\n", escape(before), escape(after));
            }
        }
        text
    }
}

impl Loss {
    fn add(&mut self, tokens: u64, cost: Option<f64>) {
        self.calls += 1;
        self.lost_tokens = self.lost_tokens.saturating_add(tokens);
        self.lost_cost = without_float_noise(self.lost_cost + cost.unwrap_or(0.0));
        self.priced_calls += u64::from(cost.is_some());
    }

    fn text(&self) -> String {
        let text = format!("{} missed {}", counted(self.calls, "call"), counted(self.lost_tokens, "token"));
        match self.calls - self.priced_calls {
            0 => format!("{text}, which cost {}", exact_dollars(self.lost_cost)),
            unpriced if unpriced == self.calls => format!("{text}, at no known price"),
            unpriced => format!(
                "{text}, which cost {} and {unpriced} at no known price",
                exact_dollars(self.lost_cost)
            ),
        }
    }
}

impl Place {
    fn of(request: &Request<'_>) -> Self {
        Self { trace_id: request.trace.id, span_id: request.span.id }
    }
}
