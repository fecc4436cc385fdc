//! A request that is no model call: a client span.

use http::{HeaderMap, Method, StatusCode, Uri};
use spanbus::{Operation, Span, SpanKind, payload};

use super::background::Fetch;
use super::body::{Body, Bounds};
use super::refusal::Refusal;
use super::server;
use crate::capturing::Capturing;
use crate::providers::Api;

pub(super) struct PlainExchange {
    pub(super) span: Span,
    status: Option<StatusCode>,
    /// Its body is read only if it may be a background call's result.
    fetch: Option<Fetch>,
    body: Option<Body>,
}

impl PlainExchange {
    pub(super) fn start(method: &Method, url: &Uri) -> Self {
        let span = operation(method, url).start();
        let fetch = span.context().is_recording().then(|| Fetch::of(method, url)).flatten();
        Self { span, status: None, fetch, body: None }
    }

    pub(super) fn retry(&self, retries: u64) {
        self.span.context().record(payload! { "http.request.resend_count" => retries });
    }

    pub(super) fn head(&mut self, status: StatusCode, headers: &HeaderMap) {
        self.status = Some(status);
        self.span.context().record(payload! { "http.response.status_code" => status.as_u16() });
        if self.fetch.is_some() && status.is_success() {
            let bounds = Bounds::new(Capturing::of(None).is_on(), Api::OpenAiResponses.format().bulky_keys);
            self.body = Some(Body::new(headers, bounds));
        }
    }

    pub(super) fn data(&mut self, bytes: &[u8]) {
        if let (Some(fetch), Some(body)) = (&self.fetch, &mut self.body) {
            body.feed(bytes, &mut |_, value| fetch.read(value, self.span.context()));
        }
    }

    /// Callers often stop at the head, and that cancels nothing.
    pub(super) fn close(self) {
        match self.status {
            Some(status) if status.is_client_error() || status.is_server_error() => {
                self.span.fail_with(Refusal::new(status, &HeaderMap::new()).into_error(b""));
            }
            Some(_) => self.span.finish(),
            None => {}
        }
    }
}

/// By OpenTelemetry's conventions. The URL goes without its user and query, which may hold secrets.
fn operation(method: &Method, url: &Uri) -> Operation {
    const METHODS: [&str; 9] =
        ["GET", "POST", "PUT", "DELETE", "PATCH", "HEAD", "OPTIONS", "CONNECT", "TRACE"];
    let known = METHODS.into_iter().find(|known| known == method);
    let host =
        url.authority().and_then(|authority| authority.as_str().rsplit('@').next()).unwrap_or_default();
    let operation = spanbus::internal::span::without_source(Operation::new(known.unwrap_or("HTTP")));
    operation.kind(SpanKind::Client).payload(payload! {
        "http.request.method" => known.unwrap_or("_OTHER"),
        "server.address" => server::host(url),
        "server.port" => server::port(url),
        "url.full" => format_args!("{}://{host}{}", url.scheme_str().unwrap_or("http"), url.path()),
    })
}
