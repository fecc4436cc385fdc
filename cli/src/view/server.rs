//! What the page can ask for. Every answer comes from the store: no request can name a file.
//!
//! Anyone on the machine can read a browser's arguments. So the browser is given a *ticket*, which it can
//! trade for the token once.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use hyper::header::{HeaderValue, LOCATION};
use hyper::http::request::Parts;
use hyper::{Method, StatusCode, Uri};
use serde::Serialize;

use super::store::SharedStore;
use super::{page, wire};
use crate::Error;
use crate::http::access::{Secret, names_loopback};
use crate::http::{self, Answer, Limits, Request, Response, Service, refusal};

/// A browser opens six connections.
pub(super) const LIMITS: Limits =
    Limits { connections: 64, idle: Duration::from_secs(10), keeps_alive: false };
/// How many traces go in one answer, so that the page shows the first while it gets the rest.
const MAX_CHANGES: usize = 20_000;
/// The page states the rest of its security policy itself. `frame-ancestors` works only as a header.
const HEADERS: [(&str, &str); 5] = [
    ("cache-control", "no-store"),
    ("content-security-policy", "frame-ancestors 'none'"),
    ("cross-origin-resource-policy", "same-origin"),
    ("referrer-policy", "no-referrer"),
    ("x-content-type-options", "nosniff"),
];

pub(super) struct Site {
    pub(super) token: Secret,
    pub(super) ticket: Secret,
    is_ticket_used: AtomicBool,
    store: Arc<SharedStore>,
}

impl Service for Site {
    fn answer(self: Arc<Self>, request: Request) -> Answer {
        Box::pin(async {
            let (request, _) = request.into_parts();
            let mut response = tokio::task::spawn_blocking(move || self.respond(&request)).await?;
            for (name, value) in HEADERS {
                response.headers_mut().insert(name, HeaderValue::from_static(value));
            }
            Ok(response)
        })
    }
}

impl Site {
    pub(super) fn new(store: Arc<SharedStore>) -> Result<Self, Error> {
        Ok(Self { token: Secret::new()?, ticket: Secret::new()?, is_ticket_used: false.into(), store })
    }

    fn respond(&self, request: &Parts) -> Response {
        if !names_loopback(&request.headers) {
            return refusal(StatusCode::FORBIDDEN, "The host must be 127.0.0.1 or localhost.");
        }
        if self.ticket.is(&parameter(&request.uri, "ticket")) && !self.is_ticket_used.swap(true, SeqCst) {
            let mut redirect = http::response(StatusCode::SEE_OTHER, "text/plain", "");
            let location = format!("/?token={}", self.token).try_into().expect("a token is hex");
            redirect.headers_mut().insert(LOCATION, location);
            return redirect;
        }
        if !self.token.is(&parameter(&request.uri, "token")) {
            return refusal(StatusCode::FORBIDDEN, "Open the whole address that `spanbus view` printed.");
        }
        if request.method != Method::GET {
            return refusal(StatusCode::BAD_REQUEST, "Only GET is answered.");
        }
        self.route(&request.uri).unwrap_or_else(|| refusal(StatusCode::NOT_FOUND, "There is no such thing."))
    }

    fn route(&self, url: &Uri) -> Option<Response> {
        let store = || self.store.settled();
        Some(match url.path() {
            "/" => http::response(StatusCode::OK, "text/html; charset=utf-8", page::served()),
            "/api/changes" => json(&store().changes(parameter(url, "since").parse().ok()?, MAX_CHANGES)),
            "/api/trace" => answer(store().trace(parameter(url, "id").parse().ok()?)?),
            "/api/search" => answer(store().search(&serde_json::from_str(&parameter(url, "terms")).ok()?)),
            "/api/session" => answer(store().session(&parameter(url, "id"))),
            "/api/summary" => json(&store().summary()),
            _ => return None,
        })
    }
}

/// Empty if there is none.
fn parameter(url: &Uri, wanted: &str) -> String {
    http::parameters(url).find(|(name, _)| *name == wanted).unwrap_or_default().1
}

fn json(answer: &impl Serialize) -> Response {
    http::response(StatusCode::OK, "application/json; charset=utf-8", wire::to_json(answer))
}

fn answer(result: Result<impl Serialize, Error>) -> Response {
    match result {
        Ok(answer) => json(&answer),
        Err(Error::Message(message)) => refusal(StatusCode::INTERNAL_SERVER_ERROR, &message),
        Err(Error::OutputClosed) => unreachable!("the store prints nothing"),
    }
}
