//! Whether a destination is taking requests, and when to try one that is not.

use std::time::Duration;

const FIRST_BACKOFF: Duration = Duration::from_millis(100);
const MAX_BACKOFF: Duration = Duration::from_secs(5);
/// The longest backoff while someone waits for a flush.
const HURRIED_BACKOFF: Duration = Duration::from_millis(400);
/// A mistaken `Retry-After` must not silence a sink for good.
const MAX_PAUSE: Duration = Duration::from_secs(3600);

/// Times are since the outbox was made.
pub(super) struct Health {
    /// Failures since the last answer that settled a request.
    failures: u32,
    last_failure: Duration,
    backoff: Duration,
    /// What the destination itself asked for, which no flush shortens.
    paused_until: Duration,
    hurried_until: Duration,
    jitter: fastrand::Rng,
}

impl Health {
    pub(super) fn new(seed: u64) -> Self {
        Self {
            failures: 0,
            last_failure: Duration::ZERO,
            backoff: Duration::ZERO,
            paused_until: Duration::ZERO,
            hurried_until: Duration::ZERO,
            jitter: fastrand::Rng::with_seed(seed),
        }
    }

    pub(super) fn is_failing(&self) -> bool {
        self.failures > 0
    }

    /// Whether it is failing, or has asked for a pause that is not over.
    pub(super) fn is_down(&self, now: Duration) -> bool {
        self.is_failing() || self.paused_until > now
    }

    /// Whether it is known not to take requests now, by a failure since `time` or by its own word.
    pub(super) fn is_down_since(&self, time: Duration, now: Duration) -> bool {
        self.paused_until > now || (self.is_failing() && self.last_failure >= time)
    }

    /// The same, but one failure is not enough, since that may be the fault of one request.
    pub(super) fn is_surely_down_since(&self, time: Duration, now: Duration) -> bool {
        self.paused_until > now || (self.failures > 1 && self.last_failure >= time)
    }

    /// When the next request may leave.
    pub(super) fn resumes_at(&self) -> Duration {
        if !self.is_failing() {
            return self.paused_until;
        }
        let hurried = self.last_failure + self.backoff.min(HURRIED_BACKOFF);
        let after_backoff =
            if hurried < self.hurried_until { hurried } else { self.last_failure + self.backoff };
        after_backoff.max(self.paused_until)
    }

    pub(super) fn hurried_until(&self) -> Duration {
        self.hurried_until
    }

    pub(super) fn hurry_until(&mut self, time: Duration) {
        self.hurried_until = self.hurried_until.max(time);
    }

    pub(super) fn answered(&mut self) {
        self.failures = 0;
    }

    /// A request that left at `sent_at` failed in a way that may pass.
    pub(super) fn failed(&mut self, sent_at: Duration, pause: Option<Duration>, now: Duration) {
        // Requests that were in flight together fail together, which is one failure.
        if !self.is_failing() || sent_at >= self.last_failure {
            self.failures = self.failures.saturating_add(1);
            self.backoff = self.backoff_after(self.failures);
        }
        self.last_failure = now;
        if let Some(pause) = pause {
            self.paused_until = self.paused_until.max(now + pause.min(MAX_PAUSE));
        }
    }

    /// Doubles with each failure, and is cut by up to half at random, so that processes do not retry in step.
    pub(super) fn backoff_after(&mut self, failures: u32) -> Duration {
        let full = FIRST_BACKOFF.saturating_mul(1 << failures.saturating_sub(1).min(16)).min(MAX_BACKOFF);
        full.mul_f64(0.5 + self.jitter.f64() / 2.0)
    }
}
