//! Where one trace's events are kept, as JSON for the page. A span has one: its start, until its closing event takes that place.

use std::collections::HashMap;

use serde_json::value::RawValue;
use spanbus::{EventType, OwnedEvent, SpanId, TraceId};
use spanbus_genai::Kind;

use super::scratch::{Extent, Scratch};
use super::wire;
use crate::Error;
use crate::messages::{self, Conversation};
use crate::model::Trace;

pub(super) type CacheMisses = HashMap<(TraceId, SpanId), wire::CacheMiss>;

#[derive(Default)]
pub(super) struct Events {
    /// In the order of the model's spans.
    spans: Vec<Extent>,
    points: Vec<Extent>,
    /// What a trace with no span is listed as.
    pub(super) first_name: Box<str>,
    pub(super) json_bytes: usize,
}

impl Events {
    /// `trace` has been shown the event already, and `json` is where its text is.
    pub(super) fn add(&mut self, trace: &Trace, event: &OwnedEvent, json: Extent) {
        if trace.events == 1 {
            self.first_name = event.name().into();
        }
        self.json_bytes += json.length;
        let span_id = event.span_id().filter(|_| event.event_type() != EventType::Event);
        match span_id.and_then(|id| trace.place_of(id)) {
            None => self.points.push(json),
            Some(place) if place == self.spans.len() => self.spans.push(json),
            Some(place) if event.outcome().is_some() => {
                self.json_bytes -= std::mem::replace(&mut self.spans[place], json).length;
            }
            Some(_) => self.json_bytes -= json.length,
        }
    }

    /// The trace as the next turn of `conversation`.
    pub(super) fn turn<'a>(
        &self,
        trace: &'a Trace,
        scratch: &Scratch,
        conversation: &mut Conversation,
    ) -> Result<wire::Turn<'a>, Error> {
        let mut events: Vec<OwnedEvent> = Vec::new();
        for (span, json) in trace.spans().iter().zip(&self.spans) {
            if span.kind == Some(Kind::Llm) {
                events.push(serde_json::from_str(&scratch.text(*json)?).map_err(Error::new)?);
            }
        }
        let mut messages = Vec::new();
        for (_, content) in messages::calls(trace, events.iter()) {
            messages.extend(conversation.add(&content));
        }
        Ok(wire::Turn { trace_id: trace.id, messages, scores: trace.scores() })
    }

    pub(super) fn whole(
        &self,
        trace: &Trace,
        scratch: &Scratch,
        misses: &CacheMisses,
    ) -> Result<wire::Trace, Error> {
        let read = |json: &Extent| RawValue::from_string(scratch.text(*json)?).map_err(Error::new);
        let mut spans = Vec::new();
        for ((span, json), spent) in trace.spans().iter().zip(&self.spans).zip(trace.spent_by_span()) {
            spans.push(wire::Span {
                event: read(json)?,
                kind: kind_name(span.kind),
                repeats_inner_calls: span.call.is_some() && spent.calls == 0,
                cache_miss: misses.get(&(trace.id, span.id)).copied(),
            });
        }
        Ok(wire::Trace { spans, points: self.points.iter().map(read).collect::<Result<_, _>>()? })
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
