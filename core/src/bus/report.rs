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
    /// Given up because of a limit, ours or the destination's, or because the sink had shut down.
    pub dropped: u64,
    /// Sent, but refused or not confirmed.
    pub failed: u64,
    /// Left out on purpose: by sampling, or because the destination has no place for them.
    pub skipped: u64,
    /// Still queued, being sent, held for a span that is still open, or in the spool.
    pub pending: u64,
    /// Those of the pending events that are in the spool on disk, and so outlive the process.
    pub spooled: u64,
    /// The same story in the destination's terms, for a sink that sends several kinds of record.
    pub records: Vec<RecordCounts>,
}

/// What became of one kind of record that a sink made from its events. Records that an earlier run
/// left in the spool count here too.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct RecordCounts {
    /// `spans`, `logs` or `metrics` for OpenTelemetry; `errors`, `transactions` or `logs` for Sentry.
    pub kind: String,
    /// Accepted by the destination.
    pub delivered: u64,
    /// Given up because of a limit, ours or the destination's.
    pub dropped: u64,
    /// Sent, but refused or not confirmed.
    pub failed: u64,
}

impl RecordCounts {
    /// Every count at zero.
    pub fn new(kind: impl Into<String>) -> Self {
        Self { kind: kind.into(), ..Self::default() }
    }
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

    fn has_lost_records(&self) -> bool {
        self.records.iter().any(|records| records.dropped + records.failed > 0)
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
    /// Whether all finished in time, with no event or record lost and no violation.
    pub fn is_ok(&self) -> bool {
        let lost = |sink: &SinkReport| sink.dropped + sink.failed > 0 || sink.has_lost_records();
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
    /// Point events past [`Limits::events_per_span`](crate::Limits::events_per_span), which sinks send as
    /// log records and not with their span.
    pub events_over_limit: u64,
    /// Each present subscriber that keeps counts.
    pub sinks: Vec<SinkReport>,
}

impl fmt::Display for SinkReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { name, delivered, dropped, failed, skipped, pending, spooled, records } = self;
        write!(f, "{name}: {delivered} delivered, {dropped} dropped, {failed} failed, ")?;
        write!(f, "{skipped} skipped, {pending} pending")?;
        if *spooled > 0 {
            write!(f, " ({spooled} in the spool)")?;
        }
        // A record can stand for no event of this run's, as an error of an unsampled trace does.
        if self.has_lost_records() || (*delivered == 0 && records.iter().any(|kind| kind.delivered > 0)) {
            for kind in records {
                write!(f, " [{kind}]")?;
            }
        }
        Ok(())
    }
}

impl fmt::Display for RecordCounts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { kind, delivered, dropped, failed } = self;
        write!(f, "{kind}: {delivered} delivered, {dropped} dropped, {failed} failed")
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.incomplete { "incomplete" } else { "finished" })?;
        for sink in &self.sinks {
            write!(f, "; {sink}")?;
        }
        for violation in &self.violations {
            write!(f, "; {violation}")?;
        }
        Ok(())
    }
}
