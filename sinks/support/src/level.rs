//! The level of a log line, which is a point event with a `level` field.

use spanbus::Event;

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
    pub(crate) const KEY: &str = "level";

    /// The level that the event's `level` field names, in any letter case.
    pub fn of(event: &Event<'_>) -> Option<Self> {
        Self::named(event.payload().get(Self::KEY)?.as_str()?)
    }

    pub(crate) fn named(name: &str) -> Option<Self> {
        NAMES.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, level)| *level)
    }
}
