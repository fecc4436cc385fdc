//! The list of subscribers: replaced whole on each change, and read through each thread's [`copies`].

mod copies;
mod verdict;

use std::sync::atomic::Ordering::{Relaxed, Release, SeqCst};
use std::sync::{Arc, PoisonError};
#[cfg(not(all(test, spanbus_heavy_tests)))]
use std::sync::{Mutex, atomic::AtomicU64, atomic::AtomicUsize};

#[cfg(all(test, spanbus_heavy_tests))]
use self::model::{AtomicU64, AtomicUsize, Mutex};
pub(crate) use self::verdict::verdict;
use super::filter::Filter;
use super::subscriber::{Listener, Subscriber};
use super::violations::Violations;
use crate::event::Event;
use crate::ground::callback::isolate;

type List = Arc<[Entry]>;

static BUS: Registry = Registry::new();

struct Registry {
    /// Subscribers plus running test captures.
    listening: AtomicUsize,
    state: Mutex<State>,
    /// Rises with each change of the list, once that is in place.
    version: AtomicU64,
    /// The id of the newest subscriber, if there is one and none has a filter. Otherwise 0.
    newest_if_unfiltered: AtomicU64,
    /// How many subscribers there are.
    subscribers: AtomicUsize,
    /// How many subscribers want the failures in traces that are not sampled.
    watchers: AtomicUsize,
}

struct State {
    list: Option<List>,
    last_id: u64,
}

/// Ids rise along the list, so a span knows who was present at its start by the last one.
#[derive(Clone)]
pub(crate) struct Entry {
    pub(crate) id: u64,
    subscriber: Arc<Isolated>,
    /// Whether the subscriber has an `enabled` of its own.
    has_filter: bool,
    /// What its subscription was given, unless that keeps all names.
    names: Option<Arc<Filter>>,
    pub(crate) wants_unsampled_failures: bool,
}

/// The last holder can be any thread that was delivering an event, so the drop is isolated too.
struct Isolated(Box<dyn Subscriber>);

