//! The records of one trace. A span has one: its start, until its closing event takes that place.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::mem;

use spanbus::{SpanId, TraceId};
use spanbus_genai::Kind;

use super::record::Record;
use super::usage::Usage;
use super::wire::{self, millis};

/// It has at least one record.
#[derive(Default)]
pub(super) struct Trace {
    spans: Vec<Record>,
    /// Where each span is in `spans`.
    indexes: BTreeMap<SpanId, usize>,
    points: Vec<Record>,
}

impl Trace {
    /// Gives back the record that is not needed now, if any. A start that comes late does not reopen its span.
    pub(super) fn add(&mut self, record: Record) -> Option<Record> {
        let Some(span_id) = record.span_id else {
            self.points.push(record);
            return None;
        };
        match self.indexes.get(&span_id) {
            Some(&index) if record.is_closed() => Some(mem::replace(&mut self.spans[index], record)),
            Some(_) => Some(record),
            None => {
                self.indexes.insert(span_id, self.spans.len());
                self.spans.push(record);
                None
            }
        }
    }

    /// Brings the counted tokens and cost up to date with the records added.
    pub(super) fn settle(&mut self, id: TraceId) {
        if self.spans.iter().any(|span| span.model_call.is_some()) {
            let parents: Vec<_> = self.spans.iter().map(|span| self.parent_of(span)).collect();
            super::nested_calls::count_once(id, &mut self.spans, &parents);
        }
    }

    pub(super) fn spans(&self) -> &[Record] {
        &self.spans
    }

    /// Whether any event holds `word`, which is in lower case.
    pub(super) fn mentions(&self, word: &str) -> bool {
        self.records().any(|record| record.searchable.contains(word))
    }

    pub(super) fn row(&self, id: TraceId, revision: u64) -> wire::TraceRow<'_> {
        let root = self.root();
        let start = self.spans.iter().map(|span| span.start).min().unwrap_or(root.start);
        let is_open = self.spans.iter().any(|span| !span.is_closed());
        // A point event such as a score can come long after its span, and does not lengthen the trace.
        let end = self.spans.iter().map(|span| span.end).max().unwrap_or(root.end);
        let mut usage = Usage::default();
        for call in self.spans.iter().filter_map(|span| span.model_call.as_ref()) {
            usage.add(call.counted);
        }
        wire::TraceRow {
            id,
            revision,
            name: &root.name,
            start: millis(start),
            duration: millis(end - start),
            status: match root.outcome {
                _ if is_open && !root.is_failure() => "open",
                Some(outcome) => outcome.as_str(),
                None => "ok",
            },
            has_open_span: is_open,
            spans: self.spans.len(),
            failures: self.spans.iter().filter(|span| span.is_failure()).count(),
            user: root.user.as_deref().or_else(|| self.records().find_map(|record| record.user.as_deref())),
            usage,
        }
    }

    pub(super) fn whole(&self) -> wire::Trace<'_> {
        let spans = self.spans.iter().map(|span| wire::Span {
            event: &span.json,
            kind: kind_name(span.kind),
            repeats_inner_calls: span.model_call.as_ref().is_some_and(|call| call.is_repeat),
        });
        wire::Trace { spans: spans.collect(), points: self.points.iter().map(|point| &*point.json).collect() }
    }

    /// What the trace is listed as: the earliest span with no parent here, or else a point event.
    fn root(&self) -> &Record {
        let rank = |span: &&Record| (self.parent_of(span).is_some(), span.start, Reverse(span.end));
        self.spans.iter().min_by_key(rank).unwrap_or_else(|| &self.points[0])
    }

    fn parent_of(&self, span: &Record) -> Option<usize> {
        self.indexes.get(&span.parent?).copied()
    }

    fn records(&self) -> impl Iterator<Item = &Record> {
        self.spans.iter().chain(&self.points)
    }
}

/// The page has an icon and a colour for each of these.
fn kind_name(kind: Option<Kind>) -> &'static str {
    match kind {
        Some(Kind::Llm | Kind::Embedding) => "model",
        Some(Kind::Retrieval) => "retrieval",
        Some(Kind::Tool) => "tool",
        Some(Kind::Agent | Kind::Workflow) => "agent",
        Some(Kind::Task) => "task",
        _ => "plain",
    }
}
