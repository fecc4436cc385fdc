//! Every trace that has been read, and the answers to the page's questions.
//!
//! Each event raises the store's *revision* by one, and a trace has the revision of its latest event.
//! So the page can ask for what changed since it last asked. Adding an event does little; the work on
//! a whole trace waits for [`Store::settle`], which must come before any answer.

use std::cell::OnceCell;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::Bound;
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};

use spanbus::{OwnedEvent, TraceId};

use super::events::{CacheMisses, Events, Record};
use super::search::Terms;
use super::wire;
use crate::cache::misses;
use crate::messages::Conversation;
use crate::model::{Filter, Model, Trace};

pub(super) struct Store {
    pub(super) log: wire::LogState,
    model: Model,
    traces: HashMap<TraceId, Stored>,
    by_revision: BTreeMap<u64, TraceId>,
    revision: u64,
    settled_revision: u64,
    json_bytes: usize,
    /// Found when first asked for, and forgotten when a typed operation is added.
    cache_misses: OnceCell<CacheMisses>,
}

#[derive(Default)]
struct Stored {
    events: Events,
    revision: u64,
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
    pub(super) fn new(logs: &[PathBuf], filter: &Filter) -> Self {
        Self {
            log: wire::LogState::new(logs),
            model: Model::new(filter),
            traces: HashMap::new(),
            by_revision: BTreeMap::new(),
            revision: 0,
            settled_revision: 0,
            json_bytes: 0,
            cache_misses: OnceCell::new(),
        }
    }

    /// `record` is the event's. The caller makes it, so that it need not hold a lock meanwhile.
    pub(super) fn add(&mut self, event: &OwnedEvent, record: Record) {
        self.model.add(event);
        if spanbus_genai::Kind::of(event).is_some() {
            self.cache_misses.take();
        }
        let events = &mut self.traces.entry(event.trace_id()).or_default().events;
        self.json_bytes -= events.json_bytes;
        if let Some(trace) = self.model.trace(event.trace_id()) {
            events.add(trace, event, record);
        }
        self.json_bytes += events.json_bytes;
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

    /// Filters the traces. One that has not changed can still turn, as it ages or is no longer among the last.
    pub(super) fn settle(&mut self) {
        if self.settled_revision == self.revision {
            return;
        }
        let is_filtered = !self.model.filter().is_empty();
        let chosen: Option<HashSet<TraceId>> =
            is_filtered.then(|| self.model.chosen().iter().map(|trace| trace.id).collect());
        let since = if is_filtered { 0 } else { self.settled_revision };
        let mut turned = Vec::new();
        for (&revision, id) in self.by_revision.range(after(since)) {
            let Some(stored) = self.traces.get_mut(id) else { continue };
            let is_chosen = chosen.as_ref().is_none_or(|chosen| chosen.contains(id));
            if is_chosen != (stored.visibility == Visibility::Shown) {
                stored.visibility = if is_chosen { Visibility::Shown } else { Visibility::Withdrawn };
                if revision <= self.settled_revision {
                    turned.push(*id);
                }
            }
        }
        for id in turned {
            self.revise(id);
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
                Visibility::Shown => traces.extend(
                    self.model
                        .trace(id)
                        .map(|trace| wire::TraceRow::of(trace, &stored.events.first_name, revision)),
                ),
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
        Some(stored.events.whole(self.model.trace(id)?, self.cache_misses()))
    }

    fn cache_misses(&self) -> &CacheMisses {
        self.cache_misses.get_or_init(|| {
            let misses = misses::find(&self.model.all()).misses;
            misses
                .iter()
                .map(|miss| ((miss.request.trace.id, miss.request.span.id), wire::CacheMiss::of(miss)))
                .collect()
        })
    }

    pub(super) fn search(&self, terms: &Terms) -> Vec<TraceId> {
        let phrases: Vec<String> = terms.phrases.iter().map(|phrase| phrase.to_lowercase()).collect();
        let mut found = Vec::new();
        for (trace, events) in self.shown() {
            let digits = trace.id.to_string();
            if phrases.iter().all(|phrase| digits.contains(phrase) || events.mentions(phrase))
                && terms.names.iter().all(|name| trace.spans().iter().any(|span| *span.name == **name))
            {
                found.push(trace.id);
            }
        }
        found
    }

    /// The turns of each session that `is_wanted`, in order.
    pub(super) fn sessions(&self, is_wanted: impl Fn(&str) -> bool) -> BTreeMap<&str, Vec<wire::Turn<'_>>> {
        let mut traces: Vec<_> =
            self.shown().filter(|(trace, _)| trace.session().is_some_and(&is_wanted)).collect();
        traces.sort_by_cached_key(|(trace, _)| trace.order());
        let mut conversations: HashMap<&str, Conversation> = HashMap::new();
        let mut sessions: BTreeMap<&str, Vec<_>> = BTreeMap::new();
        for (trace, events) in traces {
            let id = trace.session().unwrap_or_default();
            sessions.entry(id).or_default().push(events.turn(trace, conversations.entry(id).or_default()));
        }
        sessions
    }

    pub(super) fn summary(&self) -> wire::Summary {
        wire::Summary::of(&self.shown().map(|(trace, _)| trace).collect::<Vec<_>>())
    }

    /// Every answer that a saved page needs.
    pub(super) fn snapshot(&self) -> wire::Snapshot<'_> {
        wire::Snapshot {
            changes: self.changes(0, usize::MAX),
            summary: self.summary(),
            sessions: self.sessions(|_| true),
            traces: self
                .shown()
                .map(|(trace, events)| (trace.id.to_string(), events.whole(trace, self.cache_misses())))
                .collect(),
        }
    }

    fn shown(&self) -> impl Iterator<Item = (&Trace, &Events)> {
        let shown = self.traces.iter().filter(|(_, stored)| stored.visibility == Visibility::Shown);
        shown.filter_map(|(id, stored)| Some((self.model.trace(*id)?, &stored.events)))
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