impl Drop for Isolated {
    fn drop(&mut self) {
        let subscriber = std::mem::replace(&mut self.0, Box::new(Listener(|_: &Event<'_>| ())));
        isolate("a subscriber's drop", || drop(subscriber));
    }
}

impl Entry {
    pub(crate) fn new(id: u64, subscriber: Box<dyn Subscriber>) -> Self {
        let wants = isolate("a subscriber", || subscriber.wants_unsampled_failures());
        Self {
            id,
            has_filter: subscriber.__has_filter(),
            names: None,
            wants_unsampled_failures: wants == Some(true),
            subscriber: Arc::new(Isolated(subscriber)),
        }
    }

    #[inline]
    pub(crate) fn subscriber(&self) -> &dyn Subscriber {
        &*self.subscriber.0
    }

    #[inline]
    pub(crate) fn wants(&self, name: &str) -> bool {
        if self.names.as_ref().is_some_and(|names| !names.keeps(name)) {
            return false;
        }
        !self.has_filter
            || isolate("a subscriber's filter", || self.subscriber().enabled(name)) != Some(false)
    }

    fn set_filter(&mut self, filter: Filter) {
        self.names = (!filter.keeps_all()).then(|| Arc::new(filter));
    }
}

/// A test capture's own bus, which takes the place of the global one.
pub(crate) struct Capture {
    pub(crate) subscribers: [Entry; 1],
    pub(crate) violations: Violations,
}

/// Keeps [`has_subscribers`] true while a test capture runs.
pub(crate) struct Listening(());

impl Listening {
    pub(crate) fn begin() -> Self {
        BUS.listening.fetch_add(1, Relaxed);
        Self(())
    }
}

impl Drop for Listening {
    fn drop(&mut self) {
        BUS.listening.fetch_sub(1, Relaxed);
    }
}

/// Whether anyone listens, test captures included. One relaxed load.
#[inline(always)]
pub fn has_subscribers() -> bool {
    let is_anyone_listening = BUS.listening.load(Relaxed) != 0;
    if is_anyone_listening {
        // This keeps the code for a silent bus in one straight line, where a jump would double its cost.
        // The compiler then inlines little on the other side, so what is hot there is `inline(always)`.
        std::hint::cold_path();
    }
    is_anyone_listening
}

/// Whether the global bus has a subscriber. Test captures do not count.
#[inline(always)]
pub(crate) fn has_any() -> bool {
    BUS.subscribers.load(Relaxed) != 0
}

/// Whether any subscriber on the global bus wants the failures in traces that are not sampled.
#[inline(always)]
pub(crate) fn has_watchers() -> bool {
    BUS.watchers.load(Relaxed) != 0
}

/// Calls `each` with those who listen: a test capture, or else the global bus.
#[inline(always)]
pub(crate) fn for_each(capture: Option<&Capture>, each: impl FnMut(&Entry)) {
    Audience::take().for_each(capture, each);
}

/// The subscribers, held for one event.
///
/// Taking them is an atomic exchange, which waits for all the work before it. So a closing span takes them before it
/// reads the clock, whose arithmetic then runs beside the making of the event.
pub(crate) struct Audience(copies::Taken);

impl Audience {
    #[inline(always)]
    pub(crate) fn take() -> Self {
        Self(copies::Taken::take())
    }

    /// As the function [`for_each`].
    #[inline(always)]
    pub(crate) fn for_each(self, capture: Option<&Capture>, mut each: impl FnMut(&Entry)) {
        let mut entries = self.0.entries();
        if let Some(capture) = capture {
            std::hint::cold_path();
            entries = &capture.subscribers;
        }
        for entry in entries {
            each(entry);
        }
        self.0.put_back();
    }
}

pub(crate) fn subscribers() -> Vec<Entry> {
    BUS.list().to_vec()
}

pub(crate) fn add(subscriber: Box<dyn Subscriber>, filter: Filter) -> u64 {
    BUS.add(subscriber, filter)
}

pub(crate) fn set_filter(id: u64, filter: Filter) {
    let mut state = BUS.state.lock().unwrap_or_else(PoisonError::into_inner);
    let mut entries = state.list.as_deref().unwrap_or_default().to_vec();
    if let Some(entry) = entries.iter_mut().find(|entry| entry.id == id) {
        entry.set_filter(filter);
    }
    BUS.publish(&mut state, entries);
}

/// Returns what it removed, so that no subscriber drops under the lock.
pub(crate) fn remove(matches: impl Fn(u64) -> bool) -> Vec<Entry> {
    let removed = BUS.remove(matches);
    copies::empty_all(|| removed.iter().any(|entry| Arc::strong_count(&entry.subscriber) > 1));
    removed
}

impl Registry {
    const fn new() -> Self {
        Self {
            listening: AtomicUsize::new(0),
            state: Mutex::new(State { list: None, last_id: 0 }),
            version: AtomicU64::new(1),
            newest_if_unfiltered: AtomicU64::new(0),
            subscribers: AtomicUsize::new(0),
            watchers: AtomicUsize::new(0),
        }
    }

    fn list(&self) -> List {
        self.state.lock().unwrap_or_else(PoisonError::into_inner).list.clone().unwrap_or_default()
    }

    fn publish(&self, state: &mut State, entries: Vec<Entry>) {
        let is_filtered = entries.iter().any(|entry| entry.has_filter || entry.names.is_some());
        let newest = entries.last().filter(|_| !is_filtered).map_or(0, |entry| entry.id);
        self.watchers.store(entries.iter().filter(|entry| entry.wants_unsampled_failures).count(), Relaxed);
        self.subscribers.store(entries.len(), Relaxed);
        state.list = Some(entries.into());
        self.version.fetch_add(1, SeqCst);
        self.newest_if_unfiltered.store(newest, Release);
    }

    fn add(&self, subscriber: Box<dyn Subscriber>, filter: Filter) -> u64 {
        // Made before the lock is taken, since it calls the subscriber.
        let mut entry = Entry::new(0, subscriber);
        entry.set_filter(filter);
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        state.last_id += 1;
        let mut entries = state.list.as_deref().unwrap_or_default().to_vec();
        entries.push(Entry { id: state.last_id, ..entry });
        self.publish(&mut state, entries);
        self.listening.fetch_add(1, Relaxed);
        state.last_id
    }

    fn remove(&self, matches: impl Fn(u64) -> bool) -> Vec<Entry> {
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        let entries = state.list.as_deref().unwrap_or_default();
        let (removed, kept): (Vec<_>, Vec<_>) = entries.iter().cloned().partition(|entry| matches(entry.id));
        self.publish(&mut state, kept);
        self.listening.fetch_sub(removed.len(), Relaxed);
        removed
    }
}

#[cfg(all(test, spanbus_heavy_tests))]
mod model;
