//! Getting an envelope to Sentry, and knowing whether it got there.

use std::sync::Arc;
use std::time::{Duration, Instant};

use sentry::protocol::EnvelopeItem;
use sentry::types::Dsn;
use sentry::{Client, Envelope};
use spanbus_sink::http;

/// A pause up to this long is waited out; during a longer one, envelopes fail at once.
const MAX_WAIT: Duration = Duration::from_secs(5);
const DEFAULT_PAUSE: f64 = 60.0;
const CATEGORIES: [&str; 3] = ["error", "transaction", "log_item"];

pub(crate) struct Undelivered {
    pub(crate) cause: String,
    /// Whether no answer came, so that the rest of the batch need not be tried.
    pub(crate) unreachable: bool,
}

pub(crate) enum Delivery {
    Direct(Direct),
    Client(Arc<Client>, Duration),
}

impl Delivery {
    pub(crate) fn send(&mut self, envelope: Envelope) -> Result<(), Undelivered> {
        match self {
            Self::Direct(direct) => direct.send(&envelope),
            // The client's transport drops what overflows its short queue, so it is kept empty.
            Self::Client(client, timeout) => {
                client.send_envelope(envelope);
                let stuck = || Undelivered {
                    cause: "the client's transport did not drain".into(),
                    unreachable: true,
                };
                client.flush(Some(*timeout)).then_some(()).ok_or_else(stuck)
            }
        }
    }
}

/// Posts envelopes itself: the `sentry` crate's transports do not say what became of one.
pub(crate) struct Direct {
    http: http::Client,
    url: String,
    auth: String,
    /// For each category, the end of its rate limit.
    paused_until: [Option<Instant>; 3],
}

impl Direct {
    pub(crate) fn new(dsn: &Dsn, http: http::Client) -> Self {
        let auth = dsn.to_auth(Some(concat!("spanbus/", env!("CARGO_PKG_VERSION")))).to_string();
        Self { http, url: dsn.envelope_api_url().into(), auth, paused_until: [None; 3] }
    }

    fn send(&mut self, envelope: &Envelope) -> Result<(), Undelivered> {
        let refused = |cause: String| Undelivered { cause, unreachable: false };
        let category = match envelope.items().next() {
            Some(EnvelopeItem::Event(_)) => 0,
            Some(EnvelopeItem::Transaction(_)) => 1,
            _ => 2,
        };
        let mut body = Vec::new();
        envelope.to_writer(&mut body).map_err(|error| refused(error.to_string()))?;
        let mut last = Err(refused("Sentry's rate limit is in force".into()));
        // Sentry knows an envelope by its id, so sending one twice does no harm.
        for _ in 0..2 {
            let pause = self.paused_until[category]
                .map_or(Duration::ZERO, |end| end.saturating_duration_since(Instant::now()));
            if pause > MAX_WAIT {
                break;
            }
            std::thread::sleep(pause);
            let headers =
                [("x-sentry-auth", self.auth.as_str()), ("content-type", "application/x-sentry-envelope")];
            last = match self
                .http
                .post(&self.url, headers, &body)
                .inspect(|reply| self.note_limits(reply))
                .map(|reply| reply.status)
            {
                Ok(200..300) => return Ok(()),
                Ok(status @ (429 | 502..=504)) => Err(refused(format!("Sentry answered {status}"))),
                Ok(status) => return Err(refused(format!("Sentry answered {status}"))),
                Err(error) => Err(Undelivered { cause: error.to_string(), unreachable: true }),
            };
        }
        last
    }

    /// Each limit reads `seconds:category;category:…`, where no category means all.
    fn note_limits(&mut self, reply: &http::Reply) {
        let limits = reply
            .header("x-sentry-rate-limits")
            .or((reply.status == 429).then(|| reply.header("retry-after").unwrap_or_default()));
        for mut limit in
            limits.into_iter().flat_map(|limits| limits.split(',')).map(|limit| limit.trim().split(':'))
        {
            let seconds = limit
                .next()
                .and_then(|seconds| seconds.parse().ok())
                .filter(|seconds| (0.0..=86_400.0).contains(seconds));
            let named = limit.next().unwrap_or_default();
            for (category, until) in CATEGORIES.iter().zip(&mut self.paused_until) {
                if named.is_empty() || named.split(';').any(|name| name == *category) {
                    *until = (*until).max(Some(
                        Instant::now() + Duration::from_secs_f64(seconds.unwrap_or(DEFAULT_PAUSE)),
                    ));
                }
            }
        }
    }
}
