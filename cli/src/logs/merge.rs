//! Several logs as one: of the events that are next in each, the earliest comes first.

use std::iter::Peekable;
use std::path::PathBuf;
use std::time::Duration;

use super::Entry;
use super::parser::{Parser, WholeEvents};
use super::source::{self, Log};
use crate::Error;

/// The entries of some logs, to their ends. It holds one entry for each log.
pub(crate) struct Merged<P: Parser> {
    logs: Vec<Peekable<Log<P>>>,
}

/// Opens the logs at `paths`, where `-` is standard input.
pub(crate) fn read(paths: &[PathBuf]) -> Result<Merged<WholeEvents>, Error> {
    read_with(paths, WholeEvents)
}

/// Like [`read`], with what `parser` makes of each line.
pub(crate) fn read_with<P: Parser>(paths: &[PathBuf], parser: P) -> Result<Merged<P>, Error> {
    let mut logs = Vec::new();
    for source in source::open_all(paths)? {
        logs.push(source.into_log(parser)?.peekable());
    }
    Ok(Merged { logs })
}

impl<P: Parser> Iterator for Merged<P> {
    type Item = Entry<P::Event>;

    fn next(&mut self) -> Option<Self::Item> {
        if let [only] = &mut self.logs[..] {
            return only.next();
        }
        let logs = self.logs.iter_mut().enumerate();
        let (_, earliest) = logs.filter_map(|(index, log)| Some((turn::<P>(log.peek()?), index))).min()?;
        self.logs[earliest].next()
    }
}

/// When `entry` is due. A bad line has no time, and goes at once.
pub(super) fn turn<P: Parser>(entry: &Entry<P::Event>) -> Duration {
    match entry {
        Entry::Event(event) => P::timestamp(event),
        Entry::Bad(_) => Duration::ZERO,
    }
}
