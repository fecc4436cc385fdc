use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use spanbus::{EventType, OwnedEvent, SpanId, Subscriber, TraceId, isolate};

use crate::{ReadError, Reader};

const FLUSH_TIMEOUT: Duration = Duration::from_secs(60);
/// A file reads faster than most sinks send, so replay waits for the sink after this many bytes:
/// a sixteenth of the default queue.
const FLUSH_BYTES: usize = 4 << 20;
const ERRORS_KEPT: usize = 100;
const CLOSED_KEPT: usize = 100_000;

/// What a [`replay`] did.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Replayed {
    /// Events given to the subscriber.
    pub events: u64,
    /// Lines that could not be read.
    pub bad_lines: u64,
    /// The first 100 of those.
    pub errors: Vec<ReadError>,
}

/// Gives a log's events to `subscriber`, with their own ids and times and through its name filter,
/// and flushes it. Shut the subscriber down afterwards to get the spans that never closed.
pub fn replay(log: Reader<'_>, subscriber: &impl Subscriber) -> Replayed {
    let flush = || isolate("a subscriber's flush", || subscriber.flush(FLUSH_TIMEOUT).wait(FLUSH_TIMEOUT));
    let (mut replayed, mut filter) = (Replayed::default(), Filter::default());
    let (mut bytes, mut open) = (0, 0_usize);
    for line in log {
        let event = match line.map(|event| filter.apply(event, subscriber)) {
            Ok(Some(event)) => event,
            Ok(None) => continue,
            Err(error) => {
                replayed.bad_lines += 1;
                replayed.errors.extend((replayed.errors.len() < ERRORS_KEPT).then_some(error));
                continue;
            }
        };
        isolate("a subscriber", || subscriber.on_event(&event));
        replayed.events += 1;
        bytes += event.approximate_size();
        open = (open + usize::from(event.event_type() == EventType::Start))
            .saturating_sub(usize::from(event.outcome().is_some()));
        // A flush splits the traces that are open, so it waits a while for a gap between them.
        if bytes >= FLUSH_BYTES * if open == 0 { 1 } else { 4 } {
            flush();
            bytes = 0;
        }
    }
    flush();
    replayed
}

/// For each span that the subscriber refused: what its children hang from, and if that is remote.
#[derive(Default)]
struct Filter {
    refused: HashMap<(TraceId, SpanId), (Option<SpanId>, bool)>,
    /// Those that have closed, oldest first. A child may still outlive one.
    closed: VecDeque<(TraceId, SpanId)>,
}

impl Filter {
    fn apply(&mut self, mut event: OwnedEvent, subscriber: &impl Subscriber) -> Option<OwnedEvent> {
        let (trace_id, is_point) = (event.trace_id(), event.event_type() == EventType::Event);
        let above = if is_point { event.span_id() } else { event.parent_span_id() };
        if let Some(&(span, remote)) = above.and_then(|above| self.refused.get(&(trace_id, above))) {
            event = event.moved_under(span, remote);
        }
        if isolate("a subscriber's filter", || subscriber.enabled(event.name())) != Some(false) {
            return Some(event);
        }
        if let Some(span_id) = event.span_id().filter(|_| !is_point) {
            self.refused.insert((trace_id, span_id), (event.parent_span_id(), event.has_remote_parent()));
            self.closed.extend(event.outcome().map(|_| (trace_id, span_id)));
            if self.closed.len() > CLOSED_KEPT {
                self.closed.pop_front().map(|oldest| self.refused.remove(&oldest));
            }
        }
        None
    }
}
