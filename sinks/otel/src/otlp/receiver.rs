//! One host and port, with a sender for each signal that goes there.
//!
//! Many receivers take traces alone, and many keys allow nothing else. Logs or metrics that such a receiver
//! turns away must not wait for it to recover. So when it refuses them, it is asked whether it takes traces.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use spanbus::internal::clock;
use spanbus::internal::sync::lock;
use spanbus_sink::internal::delivery::{Attempt, Fault, Records, Request, Transport, Verdict};
use spanbus_sink::internal::stage::Cause;

use super::http;
use crate::proto::envelope;

/// How long logs or metrics wait for a receiver that fails on them while it takes traces.
const PATIENCE: Duration = Duration::from_secs(60);

pub(super) enum Sender {
    Http(Box<http::Sender>),
    #[cfg(feature = "grpc")]
    Grpc(Box<super::grpc::Sender>),
}

struct Signal {
    kind: Records,
    sender: Sender,
    was_ever_taken: AtomicBool,
    /// When the receiver first refused this signal, since it last took any.
    refused_since: Mutex<Option<Duration>>,
}

pub(super) struct Receiver {
    pub(super) origin: String,
    pub(super) identity: String,
    pub(super) family: String,
    signals: Vec<Signal>,
}

impl Signal {
    async fn send(&self, request: &Request) -> Verdict {
        match &self.sender {
            Sender::Http(sender) => sender.send(request).await,
            #[cfg(feature = "grpc")]
            Sender::Grpc(sender) => sender.send(request),
        }
    }

    fn has_been_refused_for_long(&self) -> bool {
        let now = clock::monotonic();
        now.saturating_sub(*lock(&self.refused_since).get_or_insert(now)) >= PATIENCE
    }
}

/// In protobuf, a request with no records has no bytes.
fn empty(kind: Records) -> Request {
    Request { kind, body: Vec::new(), records: 0, events: 0, is_urgent: false }
}

impl Receiver {
    pub(super) fn new(origin: String) -> Self {
        Self { origin, identity: String::new(), family: String::new(), signals: Vec::new() }
    }

    pub(super) fn add(&mut self, kind: Records, sender: Sender) {
        self.signals.push(Signal {
            kind,
            sender,
            was_ever_taken: AtomicBool::new(false),
            refused_since: Mutex::default(),
        });
    }

    pub(super) fn kinds(&self) -> impl Iterator<Item = Records> {
        self.signals.iter().map(|signal| signal.kind)
    }

    fn signal(&self, kind: Records) -> Option<&Signal> {
        self.signals.iter().find(|signal| signal.kind == kind)
    }

    async fn attempt(&self, request: &Request) -> Verdict {
        let Some(signal) = self.signal(request.kind) else {
            return Verdict::Refused(Cause::other(format!(
                "{} are not sent to this receiver",
                request.kind.name()
            )));
        };
        match signal.send(request).await {
            Verdict::Down(fault, cause) if self.takes_only_traces(signal, fault).await => {
                Verdict::Refused(cause)
            }
            Verdict::Accepted if request.records > 0 => {
                signal.was_ever_taken.store(true, Relaxed);
                *lock(&signal.refused_since) = None;
                Verdict::Accepted
            }
            verdict => verdict,
        }
    }

    async fn takes_only_traces(&self, refused: &Signal, fault: Fault) -> bool {
        let Some(traces) = self.signal(Records::Spans) else { return false };
        let may_pass = fault == Fault::Server || refused.was_ever_taken.load(Relaxed);
        if refused.kind == Records::Spans || (may_pass && !refused.has_been_refused_for_long()) {
            return false;
        }
        let verdict = traces.send(&empty(Records::Spans)).await;
        // A receiver may find fault with an empty request before it looks at the key.
        if fault == Fault::Key { verdict == Verdict::Accepted } else { verdict.shows_health() }
    }
}

impl Transport for Receiver {
    fn send<'a>(&'a self, request: &'a Request) -> Attempt<'a> {
        Box::pin(self.attempt(request))
    }

    fn probe<'a>(&'a self, like: &'a Request) -> Attempt<'a> {
        Box::pin(async move { self.attempt(&empty(like.kind)).await })
    }

    fn split(&self, request: &Request) -> Option<[Request; 2]> {
        envelope::split(request)
    }
}
