//! Joining the bus, and leaving it again.

use std::fmt;
use std::time::Duration;

use super::filter::Filter;
use super::flush::since;
use super::flushes::Flushes;
use super::registry::{self, Departure};
use super::report::Report;
use super::subscriber::{Listener, Subscriber};
use super::violations::VIOLATIONS;
use crate::event::Event;
use crate::ground::clock::system;

/// Calls `listener` with every event, on the thread that makes it, until the subscription drops.
pub fn subscribe(listener: impl Fn(&Event<'_>) + Send + Sync + 'static) -> Subscription {
    attach(Listener::<_, false>(listener))
}

/// [`subscribe`], with the events of traces that are not sampled too. It is for counts and histograms.
pub fn subscribe_ignoring_sampling(listener: impl Fn(&Event<'_>) + Send + Sync + 'static) -> Subscription {
    attach(Listener::<_, true>(listener))
}

/// Sends events to a sink, or any other [`Subscriber`], until the subscription drops.
pub fn attach(subscriber: impl Subscriber) -> Subscription {
    attach_filtered(subscriber, Filter::default())
}

/// [`attach`], with a filter from the first event on.
pub fn attach_filtered(subscriber: impl Subscriber, filter: Filter) -> Subscription {
    let (id, departure) = registry::add(Box::new(subscriber), filter);
    Subscription { id, departure }
}

/// Keeps a subscriber on the bus. Dropping it unsubscribes and shuts the subscriber down, waiting
/// up to five seconds for that, and for the calls of it that other threads have begun.
#[must_use = "dropping a subscription unsubscribes: bind it to a name, or call `.detach()`"]
pub struct Subscription {
    id: u64,
    departure: Departure,
}

impl Subscription {
    const DROP_TIMEOUT: Duration = Duration::from_secs(5);

    /// Leaves the subscriber on the bus until [`shutdown`](crate::shutdown).
    pub fn detach(self) {
        std::mem::forget(self);
    }

    /// Gives the subscriber only the names that `filter` keeps, in the place of any earlier filter. A span
    /// that is open already stays in or out as it began.
    pub fn set_filter(&self, filter: Filter) {
        registry::set_filter(self.id, filter);
    }

    /// What dropping does, with a deadline of your own and a report.
    pub fn shutdown(self, timeout: Duration) -> Report {
        Report { violations: VIOLATIONS.list(), ..self.close(timeout) }
    }

    fn close(&self, timeout: Duration) -> Report {
        let began = system::monotonic();
        let removed = registry::remove(|id| id == self.id);
        if removed.is_empty() {
            return Report::default();
        }
        // The shutdown comes first, since it frees a caller that is blocked in the subscriber.
        let report =
            Flushes::begin(removed, timeout, |subscriber, timeout| subscriber.shutdown(timeout)).block();
        self.departure.wait(timeout.saturating_sub(since(began)));
        report
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        self.close(Self::DROP_TIMEOUT);
    }
}

impl fmt::Debug for Subscription {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subscription").finish_non_exhaustive()
    }
}
