//! What the author of a sink writes. The sink queues, assembles and batches events, and its worker hands
//! each [`Batch`] to the [`Exporter`], whose answer decides how those events are counted.

use std::fmt::Display;

use crate::cause::Cause;
use crate::{Item, Trace};

/// Why an export failed.
pub type ExportError = Box<dyn std::error::Error + Send + Sync>;

/// Writes to one destination.
///
/// Its methods run one at a time on the sink's worker, so they may block. What they do emits
/// nothing, and a panic counts as a failed export.
pub trait Exporter: Send + 'static {
    /// What it takes: each [`OwnedEvent`](spanbus::OwnedEvent), whole spans as [`Record`](crate::Record)s, or whole
    /// [`Trace`]s.
    type Item: Item;

    /// Sends a batch. `Ok` means that the destination has it, but for what [`Batch::fail`] and
    /// [`Batch::skip`] were told of.
    ///
    /// # Errors
    /// If the batch did not arrive. It is counted as failed, and not tried again: a `Destination` is.
    fn export(&mut self, batch: &mut Batch<'_, Self::Item>) -> Result<(), ExportError>;

    /// For an exporter of traces: sees the finished spans of one that has a failure and stays open. They come
    /// again in its batch.
    fn failed_while_open(&mut self, _part: &Trace) {}

    /// Sends whatever else the exporter holds. Called on each flush, after the last batch.
    ///
    /// # Errors
    /// If that failed. The flush is then reported as incomplete.
    fn flush(&mut self) -> Result<(), ExportError> {
        Ok(())
    }
}

/// Items to export, and a place to say that only some of them arrived.
#[derive(Debug)]
pub struct Batch<'a, T> {
    pub(crate) items: &'a [T],
    pub(crate) failed: u64,
    pub(crate) skipped: u64,
    pub(crate) error: Option<Cause>,
}

impl<'a, T> Batch<'a, T> {
    /// The items, oldest first.
    pub fn items(&self) -> &'a [T] {
        self.items
    }

    /// Counts this many events as failed; see [`Item::event_count`].
    pub fn fail(&mut self, events: u64, cause: impl Display) {
        self.failed += events;
        self.error.get_or_insert_with(|| Cause::other(cause.to_string()));
    }

    /// Counts this many events as left out on purpose.
    pub fn skip(&mut self, events: u64) {
        self.skipped += events;
    }
}
