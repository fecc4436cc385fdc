//! The list of subscribers: replaced whole on each change, read without a lock.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, PoisonError};
#[cfg(not(all(test, not(target_family = "wasm"))))]
use std::sync::{Mutex, atomic::AtomicUsize};

#[cfg(not(all(test, not(target_family = "wasm"))))]
use arc_swap::ArcSwapOption;

#[cfg(all(test, not(target_family = "wasm")))]
use self::model::{ArcSwapOption, AtomicUsize, Mutex};
use super::subscriber::Subscriber;
use super::violations::Violations;
use crate::ground::callback::isolate;

static BUS: Registry = Registry::new();

struct Registry {
    /// Subscribers plus running test captures.
    listening: AtomicUsize,
    current: ArcSwapOption<Vec<Entry>>,
    /// The last id given out. Its lock also takes writers in turn.
    last_id: Mutex<u64>,
}

/// Ids rise along the list, so a span knows who was present at its start by the last one.
#[derive(Clone)]
pub(crate) struct Entry {
    pub(crate) id: u64,
    subscriber: Arc<Isolated>,
    /// False for a plain listener, which need not be asked.
    may_filter: bool,
}

/// The last holder can be any thread that was delivering an event, so the drop is isolated too.
struct Isolated(Option<Arc<dyn Subscriber>>);

impl Drop for Isolated {
    fn drop(&mut self) {
        isolate("a subscriber's drop", || self.0 = None);
    }
}

impl Entry {
    pub(crate) fn new(id: u64, subscriber: Arc<dyn Subscriber>, may_filter: bool) -> Self {
        Self { id, subscriber: Arc::new(Isolated(Some(subscriber))), may_filter }
    }

    #[inline]
    pub(crate) fn subscriber(&self) -> &dyn Subscriber {
        self.subscriber.0.as_deref().expect("present until dropped")
    }

    #[inline]
    pub(crate) fn wants(&self, name: &str) -> bool {
        !self.may_filter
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
    BUS.listening.load(Relaxed) != 0
}

/// Calls `f` with those who listen: the test capture, if there is one, or else the global bus.
#[inline(always)]
pub(crate) fn with_subscribers<R>(capture: Option<&Capture>, f: impl FnOnce(&[Entry]) -> R) -> R {
    let global;
    f(match capture {
        Some(capture) => &capture.subscribers,
        None => {
            global = BUS.current.load();
            global.as_deref().map_or(&[], Vec::as_slice)
        }
    })
}

pub(crate) fn subscribers() -> Vec<Entry> {
    BUS.subscribers()
}

pub(crate) fn add(subscriber: Arc<dyn Subscriber>, may_filter: bool) -> u64 {
    BUS.add(subscriber, may_filter)
}

/// Returns what it removed, so that no subscriber drops under the lock.
pub(crate) fn remove(matches: impl Fn(u64) -> bool) -> Vec<Entry> {
    BUS.remove(matches)
}

impl Registry {
    const fn new() -> Self {
        Self { listening: AtomicUsize::new(0), current: ArcSwapOption::const_empty(), last_id: Mutex::new(0) }
    }

    fn subscribers(&self) -> Vec<Entry> {
        self.current.load().as_deref().cloned().unwrap_or_default()
    }

    fn add(&self, subscriber: Arc<dyn Subscriber>, may_filter: bool) -> u64 {
        let mut last_id = self.last_id.lock().unwrap_or_else(PoisonError::into_inner);
        *last_id += 1;
        let mut entries = self.subscribers();
        entries.push(Entry::new(*last_id, subscriber, may_filter));
        self.current.store(Some(Arc::new(entries)));
        self.listening.fetch_add(1, Relaxed);
        *last_id
    }

    fn remove(&self, matches: impl Fn(u64) -> bool) -> Vec<Entry> {
        let _turn = self.last_id.lock().unwrap_or_else(PoisonError::into_inner);
        let (removed, kept): (Vec<_>, Vec<_>) =
            self.subscribers().into_iter().partition(|entry| matches(entry.id));
        self.current.store(Some(Arc::new(kept)));
        self.listening.fetch_sub(removed.len(), Relaxed);
        removed
    }
}

#[cfg(all(test, not(target_family = "wasm")))]
mod model;
