//! One subscriber's place in the list, and how its owner learns that no thread is calling it any more.
//!
//! Every copy of the list that has an [`Entry`] shares its [`Membership`]. Once the subscriber has been removed,
//! the last thread to finish an event with such a copy drops that, which is what [`Departure`] waits for.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;

use crate::bus::filter::Filter;
use crate::bus::recordings::Recorded;
use crate::bus::subscriber::{Subscriber, listener};
use crate::event::Event;
use crate::ground::callback::{Inside, catch, is_muted, isolate};
use crate::ground::id::SpanId;
use crate::ground::lock;

/// Ids rise along the list, so a span knows who was present at its start by the last one.
#[derive(Clone)]
pub(crate) struct Entry {
    pub(crate) id: u64,
    pub(super) subscriber: SharedSubscriber,
    membership: Arc<Membership>,
    /// Whether the subscriber's `enabled` has to be asked.
    pub(super) has_custom_filter: bool,
    /// What its subscription was given, unless that keeps all names.
    pub(super) filter: Option<Arc<Filter>>,
    pub(super) when_unsampled: WhenUnsampled,
}

/// What a subscriber gets of a trace that is not sampled.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum WhenUnsampled {
    Nothing,
    Failures,
    Everything,
}

struct Membership {
    has_left: AtomicBool,
    /// Nothing is sent. Dropping it ends the [`Departure`]'s wait.
    _in_use: mpsc::Sender<()>,
}

/// The other end of a [`Membership`].
pub(crate) struct Departure(Mutex<mpsc::Receiver<()>>);

impl Departure {
    /// Waits until no thread can be calling the subscriber, which has been removed.
    pub(crate) fn wait(&self, timeout: Duration) {
        // A listener that unsubscribes would be waiting for itself, and WebAssembly has no other thread.
        if !is_muted() && !cfg!(target_family = "wasm") {
            let _ = lock(&self.0).recv_timeout(timeout);
        }
    }
}

pub(crate) type SharedSubscriber = Arc<Isolated>;

/// The last holder can be any thread that was delivering an event, so the drop is isolated too.
pub(crate) struct Isolated(pub(crate) Box<dyn Subscriber>);

impl Drop for Isolated {
    fn drop(&mut self) {
        let subscriber = std::mem::replace(&mut self.0, Box::new(listener(|_: &Event<'_>| ())));
        isolate("a subscriber's drop", || drop(subscriber));
    }
}

impl Entry {
    pub(crate) fn new(id: u64, subscriber: Box<dyn Subscriber>) -> (Self, Departure) {
        let (_in_use, released) = mpsc::channel();
        let ask = |question: fn(&dyn Subscriber) -> bool| isolate("a subscriber", || question(&*subscriber));
        let when_unsampled = if ask(|subscriber| subscriber.ignores_sampling()) == Some(true) {
            WhenUnsampled::Everything
        } else if ask(|subscriber| subscriber.wants_unsampled_failures()) == Some(true) {
            WhenUnsampled::Failures
        } else {
            WhenUnsampled::Nothing
        };
        let entry = Self {
            id,
            membership: Arc::new(Membership { has_left: false.into(), _in_use }),
            has_custom_filter: ask(|subscriber| subscriber.is_always_enabled()) != Some(true),
            filter: None,
            when_unsampled,
            subscriber: Arc::new(Isolated(subscriber)),
        };
        (entry, Departure(Mutex::new(released)))
    }

    /// Gives the subscriber an event, unless it has left since the delivery began.
    #[inline]
    pub(crate) fn deliver(&self, event: &Event<'_>) {
        if !self.membership.has_left.load(Relaxed) && (event.is_sampled() || self.takes_unsampled(event)) {
            Inside::Subscriber.run(|| catch("a subscriber", || self.subscriber.0.on_event(event)));
        }
    }

    fn takes_unsampled(&self, event: &Event<'_>) -> bool {
        match self.when_unsampled {
            WhenUnsampled::Nothing => false,
            WhenUnsampled::Failures => event.error().is_some(),
            WhenUnsampled::Everything => true,
        }
    }

    /// Tells the subscriber, if it cares, of a span that has begun to record.
    pub(crate) fn note_recording(&self, span_id: SpanId, recorded: &Arc<impl Recorded + 'static>) {
        if let Some(Some(recordings)) = isolate("a subscriber", || self.subscriber.0.recordings()) {
            recordings.add(span_id, Arc::downgrade(recorded) as _);
        }
    }

    #[inline]
    pub(crate) fn wants(&self, name: &str) -> bool {
        if self.filter.as_ref().is_some_and(|filter| !filter.keeps(name)) {
            return false;
        }
        !self.has_custom_filter
            || isolate("a subscriber's filter", || self.subscriber.0.enabled(name)) != Some(false)
    }

    pub(super) fn set_filter(&mut self, filter: Filter) {
        self.filter = (!filter.keeps_all()).then(|| Arc::new(filter));
    }

    pub(super) fn leave(self) -> SharedSubscriber {
        self.membership.has_left.store(true, Relaxed);
        self.subscriber
    }
}
