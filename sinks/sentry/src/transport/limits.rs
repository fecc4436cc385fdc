//! Sentry's rate limits. What one covers waits for its end in the spool. With no spool it waits in memory if the
//! limit is brief, and is otherwise dropped, since it would take the room of what can still be sent.

use std::sync::Mutex;
use std::time::Duration;

use spanbus::DiagnosticKind;
use spanbus::internal::sync::lock;
use spanbus_sink::http::Reply;
use spanbus_sink::internal::delivery::{Records, Verdict};
use spanbus_sink::internal::http::answer::retry_after;
use spanbus_sink::internal::stage::Cause;

const DEFAULT_PAUSE: Duration = Duration::from_secs(60);
/// The longest limit that is waited out in memory.
const BRIEF: Duration = Duration::from_secs(30);
const MAX_PAUSE: Duration = Duration::from_secs(86_400);

/// Each kind of envelope, and Sentry's categories for what it holds. A limit on any of them covers it.
const CATEGORIES: [(Records, &[&str]); 4] = [
    (Records::Errors, &["error"]),
    (Records::Transactions, &["transaction", "span"]),
    (Records::Logs, &["log_item", "log_byte"]),
    (Records::LossReport, &["internal"]),
];

#[derive(Clone, Copy, Default)]
struct Limit {
    /// By the host's monotonic clock.
    end: Duration,
    length: Duration,
}

pub(crate) struct RateLimits {
    /// For each of the [`CATEGORIES`].
    limits: Mutex<[Limit; 4]>,
    has_spool: bool,
}

impl RateLimits {
    pub(crate) fn new(has_spool: bool) -> Self {
        Self { limits: Mutex::default(), has_spool }
    }

    /// What becomes of an envelope of this kind, if a limit covers it.
    pub(crate) fn verdict(&self, kind: Records, now: Duration) -> Option<Verdict> {
        let index = CATEGORIES.iter().position(|(known, _)| *known == kind)?;
        let limit = lock(&self.limits)[index];
        (now < limit.end).then(|| self.wait_or_drop(kind, limit.end - now, limit.length))
    }

    /// The same for one that was answered 429, even if the answer names only other categories.
    pub(super) fn verdict_on_429(&self, kind: Records, reply: &Reply, now: Duration) -> Verdict {
        let pause = retry_after(reply).unwrap_or(DEFAULT_PAUSE);
        self.verdict(kind, now).unwrap_or_else(|| self.wait_or_drop(kind, pause, pause))
    }

    fn wait_or_drop(&self, kind: Records, pause: Duration, length: Duration) -> Verdict {
        let cause = |fate: &str| {
            let text = format!("Sentry limits {}: they {fate} for as long as it asks", kind.name());
            Cause::new(DiagnosticKind::RateLimit, text)
        };
        if kind != Records::LossReport && (self.has_spool || length <= BRIEF) {
            Verdict::Postponed { pause, cause: cause("wait") }
        } else {
            Verdict::Limited(cause("are dropped"))
        }
    }

    /// Any answer can state limits, each as `seconds:category;category:…`. A 429 that states none limits all.
    pub(super) fn note(&self, reply: &Reply, now: Duration) {
        let stated = reply.header("x-sentry-rate-limits").unwrap_or_default().trim();
        if stated.is_empty() && reply.status == 429 {
            self.pause("", retry_after(reply).unwrap_or(DEFAULT_PAUSE), now);
        }
        for limit in stated.split(',').map(str::trim).filter(|limit| !limit.is_empty()) {
            let mut parts = limit.split(':');
            let seconds = parts.next().and_then(|seconds| seconds.parse().ok());
            let pause = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
            self.pause(parts.next().unwrap_or_default(), pause.unwrap_or(DEFAULT_PAUSE), now);
        }
    }

    /// No category means all.
    fn pause(&self, categories: &str, pause: Duration, now: Duration) {
        let end = now + pause.min(MAX_PAUSE);
        for ((_, names), limit) in CATEGORIES.iter().zip(&mut *lock(&self.limits)) {
            let is_named =
                categories.is_empty() || categories.split(';').any(|named| names.contains(&named.trim()));
            if is_named && end > limit.end {
                *limit = Limit { end, length: pause };
            }
        }
    }
}
