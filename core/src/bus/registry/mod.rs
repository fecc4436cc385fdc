//! The list of subscribers: replaced whole on each change, and read through each thread's [`copies`].

mod copies;
mod entry;
mod interest;

use std::ops::DerefMut;
use std::sync::atomic::Ordering::{Relaxed, Release, SeqCst};
use std::sync::{Arc, PoisonError};
#[cfg(not(all(test, spanbus_heavy_tests)))]
use std::sync::{Mutex, atomic::AtomicBool, atomic::AtomicU64, atomic::AtomicUsize};

use self::entry::WhenUnsampled;
pub(crate) use self::entry::{Departure, Entry, SharedSubscriber};
pub(crate) use self::interest::shared_interest;
#[cfg(all(test, spanbus_heavy_tests))]
use self::model::{AtomicBool, AtomicU64, AtomicUsize, Mutex};
use super::filter::Filter;
use super::subscriber::Subscriber;
use super::violations::Violations;

type List = Arc<[Entry]>;

static BUS: Registry = Registry::new();

struct Registry {
    /// Whether there is neither a subscriber nor a running test capture.
    is_silent: AtomicBool,
    state: Mutex<State>,
    /// Rises with each change of the list, once that is in place.
    version: AtomicU64,
    /// The id of the newest subscriber, if there is one and none has a filter. Otherwise 0.
    newest_if_unfiltered: AtomicU64,
    /// How many subscribers there are.
    subscribers: AtomicUsize,
    /// How many subscribers want anything of traces that are not sampled.
    wanting_unsampled: AtomicUsize,
}

struct State {
    list: Option<List>,
    last_id: u64,
    captures: usize,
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
        BUS.count_captures(1);
        Self(())
    }
}

impl Drop for Listening {
    fn drop(&mut self) {
        BUS.count_captures(-1);
    }
}

/// Whether anyone listens, test captures included. One relaxed load.
#[inline]
pub fn has_subscribers() -> bool {
    // The compiler takes a zero for the rarer case, and so lays out the code for a silent bus in one straight line.
    !BUS.is_silent.load(Relaxed)
}

/// Whether the global bus has a subscriber. Test captures do not count.
#[inline]
pub(crate) fn has_any() -> bool {
    BUS.subscribers.load(Relaxed) != 0
}

/// Whether any subscriber on the global bus wants anything of traces that are not sampled.
#[inline]
pub(crate) fn wants_unsampled() -> bool {
    BUS.wanting_unsampled.load(Relaxed) != 0
}

/// Calls `each` with those who listen: a test capture, or else the global bus.
#[inline(always)] // As for `audience::deliver`.
pub(crate) fn for_each(capture: Option<&Capture>, mut each: impl FnMut(&Entry)) {
    copies::with_list(
        #[inline(always)]
        |on_the_bus| {
            for entry in capture.map_or(on_the_bus, |capture| &capture.subscribers) {
                each(entry);
            }
        },
    );
}

pub(crate) fn subscribers() -> Vec<SharedSubscriber> {
    BUS.list().iter().map(|entry| entry.subscriber.clone()).collect()
}

pub(crate) fn add(subscriber: Box<dyn Subscriber>, filter: Filter) -> (u64, Departure) {
    BUS.add(subscriber, filter)
}

pub(crate) fn set_filter(id: u64, filter: Filter) {
    let mut state = BUS.state();
    let mut entries = state.list.as_deref().unwrap_or_default().to_vec();
    if let Some(entry) = entries.iter_mut().find(|entry| entry.id == id) {
        entry.set_filter(filter);
    }
    BUS.publish(&mut state, entries);
}

/// Returns what it removed, so that no subscriber drops under the lock.
pub(crate) fn remove(matches: impl Fn(u64) -> bool) -> Vec<SharedSubscriber> {
    let removed = BUS.remove(matches);
    copies::empty_all();
    removed.into_iter().map(Entry::leave).collect()
}

impl Registry {
    const fn new() -> Self {
        Self {
            is_silent: AtomicBool::new(true),
            state: Mutex::new(State { list: None, last_id: 0, captures: 0 }),
            version: AtomicU64::new(1),
            newest_if_unfiltered: AtomicU64::new(0),
            subscribers: AtomicUsize::new(0),
            wanting_unsampled: AtomicUsize::new(0),
        }
    }

    fn state(&self) -> impl DerefMut<Target = State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn list(&self) -> List {
        self.state().list.clone().unwrap_or_default()
    }

    fn count_captures(&self, change: isize) {
        let mut state = self.state();
        state.captures = state.captures.saturating_add_signed(change);
        self.is_silent.store(self.subscribers.load(Relaxed) == 0 && state.captures == 0, Relaxed);
    }

    fn publish(&self, state: &mut State, entries: Vec<Entry>) {
        let is_filtered = entries.iter().any(|entry| entry.has_custom_filter || entry.filter.is_some());
        let newest = entries.last().filter(|_| !is_filtered).map_or(0, |entry| entry.id);
        self.wanting_unsampled.store(
            entries.iter().filter(|entry| entry.when_unsampled != WhenUnsampled::Nothing).count(),
            Relaxed,
        );
        self.subscribers.store(entries.len(), Relaxed);
        self.is_silent.store(entries.is_empty() && state.captures == 0, Relaxed);
        state.list = Some(entries.into());
        self.version.fetch_add(1, SeqCst);
        self.newest_if_unfiltered.store(newest, Release);
    }

    fn add(&self, subscriber: Box<dyn Subscriber>, filter: Filter) -> (u64, Departure) {
        // Made before the lock is taken, since it calls the subscriber.
        let (mut entry, departure) = Entry::new(0, subscriber);
        entry.set_filter(filter);
        let mut state = self.state();
        state.last_id += 1;
        let mut entries = state.list.as_deref().unwrap_or_default().to_vec();
        entry.id = state.last_id;
        entries.push(entry);
        self.publish(&mut state, entries);
        (state.last_id, departure)
    }

    fn remove(&self, matches: impl Fn(u64) -> bool) -> Vec<Entry> {
        let mut state = self.state();
        let entries = state.list.as_deref().unwrap_or_default();
        let (removed, kept): (Vec<_>, Vec<_>) = entries.iter().cloned().partition(|entry| matches(entry.id));
        self.publish(&mut state, kept);
        removed
    }
}

#[cfg(all(test, spanbus_heavy_tests))]
mod model;
