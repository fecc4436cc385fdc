//! Printing logs as they come, from a pipe or with `--follow`.
//!
//! Nothing says that a trace is over. One with no open span may still go on: a score follows its span, and a queue's
//! consumer starts after its producer. So a trace is printed, and forgotten, once it has had no event for a while.

use std::process::ExitCode;
use std::time::Duration;

use rustc_hash::{FxHashMap, FxHashSet};
use spanbus::{OwnedEvent, TraceId};

use super::Arguments;
use super::gathered::Gathered;
use super::output::Output;
use crate::Error;
use crate::logs::{self, BadLines, Entry, Followed};
use crate::model::{Model, Trace};

/// After events of this size, the traces with no open span are printed without waiting.
const MAX_READ_BYTES: usize = 64 << 20;
/// How long a trace with no open span waits for another process to write its share.
const QUIET_WAIT: Duration = Duration::from_millis(500);
/// How long an open trace may have no event before it is printed as it stands.
const OPEN_WAIT: Duration = Duration::from_secs(300);

struct Printer {
    model: Model,
    output: Output,
    gathering: FxHashMap<TraceId, Gathered>,
    /// Since traces were last printed.
    read_bytes: usize,
}

pub(super) fn print(arguments: &Arguments) -> Result<ExitCode, Error> {
    let mut printer = Printer {
        model: Model::new(&arguments.filter),
        output: Output::new(arguments),
        gathering: FxHashMap::default(),
        read_bytes: 0,
    };
    let mut bad_lines = BadLines::default();
    // Which traces are the last is known at the end of a pipe, or of what a followed log has so far.
    let mut seeks_last = arguments.filter.last.is_some();
    for followed in logs::follow(&arguments.logs)? {
        match followed? {
            Followed::Entry(Entry::Bad(bad)) => bad_lines.add(&bad),
            Followed::Entry(Entry::Event(event)) => {
                printer.add(event)?;
                if printer.read_bytes > MAX_READ_BYTES && !seeks_last {
                    printer.print(|_, trace, _| trace.open_spans() == 0)?;
                }
            }
            Followed::CaughtUp if seeks_last && !arguments.follow => {}
            Followed::CaughtUp => {
                if std::mem::take(&mut seeks_last) {
                    printer.keep_only_the_last();
                }
                printer.print(has_waited)?;
            }
        }
    }
    if seeks_last {
        printer.keep_only_the_last();
    }
    printer.print(|_, _, _| true)?;
    bad_lines.conclude(printer.model.has_events())?;
    printer.output.finish(&printer.model)
}

fn has_waited(model: &Model, trace: &Trace, gathered: &Gathered) -> bool {
    if trace.open_spans() == 0 {
        return gathered.idle() >= QUIET_WAIT;
    }
    // One that fails the filter may yet pass, as it ages.
    gathered.idle() >= OPEN_WAIT && model.accepts(trace)
}

impl Printer {
    fn add(&mut self, event: OwnedEvent) -> Result<(), Error> {
        let id = event.trace_id();
        self.model.add(&event);
        self.read_bytes += event.approximate_size();
        let gathered = self.gathering.entry(id).or_default();
        gathered.add(event);
        if self.output.wants_part(gathered) {
            let part = gathered.take_finished();
            if let Some(trace) = self.model.trace(id).filter(|trace| self.model.accepts(trace)) {
                self.output.print(&self.model, trace, part)?;
            }
        }
        Ok(())
    }

    fn keep_only_the_last(&mut self) {
        let last: FxHashSet<TraceId> = self.model.chosen().iter().map(|trace| trace.id).collect();
        for (id, _) in self.gathering.extract_if(|id, _| !last.contains(id)) {
            self.model.forget(id);
        }
    }

    /// Prints those of the traces that are due and pass the filter, and forgets all that are due.
    fn print(&mut self, is_due: impl Fn(&Model, &Trace, &Gathered) -> bool) -> Result<(), Error> {
        self.read_bytes = 0;
        let mut done = Vec::new();
        for trace in self.model.all() {
            if is_due(&self.model, trace, &self.gathering[&trace.id]) {
                done.push(trace.id);
                if let Some(gathered) = self.gathering.remove(&trace.id)
                    && self.model.accepts(trace)
                {
                    self.output.print(&self.model, trace, gathered)?;
                }
            }
        }
        for id in done {
            self.model.forget(id);
        }
        self.output.flush()
    }
}
