//! Writing a request's fate in the sink's counts.

use super::request::{Records, Request, Verdict};
use crate::stage::Link;

/// How a request's story ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fate {
    Delivered { rejected: u64 },
    Dropped,
    Failed,
}

/// Counts `request` by the verdict on its last attempt, and tells the operator the cause of a loss.
pub fn settle(link: &Link, request: &Request, verdict: &Verdict) {
    count(link, request, Fate::of(verdict));
    warn(link, request.kind, verdict);
}

impl Fate {
    pub(super) fn of(verdict: &Verdict) -> Self {
        match verdict {
            Verdict::Accepted => Self::Delivered { rejected: 0 },
            Verdict::PartlyAccepted { rejected, .. } => Self::Delivered { rejected: *rejected },
            Verdict::Limited(_) | Verdict::Postponed { .. } => Self::Dropped,
            Verdict::Refused(_) | Verdict::Down(..) | Verdict::TooLarge(_) | Verdict::Retry { .. } => {
                Self::Failed
            }
        }
    }
}

pub(super) fn count(link: &Link, request: &Request, fate: Fate) {
    let &Request { kind, records, events, .. } = request;
    if kind == Records::LossReport {
        return;
    }
    link.count(|counts| match fate {
        Fate::Delivered { rejected } => {
            let rejected = rejected.min(records);
            // A partial success says how many were rejected but not which, so each counts as average.
            let failed_events = rejected.saturating_mul(events).div_ceil(records.max(1));
            counts.failed += failed_events;
            counts.delivered += events - failed_events;
            let of_kind = counts.records(kind.name());
            of_kind.failed += rejected;
            of_kind.delivered += records - rejected;
        }
        Fate::Dropped => {
            counts.dropped += events;
            counts.records(kind.name()).dropped += records;
        }
        Fate::Failed => {
            counts.failed += events;
            counts.records(kind.name()).failed += records;
        }
    });
}

pub(super) fn warn(link: &Link, kind: Records, verdict: &Verdict) {
    match verdict {
        _ if kind == Records::LossReport => {}
        Verdict::Accepted | Verdict::Retry { cause: None, .. } => {}
        Verdict::Limited(cause) | Verdict::Postponed { cause, .. } => {
            link.0.warnings.give(cause.kind, &cause.text)
        }
        Verdict::PartlyAccepted { cause, .. }
        | Verdict::Refused(cause)
        | Verdict::Down(_, cause)
        | Verdict::TooLarge(cause)
        | Verdict::Retry { cause: Some(cause), .. } => link.export_failed(cause),
    }
}
