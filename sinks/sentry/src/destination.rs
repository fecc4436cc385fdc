//! Where envelopes go: to a DSN through the delivery layer, or to the application's client.

use std::sync::Arc;
use std::time::Duration;

use sentry::types::Dsn;
use sentry::{Client, Envelope};
use serde_json::{Map, Value};
use spanbus::internal::callback::isolate;
use spanbus::internal::clock::monotonic;
use spanbus_sink::Spool;
use spanbus_sink::internal::delivery::{Delivery, Pressure, Records, Request, Route, Verdict, settle};
use spanbus_sink::internal::http::{Tls, client_for};
use spanbus_sink::internal::stage::{Cause, Link};
use spanbus_sink::settings::Env;

use crate::transport::limits::RateLimits;
use crate::transport::losses::{Losses, Reason};
use crate::transport::{Poster, Standing};

/// An envelope has one transaction or error, so this is 1,280 a second to a Sentry that takes 50 ms.
const MAX_IN_FLIGHT: usize = 64;

/// An envelope, and what it stands for.
pub(crate) struct Parcel {
    pub(crate) envelope: Envelope,
    /// Sentry's dynamic sampling context, which is empty for logs.
    pub(crate) sampling_context: Map<String, Value>,
    pub(crate) kind: Records,
    pub(crate) records: u64,
    pub(crate) events: u64,
}

/// What a [`Destination`] is made from, here and again in a forked child.
#[derive(Clone)]
pub(crate) enum Address {
    Dsn { dsn: Box<Dsn>, spool: Option<Spool> },
    Client(Arc<Client>),
}

pub(crate) struct Destination {
    link: Link,
    way: Way,
}

enum Way {
    Direct {
        delivery: Delivery,
        standing: Arc<Standing>,
    },
    /// `is_stuck` spares the rest of a batch the wait for a transport that did not drain.
    Client {
        client: Arc<Client>,
        timeout: Duration,
        is_stuck: bool,
    },
}

impl Destination {
    pub(crate) fn new(address: &Address, timeout: Duration, link: &Link) -> Self {
        let way = match address {
            Address::Client(client) => Way::Client { client: client.clone(), timeout, is_stuck: false },
            Address::Dsn { dsn, spool } => {
                let limits = RateLimits::new(spool.is_some() && cfg!(not(target_family = "wasm")));
                let standing = Arc::new(Standing { limits, losses: Losses::default() });
                // The address names the project, so a new key changes nothing.
                let identity = format!("sentry {}", dsn.envelope_api_url());
                let http = client_for(timeout, &Tls::default(), &Env::process());
                let route = Route {
                    transport: Box::new(Poster::new(dsn, http, standing.clone())),
                    max_in_flight: MAX_IN_FLIGHT,
                    timeout,
                    routes_in_sink: 1,
                    spool: spool.clone(),
                    family: identity.clone(),
                    identity,
                };
                Way::Direct { delivery: Delivery::new(link, route), standing }
            }
        };
        Self { link: link.clone(), way }
    }

    /// Whether a transaction of this many `spans` and `events` is worth making. If not, it counts as dropped.
    pub(crate) fn admits_transaction(&self, spans: u64, events: u64) -> bool {
        let Way::Direct { delivery, standing } = &self.way else { return true };
        let kind = Records::Transactions;
        if let Some(verdict @ Verdict::Limited(_)) = standing.limits.verdict(kind, monotonic()) {
            standing.losses.add_transaction(Reason::RateLimit, spans);
            let request = Request { kind, body: Vec::new(), records: 1, events, is_urgent: false };
            settle(&self.link, &request, &verdict);
        } else if delivery.pressure() == Pressure::Full {
            standing.losses.add_transaction(Reason::Overflow, spans);
            delivery.drop_unsent(kind, 1, events);
        } else {
            return true;
        }
        false
    }

    pub(crate) fn note_sampled_out(&self, spans: u64) {
        if let Way::Direct { standing, .. } = &self.way {
            standing.losses.add_transaction(Reason::SampleRate, spans);
        }
    }

    pub(crate) fn send(&mut self, parcel: Parcel) {
        let Parcel { kind, records, events, .. } = parcel;
        let request = Request { kind, body: Vec::new(), records, events, is_urgent: kind == Records::Errors };
        match &mut self.way {
            Way::Direct { delivery, .. } => match parcel.encode() {
                Ok(body) => delivery.submit(Request { body, ..request }),
                Err(error) => settle(&self.link, &request, &Verdict::Refused(Cause::of_error(&error))),
            },
            Way::Client { client, timeout, is_stuck } => {
                if !*is_stuck && !self.link.is_abandoned() {
                    self.link.count(|counts| counts.in_flight += events);
                    // The client's transport drops what overflows its short queue, so it is kept empty.
                    let has_drained = isolate("a Sentry client", || {
                        client.send_envelope(parcel.into_envelope());
                        client.flush(Some(*timeout))
                    });
                    self.link.count(|counts| counts.in_flight -= events);
                    *is_stuck = has_drained != Some(true);
                }
                let stuck = Verdict::Refused(Cause::other("the client's transport did not drain"));
                settle(&self.link, &request, if *is_stuck { &stuck } else { &Verdict::Accepted });
            }
        }
    }

    pub(crate) fn end_batch(&mut self) {
        if let Way::Client { is_stuck, .. } = &mut self.way {
            *is_stuck = false;
        }
    }

    pub(crate) fn has_losses(&self) -> bool {
        matches!(&self.way, Way::Direct { standing, .. } if !standing.losses.is_empty())
    }

    /// Tells Sentry what was dropped. The `last` time, it first waits to know all of that.
    pub(crate) fn report_losses(&self, last: bool) {
        if let Way::Direct { delivery, standing } = &self.way
            && (!last || delivery.drain())
            && !standing.losses.is_empty()
            && standing.limits.verdict(Records::LossReport, monotonic()).is_none()
            && delivery.pressure() != Pressure::Full
        {
            delivery.submit(standing.losses.take_report());
        }
    }
}

impl Parcel {
    fn encode(self) -> std::io::Result<Vec<u8>> {
        let mut written = Vec::new();
        self.envelope.to_writer(&mut written)?;
        let header_length = written.iter().position(|byte| *byte == b'\n').unwrap_or(written.len());
        let mut header: Map<String, Value> = serde_json::from_slice(&written[..header_length])?;
        if !self.sampling_context.is_empty() {
            header.insert("trace".into(), self.sampling_context.into());
        }
        Ok([&serde_json::to_vec(&header)?, &written[header_length..]].concat())
    }

    fn into_envelope(self) -> Envelope {
        match serde_json::from_value(self.sampling_context.into()) {
            Ok(context) if self.kind != Records::Logs => {
                let headers = self.envelope.headers().clone().with_trace(context);
                self.envelope.with_headers(headers)
            }
            _ => self.envelope,
        }
    }
}
