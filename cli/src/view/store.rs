//! Every trace that has been read, and the answers to the page's questions.
//!
//! Each event raises the store's *revision* by one, and a trace has the revision of its latest event.
//! So the page can ask for what changed since it last asked. Adding an event does little; the work on
//! a whole trace waits for [`Store::settle`], which must come before any answer.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::Bound;
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};

use spanbus::{OwnedEvent, TraceId};

use super::record::Record;
use super::trace::Trace;
use super::{summary, wire};
use crate::filter::{Evidence, Filter};

pub(super) struct Store {
    pub(super) log: wire::LogState,
    filter: Filter,
    traces: HashMap<TraceId, Stored>,
    by_revision: BTreeMap<u64, TraceId>,
    /// Those whose open spans may yet make them pass the filter, or fail it.
    aging: HashSet<TraceId>,
    revision: u64,
    settled_revision: u64,
    json_bytes: usize,
}

#[derive(Default)]
struct Stored {
    trace: Trace,
    revision: u64,
    evidence: Evidence,
    visibility: Visibility,
}

/// A trace that fails the filter is kept, since a later event can make it pass.
#[derive(Clone, Copy, Default, PartialEq)]
enum Visibility {
    #[default]
    Hidden,
    Shown,
    /// It passed once, as a growing trace can pass `--max-duration`, so a page may still list it.
    Withdrawn,
}

impl Store {
    pub(super) fn new(logs: &[PathBuf], filter: Filter) -> Self {
        Self {
            log: wire::LogState::new(logs),
            filter,
            traces: HashMap::new(),
            by_revision: BTreeMap::new(),
            aging: HashSet::new(),
            revision: 0,
            settled_revision: 0,
            json_bytes: 0,
        }
    }

    /// `record` is the event's. The caller makes it, so that it need not hold a lock meanwhile.
    pub(super) fn add(&mut self, event: &OwnedEvent, record: Record) {
        let stored = self.traces.entry(event.trace_id()).or_default();
        self.filter.observe(&mut stored.evidence, event);

        self.json_bytes += record.json.get().len();
        if let Some(unneeded) = stored.trace.add(record) {
            self.json_bytes -= unneeded.json.get().len();
        }

        if stored.evidence.is_aging() {
            self.aging.insert(event.trace_id());
        }
        self.log.reach(event.timestamp());
        self.revise(event.trace_id());
    }

    fn revise(&mut self, id: TraceId) {
        let Some(stored) = self.traces.get_mut(&id) else { return };
        self.revision += 1;
        self.by_revision.remove(&stored.revision);
        self.by_revision.insert(self.revision, id);
        stored.revision = self.revision;
    }

    /// Totals and filters the traces that have changed.
    pub(super) fn settle(&mut self) {
        self.aging.retain(|id| self.traces[id].evidence.is_aging());
        let has_turned = |id: &TraceId| {
            let Stored { evidence, visibility, .. } = &self.traces[id];
            self.filter.accepts(evidence, self.log.latest) != (*visibility == Visibility::Shown)
        };
        let turned: Vec<TraceId> = self.aging.iter().copied().filter(has_turned).collect();
        for id in turned {
            self.revise(id);
        }
        for (_, id) in self.by_revision.range(after(self.settled_revision)) {
            let Some(stored) = self.traces.get_mut(id) else { continue };
            stored.trace.settle(*id);
            if self.filter.accepts(&stored.evidence, self.log.latest) {
                stored.visibility = Visibility::Shown;
            } else if stored.visibility == Visibility::Shown {
                stored.visibility = Visibility::Withdrawn;
            }
        }
        self.settled_revision = self.revision;
    }

    /// The size of all the events that are kept.
    pub(super) fn json_bytes(&self) -> usize {
        self.json_bytes
    }

    /// The first `limit` traces that changed after revision `since`.
    pub(super) fn changes(&self, since: u64, limit: usize) -> wire::Changes<'_> {
        let mut traces = Vec::new();
        let mut withdrawn = Vec::new();
        let mut reached = since;
        for (&revision, &id) in self.by_revision.range(after(since)).take(limit) {
            let stored = &self.traces[&id];
            match stored.visibility {
                Visibility::Shown => traces.push(stored.trace.row(id, revision)),
                Visibility::Withdrawn => withdrawn.push(id),
                Visibility::Hidden => {}
            }
            reached = revision;
        }
        wire::Changes {
            traces,
            withdrawn,
            revision: reached,
            has_more: reached < self.revision,
            log: &self.log,
        }
    }

    pub(super) fn trace(&self, id: TraceId) -> Option<wire::Trace<'_>> {
        let stored = self.traces.get(&id).filter(|stored| stored.visibility == Visibility::Shown)?;
        Some(stored.trace.whole())
    }

    /// The traces that hold every word of `text`, in their id or in any of their events.
    pub(super) fn search(&self, text: &str) -> Vec<TraceId> {
        let text = text.to_lowercase();
        let mut found = Vec::new();
        for (id, trace) in self.shown() {
            let digits = id.to_string();
            if text.split_whitespace().all(|word| digits.contains(word) || trace.mentions(word)) {
                found.push(id);
            }
        }
        found
    }

    pub(super) fn summary(&self) -> wire::Summary<'_> {
        summary::of(self.shown().flat_map(|(_, trace)| trace.spans()))
    }

    /// Every answer that a saved page needs.
    pub(super) fn snapshot(&self) -> wire::Snapshot<'_> {
        wire::Snapshot {
            changes: self.changes(0, usize::MAX),
            summary: self.summary(),
            traces: self.shown().map(|(id, trace)| (id.to_string(), trace.whole())).collect(),
        }
    }

    fn shown(&self) -> impl Iterator<Item = (TraceId, &Trace)> {
        let shown = self.traces.iter().filter(|(_, stored)| stored.visibility == Visibility::Shown);
        shown.map(|(id, stored)| (*id, &stored.trace))
    }
}

fn after(revision: u64) -> (Bound<u64>, Bound<u64>) {
    (Bound::Excluded(revision), Bound::Unbounded)
}

/// A store that one thread fills while others answer from it.
pub(super) struct SharedStore(Mutex<Store>);

impl SharedStore {
    pub(super) fn new(store: Store) -> Self {
        Self(Mutex::new(store))
    }

    pub(super) fn add(&self, event: &OwnedEvent) {
        let record = Record::of(event);
        self.lock().add(event, record);
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, Store> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The store, ready to answer.
    pub(super) fn settled(&self) -> MutexGuard<'_, Store> {
        let mut store = self.lock();
        store.settle();
        store
    }
}
