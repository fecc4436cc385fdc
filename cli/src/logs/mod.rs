//! Reading the `LOG` arguments as one stream of events.
//!
//! [`read`] goes to the logs' ends, and [`follow`] goes on as they grow. Both merge several logs by
//! time and keep each log's own order, so a trace that crossed processes arrives in one stretch.
//! A line that is no event does not stop the reading: it comes as a [`BadLine`], for [`BadLines`] to count.

mod bad_lines;
mod follow;
mod merge;
mod repeats;
pub(crate) mod runs;
mod source;
mod tail;

use std::path::PathBuf;

use spanbus::OwnedEvent;

pub(crate) use self::bad_lines::{BadLine, BadLines};
pub(crate) use self::follow::follow;
pub(crate) use self::merge::read;
pub(crate) use self::repeats::Repeats;

/// One line of a log.
#[derive(Debug)]
pub(crate) enum Entry {
    Event(OwnedEvent),
    Bad(BadLine),
}

/// What following gives.
#[derive(Debug)]
pub(crate) enum Followed {
    Entry(Entry),
    /// All that is written so far has been given. This repeats, about 20 times a second, until more is.
    CaughtUp,
}

type Message = Result<Followed, crate::Error>;

/// Whether none of the logs is a pipe, which gives its events only once.
pub(crate) fn can_read_twice(paths: &[PathBuf]) -> bool {
    paths.iter().all(|path| {
        path.as_os_str() != "-" && !path.metadata().is_ok_and(|about| !about.is_file() && !about.is_dir())
    })
}

/// The events of logs whose bad lines have been reported already.
pub(crate) fn read_again(paths: &[PathBuf]) -> Result<impl Iterator<Item = OwnedEvent>, crate::Error> {
    Ok(read(paths)?.filter_map(|entry| if let Entry::Event(event) = entry { Some(event) } else { None }))
}
