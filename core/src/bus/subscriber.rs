//! What the bus asks of a destination.

use std::sync::Arc;
use std::time::Duration;

use super::flush::Flush;
use super::recordings::Recordings;
use super::report::SinkReport;
use crate::event::Event;

/// A destination for events: a listener that can also filter, flush and shut down.
///
/// Every method runs on the caller's thread, so none should block. What a method does emits
/// nothing, and a panic in one is caught and counted. A subscriber gets a span's closing event
/// only if it got the `start`, unless it [asks for more](Self::wants_unsampled_failures).
pub trait Subscriber: Send + Sync + 'static {
    /// Receives one event.
    fn on_event(&self, event: &Event<'_>);

    /// Whether to receive the span or point event of this name. For this subscriber, what is
    /// inside a refused span hangs from the nearest ancestor that it accepted.
    fn enabled(&self, name: &str) -> bool {
        let _ = name;
        true
    }

    /// Whether [`enabled`](Self::enabled) is true of every name, so that the bus need not ask. This is asked
    /// once, when the subscriber is attached.
    fn is_always_enabled(&self) -> bool {
        false
    }

    /// Whether to also receive the `error` events of traces that head sampling left out, as an
    /// error tracker would. Such an event comes with no `start`, and is not
    /// [sampled](Event::is_sampled). This is asked once, when the subscriber is attached.
    fn wants_unsampled_failures(&self) -> bool {
        false
    }

    /// Whether to receive every event of those traces, as one that counts operations must. They are not
    /// [sampled](Event::is_sampled), and cost what any other does. This is asked once, when the subscriber is attached.
    fn ignores_sampling(&self) -> bool {
        false
    }

    /// For a subscriber that shows open spans: where the bus is to note those that record anything.
    fn recordings(&self) -> Option<&Recordings> {
        None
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

            fn wants_unsampled_failures(&self) -> bool {
                (**self).wants_unsampled_failures()
            }

            fn ignores_sampling(&self) -> bool {
                (**self).ignores_sampling()
            }

            fn recordings(&self) -> Option<&Recordings> {
                (**self).recordings()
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

            fn is_always_enabled(&self) -> bool {
                (**self).is_always_enabled()
            }
        }
    )*};
}
forward!(Arc, Box);

/// A closure as a subscriber.
pub(crate) struct Listener<F, const IGNORES_SAMPLING: bool = false>(pub(crate) F);

impl<F: Fn(&Event<'_>) + Send + Sync + 'static, const IGNORES_SAMPLING: bool> Subscriber
    for Listener<F, IGNORES_SAMPLING>
{
    fn on_event(&self, event: &Event<'_>) {
        self.0(event);
    }

    fn is_always_enabled(&self) -> bool {
        true
    }

    fn ignores_sampling(&self) -> bool {
        IGNORES_SAMPLING
    }
}

pub(crate) fn listener(hear: impl Fn(&Event<'_>) + Send + Sync + 'static) -> impl Subscriber {
    Listener::<_, false>(hear)
}
