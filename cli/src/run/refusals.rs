//! What was turned away, for the closing report.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

#[derive(Default)]
pub(super) struct Refusals {
    count: AtomicU64,
    first_reason: OnceLock<String>,
}

impl Refusals {
    /// A parser's message may quote what it was given, so the reason is kept only up to a quotation mark.
    pub(super) fn add(&self, reason: &str) {
        self.count.fetch_add(1, Relaxed);
        self.first_reason.get_or_init(|| reason.split('"').next().unwrap_or_default().trim().to_owned());
    }

    /// How many there were, and why the first was.
    pub(super) fn summary(&self) -> Option<(u64, &str)> {
        Some((self.count.load(Relaxed), self.first_reason.get()?))
    }
}
