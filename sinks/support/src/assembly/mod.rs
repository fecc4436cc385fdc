//! Turning events into what an exporter takes.

pub(crate) mod span;
pub(crate) mod trace;

use std::time::Duration;

use spanbus::OwnedEvent;

use self::sealed::{Assembler, Assembly, Output};
use crate::Options;

/// What an [`Exporter`](crate::Exporter) can take: [`OwnedEvent`], [`Record`](crate::Record) or
/// [`Trace`](crate::Trace).
pub trait Item: Assembly {
    /// How many of the bus's events went into this. Sinks count in events.
    fn event_count(&self) -> u64;
}

#[allow(missing_debug_implementations, reason = "public only to seal `Item`")]
pub(crate) mod sealed {
    use super::{Duration, Options, OwnedEvent};

    pub trait Assembly: Send + Sized + 'static {
        type Assembler: Assembler<Self>;

        /// Its share of a batch, where a span counts two.
        fn half_spans(&self) -> usize;

        fn bytes(&self) -> usize;
    }

    pub trait Assembler<T>: Send {
        fn new(options: &Options) -> Self;

        fn add(&mut self, event: OwnedEvent, now: Duration, output: &mut Output<T>);

        /// Lets go of what has waited long enough.
        fn tick(&mut self, _now: Duration, _output: &mut Output<T>) {}

        /// Whether a later tick could let go of anything.
        fn is_waiting(&self) -> bool {
            false
        }

        /// Lets go of all finished spans, and if it is the `last` time, of the unfinished too.
        fn release(&mut self, _last: bool, _output: &mut Output<T>) {}
    }

    pub struct Output<T> {
        pub items: Vec<T>,
        pub dropped: u64,
    }

    impl<T> Default for Output<T> {
        fn default() -> Self {
            Self { items: Vec::new(), dropped: 0 }
        }
    }
}

impl Item for OwnedEvent {
    fn event_count(&self) -> u64 {
        1
    }
}

impl Assembly for OwnedEvent {
    type Assembler = ();

    fn half_spans(&self) -> usize {
        1
    }

    fn bytes(&self) -> usize {
        self.approximate_size()
    }
}

impl Assembler<OwnedEvent> for () {
    fn new(_: &Options) {}

    #[inline]
    fn add(&mut self, event: OwnedEvent, _: Duration, output: &mut Output<OwnedEvent>) {
        output.items.push(event);
    }
}
