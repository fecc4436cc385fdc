//! The list of subscribers: replaced whole on each change, read without a lock.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use arc_swap::ArcSwapOption;

use super::diagnostics::Violations;
use super::isolate::isolate;
use super::subscriber::Subscriber;
use crate::{Context, lock};

/// Subscribers plus running test captures.
static LISTENING: AtomicUsize = AtomicUsize::new(0);
static CURRENT: ArcSwapOption<Vec<Entry>> = ArcSwapOption::const_empty();
/// The last id given out. Its lock also takes writers in turn.
static LAST_ID: Mutex<u64> = Mutex::new(0);

/// Ids rise along the list, so a span knows who was present at its start by the last one.
#[derive(Clone)]
pub(crate) struct Entry {
    pub(crate) id: u64,
    subscriber: Arc<Isolated>,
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
        LISTENING.fetch_add(1, Relaxed);
        Self(())
    }
}

impl Drop for Listening {
    fn drop(&mut self) {
        LISTENING.fetch_sub(1, Relaxed);
    }
}

/// Whether anyone listens, test captures included. One relaxed load.
#[inline(always)]
pub fn has_subscribers() -> bool {
    LISTENING.load(Relaxed) != 0
}

/// Calls `f` with those who hear what happens in `context`.
#[inline(always)]
pub(crate) fn with_subscribers<R>(context: &Context, f: impl FnOnce(&[Entry]) -> R) -> R {
    let global;
    f(match context.capture() {
        Some(capture) => &capture.subscribers,
        None => {
            global = CURRENT.load();
            global.as_deref().map_or(&[], Vec::as_slice)
        }
    })
}

pub(crate) fn subscribers() -> Vec<Entry> {
    CURRENT.load().as_deref().cloned().unwrap_or_default()
}

pub(crate) fn add(subscriber: Arc<dyn Subscriber>, may_filter: bool) -> u64 {
    let mut last_id = lock(&LAST_ID);
    *last_id += 1;
    let mut entries = subscribers();
    entries.push(Entry::new(*last_id, subscriber, may_filter));
    CURRENT.store(Some(Arc::new(entries)));
    LISTENING.fetch_add(1, Relaxed);
    *last_id
}

/// Returns what it removed, so that no subscriber drops under the lock.
pub(crate) fn remove(matches: impl Fn(u64) -> bool) -> Vec<Entry> {
    let _turn = lock(&LAST_ID);
    let (removed, kept): (Vec<_>, Vec<_>) = subscribers().into_iter().partition(|entry| matches(entry.id));
    CURRENT.store(Some(Arc::new(kept)));
    LISTENING.fetch_sub(removed.len(), Relaxed);
    removed
}
