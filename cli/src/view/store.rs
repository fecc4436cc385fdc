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

use super::events::{CacheMisses, Events};
use super::scratch::Scratch;
use super::search::{self, Terms, Texts};
use super::wire;
use crate::Error;
use crate::cache::misses;
use crate::logs::Repeats;
use crate::messages::Conversation;
use crate::model::{Filter, Model, Trace};

/// A browser parses a whole answer before it shows any.
const MAX_ANSWER_MEGABYTES: usize = 100;

/// What is kept of an event. One record serves for many events, since growing new buffers for each is slow.
#[derive(Default)]
pub(super) struct Record {
    json: Vec<u8>,
    searchable: String,
}

impl Record {
    pub(super) fn set(&mut self, event: &OwnedEvent) {
        self.json.clear();
        serde_json::to_writer(&mut self.json, event).expect("an event is JSON");
        self.searchable.clear();
        search::add_event(&mut self.searchable, event);
    }
}

pub(super) struct Store {
    pub(super) log: wire::LogState,
    model: Model,
    json: Scratch,
    texts: Texts,
    repeats: Repeats,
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
    pub(super) fn new(logs: &[PathBuf], filter: &Filter) -> Result<Self, Error> {
        Ok(Self {
            json: Scratch::new()?,
            texts: Texts::new()?,
            repeats: Repeats::default(),
            log: wire::LogState::new(logs),
            model: Model::new(filter),
            traces: HashMap::new(),
            by_revision: BTreeMap::new(),
            revision: 0,
            settled_revision: 0,
            json_bytes: 0,
            cache_misses: OnceCell::new(),
        })
    }

    /// `record` is the event's. The caller makes it, so that it need not hold a lock meanwhile.
    pub(super) fn add(&mut self, event: &OwnedEvent, record: &Record) -> Result<(), Error> {
        if self.repeats.is_repeat(event) {
            return Ok(());
        }
        let json = self.json.append(&record.json)?;
        self.texts.add(event.trace_id(), &record.searchable)?;
        self.model.add(event);
        if spanbus_genai::Kind::of(event).is_some() {
            self.cache_misses.take();
        }
        let events = &mut self.traces.entry(event.trace_id()).or_default().events;
        self.json_bytes -= events.json_bytes;
        if let Some(trace) = self.model.trace(event.trace_id()) {
            events.add(trace, event, json);
        }
        self.json_bytes += events.json_bytes;
        self.log.reach(event.timestamp());
        self.revise(event.trace_id());
        Ok(())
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

    /// `None` if no such trace is shown.
    pub(super) fn trace(&self, id: TraceId) -> Option<Result<wire::Trace, Error>> {
        let Stored { events, .. } =
            self.traces.get(&id).filter(|stored| stored.visibility == Visibility::Shown)?;
        let trace = self.model.trace(id)?;
        Some(
            check_size(events.json_bytes).and_then(|()| events.whole(trace, &self.json, self.cache_misses())),
        )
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

    pub(super) fn search(&self, terms: &Terms) -> Result<Vec<TraceId>, Error> {
        let phrases: Vec<String> = terms.phrases.iter().map(|phrase| phrase.to_lowercase()).collect();
        let mentions = self.texts.find(&phrases)?;
        let mut found = Vec::new();
        for (trace, _) in self.shown() {
            let digits = trace.id.to_string();
            if phrases
                .iter()
                .zip(&mentions)
                .all(|(phrase, ids)| ids.contains(&trace.id.get()) || digits.contains(phrase))
                && terms.names.iter().all(|name| trace.spans().iter().any(|span| *span.name == **name))
            {
                found.push(trace.id);
            }
        }
        Ok(found)
    }

    pub(super) fn session(&self, id: &str) -> Result<Vec<wire::Turn<'_>>, Error> {
        self.turns(self.shown().filter(|(trace, _)| trace.session() == Some(id)).collect())
    }

    fn turns<'a>(&self, mut session: Vec<(&'a Trace, &Events)>) -> Result<Vec<wire::Turn<'a>>, Error> {
        session.sort_by_cached_key(|(trace, _)| trace.order());
        let mut conversation = Conversation::default();
        let (mut turns, mut bytes) = (Vec::new(), 0);
        for (trace, events) in session {
            let turn = events.turn(trace, &self.json, &mut conversation)?;
            bytes += turn.messages.iter().map(|said| said.text.len()).sum::<usize>();
            check_size(bytes)?;
            turns.push(turn);
        }
        Ok(turns)
    }

    pub(super) fn summary(&self) -> wire::Summary {
        wire::Summary::of(&self.shown().map(|(trace, _)| trace).collect::<Vec<_>>())
    }

    /// Every answer that a saved page needs.
    pub(super) fn snapshot(&self) -> Result<wire::Snapshot<'_>, Error> {
        let mut traces = BTreeMap::new();
        let mut by_session: BTreeMap<&str, Vec<_>> = BTreeMap::new();
        for (trace, events) in self.shown() {
            traces.insert(trace.id.to_string(), events.whole(trace, &self.json, self.cache_misses())?);
            if let Some(id) = trace.session() {
                by_session.entry(id).or_default().push((trace, events));
            }
        }
        let mut sessions = BTreeMap::new();
        for (id, session) in by_session {
            sessions.insert(id, self.turns(session)?);
        }
        Ok(wire::Snapshot { changes: self.changes(0, usize::MAX), summary: self.summary(), traces, sessions })
    }

    fn shown(&self) -> impl Iterator<Item = (&Trace, &Events)> {
        let shown = self.traces.iter().filter(|(_, stored)| stored.visibility == Visibility::Shown);
        shown.filter_map(|(id, stored)| Some((self.model.trace(*id)?, &stored.events)))
    }
}

fn check_size(bytes: usize) -> Result<(), Error> {
    if bytes > MAX_ANSWER_MEGABYTES * 1_000_000 {
        return Err(Error::new(format!(
            "It is over {MAX_ANSWER_MEGABYTES} MB, too much for a browser. Use `spanbus tree`."
        )));
    }
    Ok(())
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
