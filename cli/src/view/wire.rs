//! What the page is told, as JSON. `cli/viewer/src/types.d.ts` has the same shapes, and explains each field.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroU32;
use std::path::PathBuf;
use std::time::Duration;

use serde::Serialize;
use serde_json::value::RawValue;
use spanbus::TraceId;

use crate::cache::misses::{Cause, Miss};
use crate::logs::BadLine;
use crate::messages::Said;
use crate::model::{self, Field, Score, Spent};
use crate::numbers::millis;

/// How many bad lines the page names. The rest are only counted.
const MAX_NAMED_LINES: usize = 100;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Usage {
    #[serde(skip_serializing_if = "Option::is_none")]
    input_tokens: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    output_tokens: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    cost: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    calls: Option<NonZeroU32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    calls_without_cost: Option<NonZeroU32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    calls_without_usage: Option<NonZeroU32>,
}

#[derive(Serialize)]
pub(super) struct TraceRow<'a> {
    id: TraceId,
    revision: u64,
    name: &'a str,
    start: f64,
    duration: f64,
    status: &'static str,
    #[serde(rename = "hasOpenSpan")]
    has_open_span: bool,
    spans: usize,
    failures: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    user: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    session: Option<&'a str>,
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    models: BTreeSet<&'a str>,
    #[serde(flatten)]
    usage: Usage,
}

#[derive(Serialize)]
pub(super) struct Trace {
    pub(super) spans: Vec<Span>,
    pub(super) points: Vec<Box<RawValue>>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Span {
    pub(super) event: Box<RawValue>,
    pub(super) kind: &'static str,
    pub(super) repeats_inner_calls: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) cache_miss: Option<CacheMiss>,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct CacheMiss {
    cause: Cause,
    advice: &'static str,
    lost_tokens: u64,
}

impl CacheMiss {
    pub(super) fn of(miss: &Miss<'_>) -> Self {
        Self { cause: miss.cause, advice: miss.cause.advice(), lost_tokens: miss.lost_tokens }
    }
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Turn<'a> {
    pub(super) trace_id: TraceId,
    pub(super) messages: Vec<Said>,
    pub(super) scores: &'a [Score],
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct LogState {
    names: Vec<String>,
    pub(super) progress: Progress,
    #[serde(serialize_with = "as_millis")]
    pub(super) latest: Duration,
    bad_lines: u64,
    pub(super) problems: Vec<String>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) enum Progress {
    Reading,
    Following,
    Finished,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Changes<'a> {
    pub(super) traces: Vec<TraceRow<'a>>,
    pub(super) withdrawn: Vec<TraceId>,
    pub(super) revision: u64,
    pub(super) has_more: bool,
    pub(super) log: &'a LogState,
}

#[derive(Serialize)]
struct Group {
    name: String,
    count: u64,
    failures: u64,
    p50: f64,
    p95: f64,
    p99: f64,
    total: f64,
    #[serde(flatten)]
    usage: Usage,
}

#[derive(Serialize)]
pub(super) struct Summary {
    operations: Vec<Group>,
    models: Vec<Group>,
}

#[derive(Serialize)]
pub(super) struct Snapshot<'a> {
    pub(super) changes: Changes<'a>,
    pub(super) summary: Summary,
    pub(super) traces: BTreeMap<String, Trace>,
    pub(super) sessions: BTreeMap<&'a str, Vec<Turn<'a>>>,
}

impl From<Spent> for Usage {
    fn from(spent: Spent) -> Self {
        Self {
            input_tokens: spent.input_tokens,
            output_tokens: spent.output_tokens,
            cost: spent.cost,
            calls: NonZeroU32::new(spent.calls),
            calls_without_cost: NonZeroU32::new(spent.calls_without_cost),
            calls_without_usage: NonZeroU32::new(spent.calls_without_usage),
        }
    }
}

impl<'a> TraceRow<'a> {
    pub(super) fn of(trace: &'a model::Trace, first_name: &'a str, revision: u64) -> Self {
        Self {
            id: trace.id,
            revision,
            name: trace.root().map_or(first_name, |root| &root.name),
            start: millis(trace.start()),
            duration: millis(trace.duration()),
            status: trace.status(),
            has_open_span: trace.open_spans() > 0,
            spans: trace.spans().len(),
            failures: trace.failed_spans(),
            user: trace.user.as_deref(),
            session: trace.session(),
            models: trace.spans().iter().filter_map(|span| Some(span.call.as_ref()?.model_name())).collect(),
            usage: trace.spent().into(),
        }
    }
}

impl Summary {
    pub(super) fn of(traces: &[&model::Trace]) -> Self {
        let groups = |field: Field| {
            let mut groups = Vec::new();
            for (name, group) in model::Summary::of(traces, &field).groups {
                if let Some(name) = name.filter(|_| group.count > 0) {
                    groups.push(Group::of(name, &group));
                }
            }
            groups
        };
        Self { operations: groups(Field::Operation), models: groups(Field::Model) }
    }
}

impl Group {
    fn of(name: String, group: &model::Group) -> Self {
        let [p50, p95, p99] = [50, 95, 99].map(|percent| millis(group.durations.percentile(percent)));
        let (count, failures, total) = (group.count, group.errors, millis(group.total_time));
        Self { name, count, failures, p50, p95, p99, total, usage: group.spent.into() }
    }
}

impl LogState {
    pub(super) fn new(logs: &[PathBuf]) -> Self {
        let name = |log: &PathBuf| {
            if log.as_os_str() == "-" {
                "standard input".into()
            } else {
                log.file_name().unwrap_or_default().display().to_string()
            }
        };
        let names = logs.iter().map(name).collect();
        Self {
            names,
            progress: Progress::Reading,
            latest: Duration::ZERO,
            bad_lines: 0,
            problems: Vec::new(),
        }
    }

    pub(super) fn reach(&mut self, time: Duration) {
        self.latest = self.latest.max(time);
    }

    pub(super) fn add_bad_line(&mut self, bad: &BadLine) {
        if bad.stands_for_log {
            return self.problems.push(format!("{} has no spanbus event", bad.log));
        }
        self.bad_lines += 1;
        if bad.other_output.is_none() && self.problems.len() < MAX_NAMED_LINES {
            self.problems.push(bad.to_string());
        }
    }
}

pub(super) fn to_json(answer: &impl Serialize) -> String {
    serde_json::to_string(answer).expect("every map here has text for keys")
}

fn as_millis<S: serde::Serializer>(time: &Duration, serializer: S) -> Result<S::Ok, S::Error> {
    millis(time.as_micros() as u64).serialize(serializer)
}
