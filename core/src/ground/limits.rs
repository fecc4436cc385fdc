//! Bounds on what one event may hold.
//!
//! [`Limits`] is what the application sets. Each value in force is a static of its own, so that
//! reading one is a plain load.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// The most bytes of a name or key.
pub(crate) const MAX_NAME: usize = 1024;
/// How far past a cut the scrubber and the redaction hooks may read.
pub(crate) const LOOKAHEAD: usize = 4096;
/// JSON readers, ours included, refuse 128 levels.
const MAX_DEPTH: usize = 100;

pub(crate) static FIELDS: Limit = Limit::new(Limits::new().fields);
pub(crate) static LIST_ITEMS: Limit = Limit::new(Limits::new().list_items);
pub(crate) static DEPTH: Limit = Limit::new(Limits::new().depth);
pub(crate) static TEXT_BYTES: Limit = Limit::new(Limits::new().text_bytes);
pub(crate) static VALUE_BYTES: Limit = Limit::new(Limits::new().value_bytes);
pub(crate) static EVENTS_PER_SPAN: Limit = Limit::new(Limits::new().events_per_span);

pub(crate) struct Limit(AtomicUsize);

impl Limit {
    const fn new(max: usize) -> Self {
        Self(AtomicUsize::new(max))
    }

    #[inline]
    pub(crate) fn get(&self) -> usize {
        self.0.load(Relaxed)
    }

    fn set(&self, max: usize) {
        self.0.store(max, Relaxed);
    }
}

/// Bounds on what one event may hold. What goes past one is cut, marked and counted in
/// [`Stats::values_cut`](crate::Stats::values_cut).
///
/// ```
/// use spanbus::{Config, Limits};
/// spanbus::configure(Config::new().limits(Limits::new().text_bytes(4096)));
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Limits {
    fields: usize,
    list_items: usize,
    depth: usize,
    text_bytes: usize,
    value_bytes: usize,
    events_per_span: usize,
}

impl Limits {
    /// The defaults.
    pub const fn new() -> Self {
        Self {
            fields: 256,
            list_items: 4096,
            depth: 32,
            text_bytes: 256 << 10,
            value_bytes: 1 << 20,
            events_per_span: 10_000,
        }
    }

    /// Fields in a payload, a user context or a nested map, and links on a span. Default 256.
    pub const fn fields(self, max: usize) -> Self {
        Self { fields: max, ..self }
    }

    /// Items in a list. Default 4,096.
    pub const fn list_items(self, max: usize) -> Self {
        Self { list_items: max, ..self }
    }

    /// Levels of nesting in a value. Default 32; at most 100.
    pub const fn depth(self, max: usize) -> Self {
        Self { depth: max, ..self }
    }

    /// Bytes in a string or an error message. Default 256 KiB.
    pub const fn text_bytes(self, max: usize) -> Self {
        Self { text_bytes: max, ..self }
    }

    /// Bytes in one list or map with all that it holds. Default 1 MiB.
    pub const fn value_bytes(self, max: usize) -> Self {
        Self { value_bytes: max, ..self }
    }

    /// Point events that a sink holds for one open span. It sends any more at once, as log records.
    /// Default 10,000.
    pub const fn events_per_span(self, max: usize) -> Self {
        Self { events_per_span: max, ..self }
    }

    pub(crate) fn install(&self) {
        FIELDS.set(self.fields);
        LIST_ITEMS.set(self.list_items);
        DEPTH.set(self.depth.min(MAX_DEPTH));
        TEXT_BYTES.set(self.text_bytes);
        VALUE_BYTES.set(self.value_bytes);
        EVENTS_PER_SPAN.set(self.events_per_span);
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self::new()
    }
}
