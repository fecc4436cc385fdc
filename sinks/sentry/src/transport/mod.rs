//! Posting an envelope to Sentry, and reading what became of it. The `sentry` crate's transports do not say.
//!
//! An envelope waits, and is spooled, without the DSN's key or a time of sending. Both are added here
//! for each attempt. [`limits`] are Sentry's rate limits, and [`losses`] what it is told that we dropped.

pub(crate) mod limits;
pub(crate) mod losses;

use std::sync::Arc;

use sentry::protocol::EnvelopeHeaders;
use sentry::types::Dsn;
use serde_json::{Map, Value};
use spanbus::internal::clock;
use spanbus_sink::http::{Client, Reply};
use spanbus_sink::internal::delivery::{Attempt, Fault, Records, Request, Transport, Verdict};
use spanbus_sink::internal::http::answer::{is_web_page, refusal, unanswered, web_page, with_message};
use spanbus_sink::internal::http::{gzip, send};

use self::limits::RateLimits;
use self::losses::{Losses, Reason};

/// An envelope with no items.
const PROBE: &[u8] = b"{}\n";

/// What the stage and the senders both read and write.
pub(crate) struct Standing {
    pub(crate) limits: RateLimits,
    pub(crate) losses: Losses,
}

pub(crate) struct Poster {
    http: Client,
    url: String,
    auth: String,
    public_key: String,
    standing: Arc<Standing>,
}

impl Poster {
    pub(crate) fn new(dsn: &Dsn, http: Client, standing: Arc<Standing>) -> Self {
        Self {
            http,
            url: dsn.envelope_api_url().into(),
            auth: auth_header(dsn),
            public_key: dsn.public_key().to_owned(),
            standing,
        }
    }

    /// The envelope with its first line completed.
    fn stamped(&self, envelope: &[u8]) -> Vec<u8> {
        let header_length = envelope.iter().position(|byte| *byte == b'\n').unwrap_or(envelope.len());
        let (header, items) = envelope.split_at(header_length);
        let mut header: Map<String, Value> = serde_json::from_slice(header).unwrap_or_default();
        if let Ok(Value::Object(sent_at)) =
            serde_json::to_value(EnvelopeHeaders::new().with_sent_at(clock::now()))
        {
            header.extend(sent_at);
        }
        if let Some(Value::Object(trace)) = header.get_mut("trace") {
            trace.entry("public_key").or_insert_with(|| self.public_key.as_str().into());
        }
        [Value::Object(header).to_string().as_bytes(), items].concat()
    }

    async fn post(&self, kind: Records, envelope: &[u8]) -> Verdict {
        let headers = [
            ("x-sentry-auth", self.auth.as_str()),
            ("content-type", "application/x-sentry-envelope"),
            ("content-encoding", "gzip"),
        ];
        match send(&self.http, &self.url, &headers, &gzip(&self.stamped(envelope))).await {
            Ok(reply) => {
                let (limits, now) = (&self.standing.limits, clock::monotonic());
                limits.note(&reply, now);
                if reply.status == 429 { limits.verdict_on_429(kind, &reply, now) } else { verdict(&reply) }
            }
            Err(error) => unanswered("Sentry", &*error),
        }
    }
}

impl Transport for Poster {
    fn send<'a>(&'a self, request: &'a Request) -> Attempt<'a> {
        Box::pin(async move {
            if let Some(verdict) = self.standing.limits.verdict(request.kind, clock::monotonic()) {
                if matches!(verdict, Verdict::Limited(_)) {
                    self.standing.losses.add(Reason::RateLimit, request);
                }
                return verdict;
            }
            let verdict = self.post(request.kind, &request.body).await;
            // Sentry counts for itself what it answers with 429.
            if matches!(
                verdict,
                Verdict::Refused(_) | Verdict::TooLarge(_) | Verdict::Down(Fault::Path | Fault::Server, _)
            ) {
                self.standing.losses.add(Reason::Refused, request);
            }
            verdict
        })
    }

    fn probe<'a>(&'a self, like: &'a Request) -> Attempt<'a> {
        Box::pin(async move {
            match self.standing.limits.verdict(like.kind, clock::monotonic()) {
                Some(verdict) => verdict,
                None => self.post(like.kind, PROBE).await,
            }
        })
    }

    fn overflowed(&self, request: &Request) {
        self.standing.losses.add(Reason::Overflow, request);
    }
}

/// `Dsn::to_auth` adds a time, which Sentry no longer reads, from a clock that WebAssembly lacks.
fn auth_header(dsn: &Dsn) -> String {
    let client = concat!("spanbus/", env!("CARGO_PKG_VERSION"));
    let mut header =
        format!("Sentry sentry_key={}, sentry_version=7, sentry_client={client}", dsn.public_key());
    if let Some(secret) = dsn.secret_key() {
        header.push_str(&format!(", sentry_secret={secret}"));
    }
    header
}

fn verdict(reply: &Reply) -> Verdict {
    let cause = || {
        let json: Value = serde_json::from_slice(&reply.body).unwrap_or_default();
        let message = json["detail"].as_str().or(json["message"].as_str()).or(reply.header("x-sentry-error"));
        with_message(
            format_args!("Sentry answered {}", reply.status),
            message.map_or(&reply.body, str::as_bytes),
        )
    };
    match reply.status {
        200..300 if is_web_page(reply) => web_page("the DSN's address answered with a web page"),
        200..300 => Verdict::Accepted,
        // Sentry knows an envelope by its id, so one that is sent twice does no harm.
        _ => refusal(reply, cause()),
    }
}
