//! Client reports: what the sink has dropped, which Sentry shows beside what it has received.

use std::collections::BTreeMap;
use std::sync::Mutex;

use serde_json::{Value, json};
use spanbus::internal::clock;
use spanbus::internal::sync::lock;
use spanbus_sink::internal::delivery::{Records, Request};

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
    pub(crate) fn add(&self, reason: Reason, request: &Request) {
        // An envelope's one item is on its third line.
        let item = request.body.splitn(3, |byte| *byte == b'\n').nth(2).unwrap_or_default();
        match request.kind {
            Records::Errors => self.count(reason, "error", request.records),
            Records::Transactions => {
                let transaction: Value = serde_json::from_slice(item).unwrap_or_default();
                self.add_transaction(reason, 1 + transaction["spans"].as_array().map_or(0, Vec::len) as u64);
            }
            Records::Logs => {
                self.count(reason, "log_item", request.records);
                self.count(reason, "log_byte", item.len() as u64);
            }
            _ => {}
        }
    }

    /// The transaction itself is one of its `spans`.
    pub(crate) fn add_transaction(&self, reason: Reason, spans: u64) {
        self.count(reason, "transaction", 1);
        self.count(reason, "span", spans);
    }

    fn count(&self, reason: Reason, category: &'static str, quantity: u64) {
        *lock(&self.0).entry((reason.name(), category)).or_default() += quantity;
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
