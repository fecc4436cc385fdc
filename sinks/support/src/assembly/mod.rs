//! Turning events into what an exporter takes.
//!
//! [`open`] pairs each closing event with its start and point events, on flat records, and [`overdue`]
//! looks after those that stay open. [`span`] makes
//! owned values of those spans, and [`trace`] holds them until their root has closed.

pub(crate) mod open;
pub(crate) mod overdue;
pub(crate) mod span;
pub(crate) mod trace;

use std::time::Duration;

use spanbus::internal::flat::Chunk;
use spanbus::{Event, EventType, Level, OwnedEvent};

use self::sealed::{Assembler, Assembly};
use crate::stage::Link;

/// What an [`Exporter`](crate::Exporter) can take: [`OwnedEvent`], [`Record`](crate::Record) or
/// [`Trace`](crate::Trace).
pub trait Item: Assembly {
    /// How many of the bus's events went into this. Sinks count in events.
    fn event_count(&self) -> u64;
}

/// Public only to seal `Item`.
pub(crate) mod sealed {
    use super::{Chunk, Duration, Link};
    use crate::Trace;

    pub trait Assembly: Send + Sized + 'static {
        type Assembler: Assembler<Self>;

        /// Its share of a batch, where a plain event counts one and a span two.
        fn batch_weight(&self) -> usize;

        fn bytes(&self) -> usize;

        fn has_failure(&self) -> bool;
    }

    /// Each method appends to `ready` what it lets go of.
    pub trait Assembler<T>: Send {
        /// One that holds nothing yet.
        fn new(link: &Link) -> Self;

        /// Takes the next events.
        fn add(&mut self, events: &Chunk, now: Duration, ready: &mut Vec<T>);

        /// Lets go of what has waited long enough, and shows to `failed` each open trace that has had
        /// a failure for a while.
        fn tick(&mut self, _now: Duration, _ready: &mut Vec<T>, _failed: &mut dyn FnMut(&Trace)) {}

        /// Whether a later tick could let go of anything.
        fn is_waiting(&self) -> bool {
            false
        }

        /// How long until a tick is called for, if it is not waiting.
        fn due_in(&self) -> Option<Duration> {
            None
        }

        /// Lets go of all finished spans, and if it is the `last` time, of the unfinished too.
        fn release(&mut self, _last: bool, _ready: &mut Vec<T>) {}
    }
}

impl Item for OwnedEvent {
    fn event_count(&self) -> u64 {
        1
    }
}

impl Assembly for OwnedEvent {
    type Assembler = ();

    fn batch_weight(&self) -> usize {
        1
    }

    fn bytes(&self) -> usize {
        self.approximate_size()
    }

    fn has_failure(&self) -> bool {
        is_failure(self)
    }
}

impl Assembler<OwnedEvent> for () {
    fn new(_: &Link) {}

    fn add(&mut self, events: &Chunk, _: Duration, ready: &mut Vec<OwnedEvent>) {
        ready.extend(events.events().map(|event| event.to_owned()));
    }
}

/// A span that failed, or a log line at the level of an error.
#[inline]
pub(crate) fn is_failure(event: &Event<'_>) -> bool {
    event.error().is_some()
        || (event.event_type() == EventType::Event && Level::of(event) == Some(Level::Error))
}
