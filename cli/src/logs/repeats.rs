//! Knowing the events that have come before, as from logs that overlap.

use std::hash::{BuildHasher, RandomState};

use rustc_hash::FxHashSet;
use spanbus::{EventType, OwnedEvent, TraceId};

/// It keeps a 64-bit hash of each event.
#[derive(Default)]
pub(crate) struct Repeats {
    hasher: RandomState,
    seen: FxHashSet<u64>,
    /// The traces of which a span has come twice.
    repeated: FxHashSet<TraceId>,
}

impl Repeats {
    pub(crate) fn is_repeat(&mut self, event: &OwnedEvent) -> bool {
        let span = (event.trace_id(), event.span_id());
        if event.event_type() != EventType::Event {
            let is_repeat = !self.seen.insert(self.hasher.hash_one((span, event.outcome().is_some())));
            if is_repeat {
                self.repeated.insert(event.trace_id());
            }
            return is_repeat;
        }
        let point = (span, event.timestamp(), event.name(), format!("{:?}", event.payload()));
        let is_known = !self.seen.insert(self.hasher.hash_one(point));
        // Under a coarse clock, a span can say the same thing twice at one time.
        let may_recur = event.span_id().is_some() && event.name() != spanbus_genai::keys::EVALUATION_EVENT;
        is_known && (!may_recur || self.repeated.contains(&event.trace_id()))
    }
}
