//! Client reports: what the sink has dropped, which Sentry shows beside what it has received.

use std::collections::BTreeMap;
use std::sync::Mutex;

use serde_json::json;
use spanbus::internal::clock;
use spanbus::internal::sync::lock;
use spanbus_sink::internal::delivery::{Records, Request};

use super::limits::category;

#[derive(Clone, Copy)]
pub(crate) enum Reason {
    RateLimit,
    Overflow,
    Refused,
    SampleRate,
}

impl Reason {
    fn name(self) -> &'static str {
        match self {
            Self::RateLimit => "ratelimit_backoff",
            Self::Overflow => "queue_overflow",
            Self::Refused => "send_error",
            Self::SampleRate => "sample_rate",
        }
    }
}

/// The counts since the last report, by reason and category.
#[derive(Default)]
pub(crate) struct Losses(Mutex<BTreeMap<(&'static str, &'static str), u64>>);

impl Losses {
    pub(crate) fn add(&self, reason: Reason, kind: Records, records: u64) {
        if kind != Records::LossReport {
            *lock(&self.0).entry((reason.name(), category(kind))).or_default() += records;
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        lock(&self.0).is_empty()
    }

    /// The report of all losses so far, which are then forgotten.
    pub(crate) fn take_report(&self) -> Request {
        let mut discarded = Vec::new();
        for ((reason, category), quantity) in std::mem::take(&mut *lock(&self.0)) {
            discarded.push(json!({ "reason": reason, "category": category, "quantity": quantity }));
        }
        let timestamp = clock::since_epoch().as_secs_f64();
        let report = json!({ "timestamp": timestamp, "discarded_events": discarded }).to_string();
        let item_header = json!({ "type": "client_report", "length": report.len() });
        let body = format!("{{}}\n{item_header}\n{report}\n").into_bytes();
        Request { kind: Records::LossReport, body, records: 1, events: 0, is_urgent: false }
    }
}
