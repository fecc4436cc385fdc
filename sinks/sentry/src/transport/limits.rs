//! Sentry's rate limits. While one holds, what it covers is dropped, and nothing waits for its end.

use std::sync::Mutex;
use std::time::Duration;

use spanbus::__private::lock;
use spanbus_sink::__private::answer::retry_after;
use spanbus_sink::__private::{Records, Verdict};
use spanbus_sink::http::Reply;

const DEFAULT_PAUSE: Duration = Duration::from_secs(60);
const MAX_PAUSE: Duration = Duration::from_secs(86_400);

/// Each kind of envelope, and Sentry's name for its category.
const CATEGORIES: [(Records, &str); 4] = [
    (Records::Errors, "error"),
    (Records::Transactions, "transaction"),
    (Records::Logs, "log_item"),
    (Records::LossReport, "internal"),
];

pub(super) fn category(kind: Records) -> &'static str {
    CATEGORIES.iter().find(|(known, _)| *known == kind).map_or("default", |(_, name)| name)
}

pub(crate) fn verdict(kind: Records) -> Verdict {
    Verdict::Limited(format!("Sentry limits {}: they are dropped for as long as it asks", kind.name()))
}

/// For each of the [`CATEGORIES`], the end of its limit, by the host's monotonic clock.
#[derive(Default)]
pub(crate) struct RateLimits(Mutex<[Option<Duration>; 4]>);

impl RateLimits {
    pub(crate) fn holds_back(&self, kind: Records, now: Duration) -> bool {
        let ends = lock(&self.0);
        CATEGORIES
            .iter()
            .zip(&*ends)
            .any(|((known, _), end)| *known == kind && end.is_some_and(|end| now < end))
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
        for ((_, name), end) in CATEGORIES.iter().zip(&mut *lock(&self.0)) {
            if categories.is_empty() || categories.split(';').any(|named| named.trim() == *name) {
                *end = (*end).max(Some(now + pause.min(MAX_PAUSE)));
            }
        }
    }
}
