//! What the page is told, as JSON. `cli/viewer/src/types.d.ts` has the same shapes, and explains each field.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use serde::Serialize;
use serde_json::value::RawValue;
use spanbus::TraceId;

use super::usage::Usage;
use crate::logs::BadLine;

/// How many bad lines the page names. The rest are only counted.
const MAX_NAMED_LINES: u64 = 100;

#[derive(Serialize)]
pub(super) struct TraceRow<'a> {
    pub(super) id: TraceId,
    pub(super) revision: u64,
    pub(super) name: &'a str,
    pub(super) start: f64,
    pub(super) duration: f64,
    pub(super) status: &'static str,
    #[serde(rename = "hasOpenSpan")]
    pub(super) has_open_span: bool,
    pub(super) spans: usize,
    pub(super) failures: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) user: Option<&'a str>,
    #[serde(flatten)]
    pub(super) usage: Usage,
}

#[derive(Serialize)]
pub(super) struct Trace<'a> {
    pub(super) spans: Vec<Span<'a>>,
    pub(super) points: Vec<&'a RawValue>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Span<'a> {
    pub(super) event: &'a RawValue,
    pub(super) kind: &'static str,
    pub(super) repeats_inner_calls: bool,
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
pub(super) struct Group<'a> {
    pub(super) name: &'a str,
    pub(super) count: usize,
    pub(super) failures: usize,
    pub(super) p50: f64,
    pub(super) p95: f64,
    pub(super) p99: f64,
    pub(super) total: f64,
    #[serde(flatten)]
    pub(super) usage: Usage,
}

#[derive(Serialize)]
pub(super) struct Summary<'a> {
    pub(super) operations: Vec<Group<'a>>,
    pub(super) models: Vec<Group<'a>>,
}

#[derive(Serialize)]
pub(super) struct Snapshot<'a> {
    pub(super) changes: Changes<'a>,
    pub(super) summary: Summary<'a>,
    pub(super) traces: BTreeMap<String, Trace<'a>>,
}

impl LogState {
    pub(super) fn new(logs: &[PathBuf]) -> Self {
        let name = |log: &PathBuf| {
            if log == "-" {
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
        self.bad_lines += 1;
        if self.bad_lines <= MAX_NAMED_LINES {
            self.problems.push(bad.to_string());
        }
    }
}

pub(super) fn to_json(answer: &impl Serialize) -> String {
    serde_json::to_string(answer).expect("every map here has text for keys")
}

/// A log's times are in whole microseconds.
pub(super) fn millis(time: Duration) -> f64 {
    time.as_micros() as f64 / 1000.0
}

fn as_millis<S: serde::Serializer>(time: &Duration, serializer: S) -> Result<S::Ok, S::Error> {
    millis(*time).serialize(serializer)
}
