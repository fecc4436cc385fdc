//! The counts that a flush, a shutdown and `stats` give.

use std::fmt;

use crate::ground::diagnostics::Diagnostic;

/// What became of the events that one sink was given, since it was made. Every event is in
/// exactly one count.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SinkReport {
    /// The sink's name.
    pub name: String,
    /// Accepted by the destination.
    pub delivered: u64,
    /// Never sent: a limit was reached, or the sink had shut down.
    pub dropped: u64,
    /// Sent, but refused or not confirmed.
    pub failed: u64,
    /// Left out on purpose: by sampling, or because the destination has no place for them.
    pub skipped: u64,
    /// Still queued, being sent, or held for a span that is still open.
    pub pending: u64,
}

impl SinkReport {
    /// A report with every count at zero.
    pub fn new(name: impl Into<String>) -> Self {
        Self { name: name.into(), ..Self::default() }
    }

    /// All the events that the sink was given.
    pub fn total(&self) -> u64 {
        self.delivered + self.dropped + self.failed + self.skipped + self.pending
    }
}

/// The result of a flush or shutdown.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    /// Each subscriber that keeps counts.
    pub sinks: Vec<SinkReport>,
    /// Whether some subscriber did not finish: the deadline came first, or its flush failed.
    pub incomplete: bool,
    /// The [violations](Diagnostic::violation) since the last shutdown; at most 100.
    pub violations: Vec<Diagnostic>,
}

impl Report {
    /// Whether all finished in time, with no event lost and no violation.
    pub fn is_ok(&self) -> bool {
        let lost = |sink: &SinkReport| sink.dropped + sink.failed > 0;
        !self.incomplete && self.violations.is_empty() && !self.sinks.iter().any(lost)
    }
}

/// Counters since the process started.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Panics caught in listeners, sinks, hooks, `Display` and `Serialize`.
    pub callback_panics: u64,
    /// Cuts made to keep values within the [`Limits`](crate::Limits).
    pub values_cut: u64,
    /// Point events left out because their span had its fill.
    pub events_over_limit: u64,
    /// Each present subscriber that keeps counts.
    pub sinks: Vec<SinkReport>,
}

impl fmt::Display for SinkReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { name, delivered, dropped, failed, skipped, pending } = self;
        write!(
            f,
            "{name}: {delivered} delivered, {dropped} dropped, {failed} failed, {skipped} skipped, {pending} pending"
        )
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.incomplete { "incomplete" } else { "finished" })?;
        self.sinks.iter().try_for_each(|sink| write!(f, "; {sink}"))?;
        self.violations.iter().try_for_each(|violation| write!(f, "; {violation}"))
    }
}
