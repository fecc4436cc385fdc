//! One trace's events as JSON, for the page. A span has one: its start, until its closing event takes that place.

use std::collections::HashMap;

use serde_json::value::{RawValue, to_raw_value};
use spanbus::{EventType, OwnedEvent, SpanId, TraceId};
use spanbus_genai::Kind;

use super::{search, wire};
use crate::logs::Repeats;
use crate::messages::{self, Conversation};
use crate::model::Trace;

pub(super) type CacheMisses = HashMap<(TraceId, SpanId), wire::CacheMiss>;

pub(super) struct Record {
    json: Box<RawValue>,
    searchable: Box<str>,
}

impl Record {
    pub(super) fn of(event: &OwnedEvent) -> Self {
        let json = to_raw_value(event).expect("an event is JSON");
        Self { json, searchable: search::searchable_text(event).into() }
    }
}

#[derive(Default)]
pub(super) struct Events {
    /// In the order of the model's spans.
    spans: Vec<Record>,
    points: Vec<Record>,
    /// What a trace with no span is listed as.
    pub(super) first_name: String,
    pub(super) json_bytes: usize,
    repeats: Repeats,
}

impl Events {
    /// `trace` has been shown the event already.
    pub(super) fn add(&mut self, trace: &Trace, event: &OwnedEvent, record: Record) {
        if self.repeats.is_repeat(event) {
            return;
        }
        if trace.events == 1 {
            self.first_name = event.name().into();
        }
        self.json_bytes += record.json.get().len();
        let span_id = event.span_id().filter(|_| event.event_type() != EventType::Event);
        match span_id.and_then(|id| trace.place_of(id)) {
            None => self.points.push(record),
            Some(place) if place == self.spans.len() => self.spans.push(record),
            Some(place) => {
                let is_closing = event.outcome().is_some();
                let unneeded =
                    if is_closing { std::mem::replace(&mut self.spans[place], record) } else { record };
                self.json_bytes -= unneeded.json.get().len();
            }
        }
    }

    /// Whether any event holds `phrase`, which is in lower case.
    pub(super) fn mentions(&self, phrase: &str) -> bool {
        self.spans.iter().chain(&self.points).any(|record| record.searchable.contains(phrase))
    }

    /// The trace as the next turn of `conversation`.
    pub(super) fn turn<'a>(&self, trace: &'a Trace, conversation: &mut Conversation) -> wire::Turn<'a> {
        let records = trace.spans().iter().zip(&self.spans).filter(|(span, _)| span.kind == Some(Kind::Llm));
        let events: Vec<OwnedEvent> =
            records.filter_map(|(_, record)| serde_json::from_str(record.json.get()).ok()).collect();
        let mut messages = Vec::new();
        for (_, content) in messages::calls(trace, events.iter()) {
            messages.extend(conversation.add(&content));
        }
        wire::Turn { trace_id: trace.id, messages, scores: trace.scores() }
    }

    pub(super) fn whole(&self, trace: &Trace, misses: &CacheMisses) -> wire::Trace<'_> {
        let mut spans = Vec::new();
        for ((span, record), spent) in trace.spans().iter().zip(&self.spans).zip(trace.spent_by_span()) {
            let repeats_inner_calls = span.call.is_some() && spent.calls == 0;
            let cache_miss = misses.get(&(trace.id, span.id)).copied();
            spans.push(wire::Span {
                event: &record.json,
                kind: kind_name(span.kind),
                repeats_inner_calls,
                cache_miss,
            });
        }
        wire::Trace { spans, points: self.points.iter().map(|point| &*point.json).collect() }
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
