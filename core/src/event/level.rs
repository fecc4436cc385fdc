//! The level of a log line, which is a point event with a `level` field.

use super::Event;
use super::flat::FlatEvent;

/// How much a point event matters, from least to most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[allow(missing_docs, reason = "they are the usual five")]
pub enum Level {
    Trace,
    Debug,
    Info,
    Warn,
    Error,
}

const NAMES: [(&str, Level); 8] = [
    ("trace", Level::Trace),
    ("debug", Level::Debug),
    ("info", Level::Info),
    ("warn", Level::Warn),
    ("warning", Level::Warn),
    ("error", Level::Error),
    ("critical", Level::Error),
    ("fatal", Level::Error),
];

impl Level {
    const KEY: &str = "level";

    /// The level that the event's `level` field names, in any letter case.
    pub fn of(event: &Event<'_>) -> Option<Self> {
        Self::named(event.payload().get(Self::KEY)?.as_str()?)
    }

    fn named(name: &str) -> Option<Self> {
        NAMES.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, level)| *level)
    }
}

impl FlatEvent<'_> {
    /// As [`Level::of`].
    pub fn level(self) -> Option<Level> {
        Level::named(self.payload().get(Level::KEY)?.as_str()?)
    }
}
