//! Whether requests of one kind may leave. A refused request is lost, so few must be risked.
//!
//! A gate closes when the destination refuses a request through no fault of the request's, or limits its
//! kind. One attempt at a time then goes through: probes, which have no data, until one is answered well,
//! and then a trial with data. The gate opens when a trial is taken.
//!
//! A probe can mislead in either way. A receiver may accept every probe and refuse all data, or fail every
//! probe though it is well. So where the two disagree, a trial of a single record decides.

use std::time::Duration;

use super::entry::{Entry, Purpose};
use crate::delivery::health::Health;

/// How long probes must have failed before the first trial. Each later wait is four times the last.
const FIRST_TRIAL_WAIT: Duration = Duration::from_secs(15);
const MAX_TRIAL_WAIT: Duration = Duration::from_secs(3600);

pub(super) struct Gate {
    pub(super) health: Health,
    needs_probe: bool,
    /// Whether the last word from the destination was that it is well.
    is_proven: bool,
    /// Both since a request was last taken. Requests that were in flight together are one refusal.
    refusals: u32,
    pub(super) failed_probes: u32,
    /// When a trial goes although probes fail.
    trial_at: Option<Duration>,
    trial_wait: Duration,
}

impl Gate {
    pub(super) fn new(seed: u64) -> Self {
        Self {
            health: Health::new(seed),
            needs_probe: false,
            is_proven: false,
            refusals: 0,
            failed_probes: 0,
            trial_at: None,
            trial_wait: FIRST_TRIAL_WAIT,
        }
    }

    pub(super) fn is_closed(&self) -> bool {
        self.needs_probe || self.health.is_failing()
    }

    /// What the next attempt is for.
    pub(super) fn purpose(&self, now: Duration) -> Purpose {
        if !self.is_closed() {
            Purpose::Delivery
        } else if self.needs_probe && self.trial_at.is_none_or(|time| time > now) {
            Purpose::Probe
        } else if self.needs_probe || self.refusals > 1 {
            Purpose::SmallTrial
        } else {
            Purpose::Trial
        }
    }

    /// Nothing more leaves until a probe has been answered well.
    pub(super) fn ask_for_probe(&mut self) {
        self.needs_probe = true;
        self.is_proven = false;
    }

    pub(super) fn expect_backlog(&mut self) {
        self.needs_probe |= !self.is_proven;
    }

    pub(super) fn probe_passed(&mut self) {
        self.needs_probe = false;
        self.is_proven = true;
        self.trial_at = None;
        if self.refusals == 0 {
            self.health.answered();
        }
    }

    pub(super) fn probe_failed(&mut self, probe: &Entry, now: Duration) {
        self.failed_probes = self.failed_probes.saturating_add(1);
        self.trial_at.get_or_insert(now + self.trial_wait);
        self.health.failed(probe.sent_at, None, now);
    }

    /// The destination took a request, or found fault with it.
    pub(super) fn answered(&mut self, entry: &Entry) {
        // One that left before the gate closed says nothing of the present.
        if entry.purpose == Purpose::Delivery && self.is_closed() {
            return;
        }
        self.refusals = 0;
        self.failed_probes = 0;
        self.trial_wait = FIRST_TRIAL_WAIT;
        self.probe_passed();
    }

    /// A request failed, whether or not it will be sent again.
    pub(super) fn failed(&mut self, now: Duration) {
        self.is_proven = false;
        if self.trial_at.take_if(|time| *time <= now).is_some() {
            self.trial_wait = (4 * self.trial_wait).min(MAX_TRIAL_WAIT);
        }
    }

    /// A request was lost through no fault of its own.
    pub(super) fn refused(&mut self, entry: &Entry, now: Duration) {
        if self.refusals == 0 || entry.purpose != Purpose::Delivery {
            self.refusals = self.refusals.saturating_add(1);
        }
        self.failed(now);
        self.health.failed(entry.sent_at, None, now);
    }
}
