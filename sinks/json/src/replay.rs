//! Giving a log's events to a subscriber, no faster than it takes them.

use std::time::Duration;

use spanbus::internal::callback::isolate;
use spanbus::{EventType, Subscriber};

use crate::{Pruner, ReadError, Reader};

const FLUSH_TIMEOUT: Duration = Duration::from_secs(60);
/// A file reads faster than most sinks send, so replay waits for the sink after this many bytes:
/// a sixteenth of the default queue.
const FLUSH_BYTES: usize = 4 << 20;
const ERRORS_KEPT: usize = 100;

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
///
/// What was inside a refused span moves to the nearest accepted ancestor. The bus's sampler and privacy policy are
/// not applied again; `Event::with_privacy_applied` does the latter.
///
/// To keep a queue from overflowing, it flushes after every 4 MiB of events, or 16 MiB while spans are open, and
/// waits up to 60 s each time.
pub fn replay(log: Reader<'_>, subscriber: &impl Subscriber) -> Replayed {
    let flush = || isolate("a subscriber's flush", || subscriber.flush(FLUSH_TIMEOUT).wait(FLUSH_TIMEOUT));
    let keeps = |name: &str| isolate("a subscriber's filter", || subscriber.enabled(name)) != Some(false);
    let (mut replayed, mut pruner) = (Replayed::default(), Pruner::default());
    let (mut bytes, mut open) = (0, 0_usize);
    for line in log {
        let event = match line.map(|event| pruner.apply(event, keeps)) {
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
