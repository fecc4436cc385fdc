//! The list of subscribers: replaced whole on each change, read without a lock.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::{Arc, PoisonError};
#[cfg(not(all(test, not(target_family = "wasm"))))]
use std::sync::{Mutex, atomic::AtomicU64, atomic::AtomicUsize};

#[cfg(not(all(test, not(target_family = "wasm"))))]
use arc_swap::{ArcSwapOption, Guard};

#[cfg(all(test, not(target_family = "wasm")))]
use self::model::{ArcSwapOption, AtomicU64, AtomicUsize, Guard, Mutex};
use super::subscriber::Subscriber;
use super::violations::Violations;
use crate::ground::callback::isolate;

static BUS: Registry = Registry::new();

struct Registry {
    /// Subscribers plus running test captures.
    listening: AtomicUsize,
    current: ArcSwapOption<Vec<Entry>>,
    /// The id of the newest subscriber, if there is one and none has a filter. Otherwise 0.
    newest_if_unfiltered: AtomicU64,
    /// How many subscribers want the failures in traces that are not sampled.
    watchers: AtomicUsize,
    /// The last id given out. Its lock also takes writers in turn.
    last_id: Mutex<u64>,
}

/// Ids rise along the list, so a span knows who was present at its start by the last one.
#[derive(Clone)]
pub(crate) struct Entry {
    pub(crate) id: u64,
    subscriber: Arc<Isolated>,
    has_filter: bool,
    pub(crate) wants_unsampled_failures: bool,
}

/// The last holder can be any thread that was delivering an event, so the drop is isolated too.
struct Isolated(Option<Box<dyn Subscriber>>);

impl Drop for Isolated {
    fn drop(&mut self) {
        isolate("a subscriber's drop", || self.0 = None);
    }
}

impl Entry {
    pub(crate) fn new(id: u64, subscriber: Box<dyn Subscriber>) -> Self {
        let wants = isolate("a subscriber", || subscriber.wants_unsampled_failures());
        Self {
            id,
            has_filter: subscriber.__has_filter(),
            wants_unsampled_failures: wants == Some(true),
            subscriber: Arc::new(Isolated(Some(subscriber))),
        }
    }

    #[inline]
    pub(crate) fn subscriber(&self) -> &dyn Subscriber {
        self.subscriber.0.as_deref().expect("present until dropped")
    }

    #[inline]
    pub(crate) fn wants(&self, name: &str) -> bool {
        !self.has_filter
            || isolate("a subscriber's filter", || self.subscriber().enabled(name)) != Some(false)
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
        std::hint::cold_path();
    }
    is_anyone_listening
}

/// The id of the newest subscriber on the global bus, if there is one and all of them take every
/// span. A span can then open without a look at the list.
#[inline(always)]
pub(crate) fn newest_if_unfiltered() -> Option<u64> {
    Some(BUS.newest_if_unfiltered.load(Acquire)).filter(|id| *id != 0)
}

/// Whether any subscriber on the global bus wants the failures in traces that are not sampled.
#[inline(always)]
pub(crate) fn has_watchers() -> bool {
    BUS.watchers.load(Relaxed) != 0
}

/// Those who listen at one moment: a test capture, or else the global bus. It derefs to their entries.
pub(crate) struct Subscribers<'a> {
    capture: Option<&'a Capture>,
    global: Guard<Option<Arc<Vec<Entry>>>>,
}

impl<'a> Subscribers<'a> {
    #[inline(always)]
    pub(crate) fn of(capture: Option<&'a Capture>) -> Self {
        Self { capture, global: BUS.current.load() }
    }
}

impl std::ops::Deref for Subscribers<'_> {
    type Target = [Entry];

    #[inline(always)]
    fn deref(&self) -> &[Entry] {
        match (self.capture, &*self.global) {
            (Some(capture), _) => &capture.subscribers,
            (None, Some(global)) => global,
            (None, None) => &[],
        }
    }
}

pub(crate) fn subscribers() -> Vec<Entry> {
    BUS.subscribers()
}

pub(crate) fn add(subscriber: Box<dyn Subscriber>) -> u64 {
    BUS.add(subscriber)
}

/// Returns what it removed, so that no subscriber drops under the lock.
pub(crate) fn remove(matches: impl Fn(u64) -> bool) -> Vec<Entry> {
    BUS.remove(matches)
}

impl Registry {
    const fn new() -> Self {
        Self {
            listening: AtomicUsize::new(0),
            current: ArcSwapOption::const_empty(),
            newest_if_unfiltered: AtomicU64::new(0),
            watchers: AtomicUsize::new(0),
            last_id: Mutex::new(0),
        }
    }

    fn publish(&self, entries: Vec<Entry>) {
        let is_filtered = entries.iter().any(|entry| entry.has_filter);
        let newest = entries.last().filter(|_| !is_filtered).map_or(0, |entry| entry.id);
        self.watchers.store(entries.iter().filter(|entry| entry.wants_unsampled_failures).count(), Relaxed);
        self.current.store(Some(Arc::new(entries)));
        self.newest_if_unfiltered.store(newest, Release);
    }

    fn subscribers(&self) -> Vec<Entry> {
        self.current.load().as_deref().cloned().unwrap_or_default()
    }

    fn add(&self, subscriber: Box<dyn Subscriber>) -> u64 {
        // Made before the lock is taken, since it calls the subscriber.
        let entry = Entry::new(0, subscriber);
        let mut last_id = self.last_id.lock().unwrap_or_else(PoisonError::into_inner);
        *last_id += 1;
        let mut entries = self.subscribers();
        entries.push(Entry { id: *last_id, ..entry });
        self.publish(entries);
        self.listening.fetch_add(1, Relaxed);
        *last_id
    }

    fn remove(&self, matches: impl Fn(u64) -> bool) -> Vec<Entry> {
        let _turn = self.last_id.lock().unwrap_or_else(PoisonError::into_inner);
        let (removed, kept): (Vec<_>, Vec<_>) =
            self.subscribers().into_iter().partition(|entry| matches(entry.id));
        self.publish(kept);
        self.listening.fetch_sub(removed.len(), Relaxed);
        removed
    }
}

#[cfg(all(test, not(target_family = "wasm")))]
mod model;
