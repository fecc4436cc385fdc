//! Several logs as one: of the events that are next in each, the earliest comes first.

use std::iter::Peekable;
use std::path::PathBuf;
use std::time::Duration;

use super::Entry;
use super::source::{self, Log};
use crate::Error;

/// The entries of some logs, to their ends. It holds one entry for each log.
pub(crate) struct Merged {
    logs: Vec<Peekable<Log>>,
}

/// Opens the logs at `paths`, where `-` is standard input.
pub(crate) fn read(paths: &[PathBuf]) -> Result<Merged, Error> {
    let mut logs = Vec::new();
    for source in source::open_all(paths)? {
        logs.push(source.into_log()?.peekable());
    }
    Ok(Merged { logs })
}

impl Iterator for Merged {
    type Item = Entry;

    fn next(&mut self) -> Option<Self::Item> {
        if let [only] = &mut self.logs[..] {
            return only.next();
        }
        let logs = self.logs.iter_mut().enumerate();
        let (_, earliest) = logs.filter_map(|(index, log)| Some((turn(log.peek()?), index))).min()?;
        self.logs[earliest].next()
    }
}

/// When `entry` is due. A bad line has no time, and goes at once.
pub(super) fn turn(entry: &Entry) -> Duration {
    match entry {
        Entry::Event(event) => event.timestamp(),
        Entry::Bad(_) => Duration::ZERO,
    }
}
