//! Telemetry's own problems that are too frequent for a message.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

pub(crate) struct Counter(AtomicU64);

impl Counter {
    pub(crate) fn add(&self) -> u64 {
        self.0.fetch_add(1, Relaxed) + 1
    }

    pub(crate) fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

pub(crate) static CALLBACK_PANICS: Counter = Counter(AtomicU64::new(0));
pub(crate) static VALUES_CUT: Counter = Counter(AtomicU64::new(0));
pub(crate) static EVENTS_OVER_LIMIT: Counter = Counter(AtomicU64::new(0));
