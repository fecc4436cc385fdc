//! Reading the `LOG` arguments as one stream of events.
//!
//! [`read`] goes to the logs' ends, and [`follow`] goes on as they grow. Both merge several logs by
//! time and keep each log's own order, so a trace that crossed processes arrives in one stretch.
//! A line that is no event does not stop the reading: it comes as a [`BadLine`], for [`BadLines`] to count.

mod bad_lines;
mod follow;
mod merge;
mod parser;
mod source;
mod tail;

use spanbus::OwnedEvent;

pub(crate) use self::bad_lines::{BadLine, BadLines};
pub(crate) use self::follow::follow;
pub(crate) use self::merge::{read, read_with};
pub(crate) use self::parser::Parser;

/// One line of a log.
#[derive(Debug)]
pub(crate) enum Entry<E = OwnedEvent> {
    Event(E),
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
