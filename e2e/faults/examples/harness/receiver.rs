//! A server on loopback that only counts what it is sent, and can be slow or down.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use spanbus_loopback::{Answer, Request, Server};

use crate::child::Variables;
use crate::protobuf::{Malformed, for_each_field, for_each_numbered};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Protocol {
    OtlpHttp,
    OtlpGrpc,
    Sentry,
}

pub const PROTOCOLS: [Protocol; 3] = [Protocol::OtlpHttp, Protocol::OtlpGrpc, Protocol::Sentry];

/// Past this many spans, a receiver stops looking for those that come twice.
const MAX_REMEMBERED: usize = 300_000;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Arrived {
    pub spans: u64,
    pub failures: u64,
    pub repeated: u64,
}

/// What was sent during a bad spell.
#[derive(Clone, Copy, Debug, Default)]
pub struct Refused {
    pub requests: u64,
    pub spans: u64,
}

#[derive(Default)]
struct State {
    /// The answer to everything, while there is one.
    spell: Mutex<(Option<Answer>, Refused)>,
    is_down: AtomicBool,
    turned_away: AtomicU64,
    arrived: Mutex<(Arrived, HashSet<u64>)>,
}

pub struct Receiver {
    protocol: Protocol,
    state: Arc<State>,
    server: Server,
}

impl Receiver {
    /// It takes `delay` to answer.
    pub fn new(protocol: Protocol, delay: Duration) -> Self {
        let state = Arc::<State>::default();
        let shared = state.clone();
        let server = Server::forgetful(move |request| {
            if shared.is_down.load(SeqCst) {
                return fault(shared.turned_away.fetch_add(1, SeqCst));
            }
            std::thread::sleep(delay);
            let contents =
                if protocol == Protocol::Sentry { Ok(in_envelope(request)) } else { in_otlp(request) };
            let Ok(contents) = contents else { return Answer::Reply(400, "", Vec::new()) };
            if let (Some(answer), refused) = &mut *shared.spell.lock().expect("no holder panics") {
                refused.requests += 1;
                refused.spans += contents.span_ids.len() as u64;
                return answer.clone();
            }
            shared.count(contents);
            Answer::OK
        });
        Self { protocol, state, server }
    }

    /// What makes a child send here, and nowhere else.
    pub fn variables(&self) -> Variables {
        let endpoint = ("OTEL_EXPORTER_OTLP_ENDPOINT", self.server.url());
        match self.protocol {
            Protocol::OtlpHttp => vec![endpoint],
            Protocol::OtlpGrpc => vec![endpoint, ("OTEL_EXPORTER_OTLP_PROTOCOL", "grpc".into())],
            Protocol::Sentry => vec![("SENTRY_DSN", format!("http://key@{}/1", self.server.address()))],
        }
    }

    pub fn set_down(&self, is_down: bool) {
        self.state.is_down.store(is_down, SeqCst);
    }

    pub fn set_spell(&self, answer: Option<Answer>) {
        self.state.spell.lock().expect("no holder panics").0 = answer;
    }

    pub fn refused(&self) -> Refused {
        self.state.spell.lock().expect("no holder panics").1
    }

    pub fn turned_away(&self) -> u64 {
        self.state.turned_away.load(SeqCst)
    }

    pub fn arrived(&self) -> Arrived {
        self.state.arrived.lock().expect("no holder panics").0
    }
}

/// A receiver that is down answers 503 and breaks connections by turns, and in a long outage also hangs.
fn fault(earlier: u64) -> Answer {
    match earlier {
        12 => Answer::Hang,
        _ if earlier.is_multiple_of(2) => Answer::UNAVAILABLE,
        _ => Answer::Reset,
    }
}

#[derive(Default)]
struct Contents {
    span_ids: Vec<u64>,
    failures: u64,
}

impl State {
    fn count(&self, contents: Contents) {
        let (arrived, seen) = &mut *self.arrived.lock().expect("no holder panics");
        arrived.spans += contents.span_ids.len() as u64;
        arrived.failures += contents.failures;
        if seen.len() < MAX_REMEMBERED {
            arrived.repeated += contents.span_ids.into_iter().filter(|id| !seen.insert(*id)).count() as u64;
        }
    }
}

/// The numbers of the fields that lead to what is counted.
mod otlp {
    pub const RESOURCES: u64 = 1;
    pub const SCOPES: u64 = 2;
    pub const SPANS: u64 = 2;
    pub const SPAN_ID: u64 = 2;
    pub const STATUS: u64 = 15;
}

fn in_otlp(request: &Request) -> Result<Contents, Malformed> {
    let mut contents = Contents::default();
    for_each_numbered(&request.body, otlp::RESOURCES, |resource| {
        for_each_numbered(resource, otlp::SCOPES, |scope| {
            for_each_numbered(scope, otlp::SPANS, |span| add_span(span, &mut contents))
        })
    })?;
    Ok(contents)
}

fn add_span(span: &[u8], contents: &mut Contents) -> Result<(), Malformed> {
    for_each_field(span, |number, content| {
        match number {
            otlp::SPAN_ID => contents.span_ids.extend(content.try_into().map(u64::from_be_bytes)),
            otlp::STATUS => contents.failures += u64::from(!content.is_empty()),
            _ => {}
        }
        Ok(())
    })
}

fn in_envelope(request: &Request) -> Contents {
    let payload = request.body.split(|byte| *byte == b'\n').nth(2).unwrap_or_default();
    let item: serde_json::Value = serde_json::from_slice(payload).unwrap_or_default();
    let Some(children) = item["spans"].as_array() else {
        return Contents { span_ids: Vec::new(), failures: item["exception"].is_object().into() };
    };
    let ids = children.iter().chain([&item["contexts"]["trace"]]).filter_map(|span| span["span_id"].as_str());
    Contents { span_ids: ids.filter_map(|id| u64::from_str_radix(id, 16).ok()).collect(), failures: 0 }
}
