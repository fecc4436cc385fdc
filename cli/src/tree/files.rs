//! Printing logs that can be read twice.
//!
//! The first reading builds the model, which chooses the traces and counts each one's events. The second gathers
//! their events, and so knows when a trace is whole, however much lies between its parts.

use std::collections::BTreeMap;
use std::process::ExitCode;

use rustc_hash::FxHashMap;

use super::Arguments;
use super::gathered::Gathered;
use super::output::Output;
use crate::model::{Model, Trace};
use crate::{Error, logs};

/// Whole traces wait for those that started before them, until they hold this much.
const MAX_WAITING_BYTES: usize = 16 << 20;

pub(super) fn print(arguments: &Arguments) -> Result<ExitCode, Error> {
    let mut model = Model::new(&arguments.filter);
    model.read(&arguments.logs)?;
    let mut unread: FxHashMap<_, &Trace> =
        model.chosen().into_iter().map(|trace| (trace.id, trace)).collect();

    let mut output = Output::new(arguments);
    let mut gathering: FxHashMap<_, Gathered> = FxHashMap::default();
    let mut whole = BTreeMap::new();
    let mut waiting_bytes = 0;
    for event in logs::read_again(&arguments.logs)? {
        if unread.is_empty() {
            break;
        }
        let Some(&trace) = unread.get(&event.trace_id()) else { continue };
        let gathered = gathering.entry(trace.id).or_default();
        gathered.add(event);
        if gathered.arrivals() == trace.events {
            waiting_bytes += gathered.bytes();
            whole.insert(trace.order(), (trace, std::mem::take(gathered)));
            gathering.remove(&trace.id);
            unread.remove(&trace.id);
        } else if output.wants_part(gathered) {
            output.print(&model, trace, gathered.take_finished())?;
        }
        while waiting_bytes > MAX_WAITING_BYTES
            && let Some((_, (trace, gathered))) = whole.pop_first()
        {
            waiting_bytes -= gathered.bytes();
            output.print(&model, trace, gathered)?;
        }
    }
    for (trace, gathered) in whole.into_values() {
        output.print(&model, trace, gathered)?;
    }
    if !unread.is_empty() {
        output.flush()?;
        return Err(Error::new("a log was rotated or overwritten while it was read; run this again"));
    }
    output.finish(&model)
}
