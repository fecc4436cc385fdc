//! What the logs say, as every subcommand knows it.
//!
//! A [`Model`] is shown each event, in any order and any number of times, and keeps a few facts of each [`Span`] and
//! [`Score`] in its [`Trace`]. The [`Filter`] chooses traces, and a [`Summary`] totals them [`By`] a field. No
//! subcommand adds up anything itself, so no two can disagree. Times are microseconds since the Unix epoch.

mod by;
mod call;
mod filter;
mod score;
mod span;
mod summary;
mod trace;

use std::path::PathBuf;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};
use spanbus::{OwnedEvent, TraceId};
pub(crate) use spanbus_genai::internal::nesting::Spent;

pub(crate) use self::by::{By, Field};
pub(crate) use self::call::{Call, Fingerprint, Prompt};
pub(crate) use self::filter::Filter;
pub(crate) use self::score::{Score, Scores};
pub(crate) use self::span::Span;
pub(crate) use self::summary::{Group, SpentJson, Summary, Totals};
pub(crate) use self::trace::Trace;
use crate::Error;
use crate::logs::{self, BadLines, Entry};

pub(crate) struct Model {
    filter: Filter,
    /// The field whose value each span keeps as its label.
    label: Field,
    traces: FxHashMap<TraceId, Trace>,
    names: Names,
    events: u64,
    latest: u64,
}

/// Text that many spans share, kept once.
#[derive(Default)]
struct Names(FxHashSet<Arc<str>>);

impl Names {
    fn get(&mut self, name: &str) -> Arc<str> {
        if let Some(known) = self.0.get(name) {
            return Arc::clone(known);
        }
        let name: Arc<str> = name.into();
        self.0.insert(Arc::clone(&name));
        name
    }
}

impl Model {
    pub(crate) fn new(filter: &Filter) -> Self {
        Self::grouped(filter, &Field::Operation)
    }

    /// A model whose spans can be grouped by `field`, though that be any key of their events.
    pub(crate) fn grouped(filter: &Filter, field: &Field) -> Self {
        Self {
            filter: filter.clone(),
            label: field.clone(),
            traces: FxHashMap::default(),
            names: Names::default(),
            events: 0,
            latest: 0,
        }
    }

    /// Adds the logs at `paths`, and gives their bad lines.
    pub(crate) fn read(&mut self, paths: &[PathBuf]) -> Result<BadLines, Error> {
        let mut bad_lines = BadLines::default();
        for entry in logs::read(paths)? {
            match entry {
                Entry::Event(event) => self.add(&event),
                Entry::Bad(bad) => bad_lines.add(&bad),
            }
        }
        bad_lines.conclude(self.has_events())?;
        Ok(bad_lines)
    }

    /// The traces that pass `filter`, for a command that is about to read the logs. `None` if they cannot be read twice.
    pub(crate) fn choose(paths: &[PathBuf], filter: &Filter) -> Result<Option<FxHashSet<TraceId>>, Error> {
        if !logs::can_read_twice(paths) {
            return Ok(None);
        }
        let mut model = Self::new(filter);
        for event in logs::read_again(paths)? {
            model.add(&event);
        }
        Ok(Some(model.chosen().iter().map(|trace| trace.id).collect()))
    }

    pub(crate) fn add(&mut self, event: &OwnedEvent) {
        self.events += 1;
        self.latest = self.latest.max(event.timestamp().as_micros() as u64);
        let trace = self.traces.entry(event.trace_id()).or_insert_with(|| Trace::new(event, self.events));
        self.filter.observe(&mut trace.evidence, event);
        trace.add(event, &self.label, &mut self.names);
    }

    pub(crate) fn has_events(&self) -> bool {
        self.events > 0
    }

    /// The latest time in the logs, until which an open span lasts.
    pub(crate) fn latest(&self) -> u64 {
        self.latest
    }

    pub(crate) fn filter(&self) -> &Filter {
        &self.filter
    }

    pub(crate) fn trace(&self, id: TraceId) -> Option<&Trace> {
        self.traces.get(&id)
    }

    /// For a command that runs for as long as the logs grow.
    pub(crate) fn forget(&mut self, id: TraceId) {
        self.traces.remove(&id);
        if self.traces.is_empty() {
            self.names = Names::default();
        }
    }

    /// Whether the trace passes the filter, `--last` aside.
    pub(crate) fn accepts(&self, trace: &Trace) -> bool {
        self.filter.accepts(trace, self.latest)
    }

    /// Every trace, the earliest first.
    pub(crate) fn all(&self) -> Vec<&Trace> {
        let mut traces: Vec<&Trace> = self.traces.values().collect();
        traces.sort_by_cached_key(|trace| trace.order());
        traces
    }

    /// The traces that pass the filter, the earliest first.
    pub(crate) fn chosen(&self) -> Vec<&Trace> {
        let mut traces = self.all();
        traces.retain(|trace| self.accepts(trace));
        if let Some(last) = self.filter.last {
            // A log line outside any span has a trace id too, and is not what was asked for.
            traces.retain(|trace| !trace.spans().is_empty());
            traces.drain(..traces.len().saturating_sub(last.get()));
        }
        traces
    }
}
