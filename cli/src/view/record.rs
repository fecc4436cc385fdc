//! What the viewer keeps of one event: its JSON, for the page, and the few facts that are needed
//! to list, search and total traces without reading that JSON again.

use std::time::Duration;

use serde_json::value::{RawValue, to_raw_value};
use spanbus::{EventType, Outcome, OwnedEvent, SpanId, Text};
use spanbus_genai::Kind;

use super::search;
use super::usage::ModelCall;

pub(super) struct Record {
    pub(super) json: Box<RawValue>,
    pub(super) searchable: Box<str>,
    pub(super) name: Text,
    pub(super) user: Option<Text>,
    /// `None` for a point event.
    pub(super) span_id: Option<SpanId>,
    pub(super) parent: Option<SpanId>,
    /// Since the Unix epoch.
    pub(super) start: Duration,
    /// The same as `start`, unless the event closes a span.
    pub(super) end: Duration,
    /// `None` unless the event closes a span.
    pub(super) outcome: Option<Outcome>,
    pub(super) kind: Option<Kind>,
    pub(super) model_call: Option<Box<ModelCall>>,
}

impl Record {
    pub(super) fn of(event: &OwnedEvent) -> Self {
        Self {
            json: to_raw_value(event).expect("an event is JSON"),
            searchable: search::searchable_text(event).into(),
            name: Text::new(event.name()),
            user: spanbus_sink::user_id(event.context()).map(Text::from),
            span_id: event.span_id().filter(|_| event.event_type() != EventType::Event),
            parent: event.parent_span_id(),
            start: event.timestamp().saturating_sub(event.duration().unwrap_or_default()),
            end: event.timestamp(),
            outcome: event.outcome(),
            kind: Kind::of(event),
            model_call: ModelCall::of(event).map(Box::new),
        }
    }

    pub(super) fn is_closed(&self) -> bool {
        self.outcome.is_some()
    }

    pub(super) fn is_failure(&self) -> bool {
        matches!(self.outcome, Some(Outcome::Error | Outcome::Panicked))
    }
}
