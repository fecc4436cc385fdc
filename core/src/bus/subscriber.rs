use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::diagnostics::VIOLATIONS;
use super::flush::{Flush, Waiting};
use super::registry;
use super::report::{Report, SinkReport};
use crate::Event;

/// A destination for events: a listener that can also filter, flush and shut down.
///
/// Every method runs on the caller's thread, so none should block. What a method does emits
/// nothing, and a panic in one is caught and counted. A subscriber gets a span's closing event
/// only if it got the `start`.
pub trait Subscriber: Send + Sync + 'static {
    /// Receives one event.
    fn on_event(&self, event: &Event<'_>);

    /// Whether to receive the span or point event of this name. For this subscriber, what is
    /// inside a refused span hangs from the nearest ancestor that it accepted.
    fn enabled(&self, name: &str) -> bool {
        let _ = name;
        true
    }

    /// For a subscriber that puts events on the bus itself, such as evaluations: starts to finish
    /// that work. [`shutdown`](crate::shutdown) gives this half its time before it stops any sink.
    fn drain(&self, timeout: Duration) -> Flush {
        let _ = timeout;
        Flush::done()
    }

    /// Starts to deliver all that was received. The result must resolve within `timeout`.
    fn flush(&self, timeout: Duration) -> Flush {
        let _ = timeout;
        Flush::done()
    }

    /// The last flush: starts to deliver everything, unfinished spans too, and to let go of
    /// resources. An event that was already on its way may still arrive afterwards.
    fn shutdown(&self, timeout: Duration) -> Flush {
        self.flush(timeout)
    }

    /// What became of the events so far, if this subscriber counts them.
    fn report(&self) -> Option<SinkReport> {
        None
    }
}

macro_rules! forward {
    ($($pointer:ident),*) => {$(
        impl<S: Subscriber + ?Sized> Subscriber for $pointer<S> {
            fn on_event(&self, event: &Event<'_>) {
                (**self).on_event(event);
            }

            fn enabled(&self, name: &str) -> bool {
                (**self).enabled(name)
            }

            fn drain(&self, timeout: Duration) -> Flush {
                (**self).drain(timeout)
            }

            fn flush(&self, timeout: Duration) -> Flush {
                (**self).flush(timeout)
            }

            fn shutdown(&self, timeout: Duration) -> Flush {
                (**self).shutdown(timeout)
            }

            fn report(&self) -> Option<SinkReport> {
                (**self).report()
            }
        }
    )*};
}
forward!(Arc, Box);

pub(crate) struct Listener<F>(pub(crate) F);

impl<F: Fn(&Event<'_>) + Send + Sync + 'static> Subscriber for Listener<F> {
    fn on_event(&self, event: &Event<'_>) {
        self.0(event);
    }
}

/// Calls `listener` with every event, on the thread that makes it, until the subscription drops.
pub fn subscribe(listener: impl Fn(&Event<'_>) + Send + Sync + 'static) -> Subscription {
    Subscription { id: registry::add(Arc::new(Listener(listener)), false) }
}

/// Sends events to a sink, or any other [`Subscriber`], until the subscription drops.
pub fn attach(subscriber: impl Subscriber) -> Subscription {
    Subscription { id: registry::add(Arc::new(subscriber), true) }
}

/// Keeps a subscriber on the bus. Dropping it unsubscribes and shuts the subscriber down, waiting
/// up to five seconds for that.
#[must_use = "dropping a subscription unsubscribes: bind it to a name, or call `.detach()`"]
pub struct Subscription {
    id: u64,
}

impl Subscription {
    const DROP_TIMEOUT: Duration = Duration::from_secs(5);

    /// Leaves the subscriber on the bus until [`shutdown`](crate::shutdown).
    pub fn detach(self) {
        std::mem::forget(self);
    }

    /// What dropping does, with a deadline of your own and a report.
    pub fn shutdown(self, timeout: Duration) -> Report {
        Report { violations: VIOLATIONS.list(), ..self.close(timeout).block() }
    }

    fn close(&self, timeout: Duration) -> Waiting {
        Waiting::begin(registry::remove(|id| id == self.id), timeout, |subscriber, timeout| {
            subscriber.shutdown(timeout)
        })
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        self.close(Self::DROP_TIMEOUT).block();
    }
}

impl fmt::Debug for Subscription {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subscription").finish_non_exhaustive()
    }
}
