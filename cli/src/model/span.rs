//! The facts of one span: those of its start, until its closing event takes that place.

use std::sync::Arc;

use spanbus::{Outcome, OwnedEvent, SpanId};
use spanbus_genai::Kind;

use super::{Call, Field, Names};

pub(crate) struct Span {
    pub(crate) id: SpanId,
    pub(crate) parent: Option<SpanId>,
    pub(crate) name: Arc<str>,
    pub(crate) start: u64,
    /// The same as `start` while it is open.
    pub(crate) end: u64,
    /// `None` while it is open.
    pub(crate) outcome: Option<Outcome>,
    /// `None` for a plain span.
    pub(crate) kind: Option<Kind>,
    /// Only a closed model call has one.
    pub(crate) call: Option<Box<Call>>,
    /// Its value of the field that the model was asked to keep.
    pub(super) label: Option<Arc<str>>,
}

impl Span {
    pub(super) fn of(event: &OwnedEvent, id: SpanId, label: &Field, names: &mut Names) -> Self {
        let end = event.timestamp();
        Self {
            id,
            parent: event.parent_span_id(),
            name: names.get(event.name()),
            start: end.saturating_sub(event.duration().unwrap_or_default()).as_micros() as u64,
            end: end.as_micros() as u64,
            outcome: event.outcome(),
            kind: Kind::of(event),
            call: Call::of(event, names).map(Box::new),
            label: label.in_event(event).map(|label| names.get(&label)),
        }
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.outcome.is_some()
    }

    pub(crate) fn has_failed(&self) -> bool {
        matches!(self.outcome, Some(Outcome::Error | Outcome::Panicked))
    }

    pub(crate) fn duration(&self) -> u64 {
        self.end - self.start
    }
}
