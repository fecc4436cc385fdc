//! One HTTP request and its reply, as any of the clients shows them to us.
//!
//! An [`Exchange`] is a model call if [`route`] knows its API and its body reads, and otherwise a plain
//! span. It is told of the reply's head and of each piece of its body as they pass, and never holds one
//! back. Dropping it before the reply's end closes it as cancelled.

pub(crate) mod events;
pub(crate) mod route;
mod sse;

use http::header::CONTENT_TYPE;
use http::{HeaderMap, Method, StatusCode, Uri};
use serde_json::Value as Json;
use spanbus::{Context, ErrorInfo, Operation, Span, SpanKind, payload, scrub_credentials};
use spanbus_genai::internal::call::{fail_with, read_response, start_unless_read};
use spanbus_genai::providers::{Api, ModelCall};

use self::events::Events;
use self::sse::Splitter;

/// A request past this is a plain span, and a reply or one event of a stream past it is not read.
pub(crate) const MAX_BODY_BYTES: usize = 16 << 20;
const MAX_QUOTED_BYTES: usize = 300;
const MAX_SCRUBBED_BYTES: usize = 4096;

pub(crate) struct Exchange {
    /// `None` once it has closed.
    traced: Option<Traced>,
    status: Option<StatusCode>,
}

#[expect(clippy::large_enum_variant, reason = "there is one for each request, and most are model calls")]
enum Traced {
    Plain(Span),
    Model { call: ModelCall, reply: Reply },
}

enum Reply {
    Whole(Vec<u8>),
    Stream { splitter: Splitter, events: Events },
    TooLarge,
}

impl Exchange {
    /// `body` is `None` if it is itself a stream.
    pub(crate) fn start(parent: Context, method: &Method, url: &Uri, body: Option<&[u8]>) -> Self {
        let traced = match model_call(&parent, method, url, body) {
            Some(call) => Traced::Model { call, reply: Reply::Whole(Vec::new()) },
            None => Traced::Plain(plain_operation(method, url).parent(parent).start()),
        };
        Self { traced: Some(traced), status: None }
    }

    /// The context inside it, while it is open.
    pub(crate) fn context(&self) -> Option<&Context> {
        Some(match self.traced.as_ref()? {
            Traced::Plain(span) => span.context(),
            Traced::Model { call, .. } => call.context(),
        })
    }

    pub(crate) fn retry(&mut self, retries: u64) {
        match &mut self.traced {
            Some(Traced::Plain(span)) => {
                span.context().record(payload! { "http.request.resend_count" => retries })
            }
            Some(Traced::Model { call, .. }) => call.retry_count = Some(retries),
            None => {}
        }
    }

    pub(crate) fn status(&mut self, status: StatusCode) {
        self.status = Some(status);
        match &mut self.traced {
            Some(Traced::Plain(span)) => {
                span.context().record(payload! { "http.response.status_code" => status.as_u16() })
            }
            Some(Traced::Model { call, .. }) => call.status(status.as_u16()),
            None => {}
        }
    }

    /// The head of the last attempt's reply.
    pub(crate) fn head(&mut self, status: StatusCode, headers: &HeaderMap) {
        self.status(status);
        let Some(Traced::Model { call, reply }) = &mut self.traced else { return };
        let content_type =
            headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok()).map(str::to_ascii_lowercase);
        let is_stream = match content_type {
            Some(named) if named.contains("event-stream") => true,
            Some(named) if named.contains("json") => false,
            _ => call.stream == Some(true),
        };
        if is_stream && status.is_success() {
            *reply = Reply::Stream { splitter: Splitter::default(), events: Events::of(call) };
        }
    }

    pub(crate) fn data(&mut self, bytes: &[u8]) {
        let Some(Traced::Model { call, reply }) = &mut self.traced else { return };
        match reply {
            Reply::Whole(body) if body.len() + bytes.len() <= MAX_BODY_BYTES => body.extend_from_slice(bytes),
            Reply::Whole(_) | Reply::TooLarge => *reply = Reply::TooLarge,
            Reply::Stream { splitter, events } => {
                splitter.feed(bytes, &mut |event| events.read(call, event));
                // A client need not read past the last event, and may keep the body long after.
                if events.has_ended() {
                    self.end();
                }
            }
        }
    }

    /// The body has ended.
    pub(crate) fn end(&mut self) {
        let failing = self.failing_status();
        match (self.traced.take(), failing) {
            (None, _) => {}
            (Some(Traced::Plain(span)), None) => span.finish(),
            (Some(Traced::Plain(span)), Some(status)) => span.fail_with(error_of_status(status, b"")),
            (Some(Traced::Model { call, reply: Reply::Whole(body) }), Some(status)) => {
                let reported =
                    serde_json::from_slice(&body).ok().and_then(|body| Api::OpenAiChat.read_error(&body));
                fail_with(call, reported.unwrap_or_else(|| error_of_status(status, &body)));
            }
            (Some(Traced::Model { mut call, reply: Reply::Whole(body) }), None) => {
                if let Ok(json) = serde_json::from_slice(without_mark(&body)) {
                    read_response(&mut call, &json);
                }
                call.finish();
            }
            (Some(Traced::Model { mut call, reply: Reply::Stream { splitter, mut events } }), _) => {
                splitter.end(&mut |event| events.read(&mut call, event));
                events.close(call);
            }
            (Some(Traced::Model { call, reply: Reply::TooLarge }), _) => call.finish(),
        }
    }

    pub(crate) fn fail(&mut self, error: ErrorInfo, has_timed_out: bool) {
        match self.traced.take() {
            Some(Traced::Plain(span)) => span.fail_with(error),
            Some(Traced::Model { mut call, .. }) => {
                call.timed_out = has_timed_out.then_some(true);
                fail_with(call, error);
            }
            None => {}
        }
    }

    fn failing_status(&self) -> Option<StatusCode> {
        self.status.filter(|status| status.is_client_error() || status.is_server_error())
    }
}

impl Drop for Exchange {
    /// Callers often stop at a failing status, or at a plain reply's head, and that cancels nothing.
    fn drop(&mut self) {
        let has_all_that_matters = match &self.traced {
            Some(Traced::Plain(_)) => self.status.is_some(),
            Some(Traced::Model { call, reply: Reply::Stream { events, .. } }) => events.has_all(call),
            _ => self.failing_status().is_some(),
        };
        if has_all_that_matters {
            self.end();
        }
    }
}

fn without_mark(body: &[u8]) -> &[u8] {
    body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body)
}

fn model_call(parent: &Context, method: &Method, url: &Uri, body: Option<&[u8]>) -> Option<ModelCall> {
    let is_heard = spanbus::has_subscribers() && !parent.is_untraced();
    let api = route::api(url).filter(|_| is_heard && method == Method::POST)?;
    let request: Json = serde_json::from_slice(body.filter(|body| body.len() <= MAX_BODY_BYTES)?).ok()?;
    start_unless_read(api, route::invocation(api, url, &request)?, parent.clone())
}

/// By OpenTelemetry's conventions. The URL goes without its user and query, which may hold secrets.
fn plain_operation(method: &Method, url: &Uri) -> Operation {
    const METHODS: [&str; 9] =
        ["GET", "POST", "PUT", "DELETE", "PATCH", "HEAD", "OPTIONS", "CONNECT", "TRACE"];
    let known = METHODS.into_iter().find(|known| known == method);
    let host =
        url.authority().and_then(|authority| authority.as_str().rsplit('@').next()).unwrap_or_default();
    let operation = spanbus::internal::span::without_source(Operation::new(known.unwrap_or("HTTP")));
    operation.kind(SpanKind::Client).payload(payload! {
        "http.request.method" => known.unwrap_or("_OTHER"),
        "server.address" => route::host(url),
        "server.port" => route::port(url),
        "url.full" => format_args!("{}://{host}{}", url.scheme_str().unwrap_or("http"), url.path()),
    })
}

fn error_of_status(status: StatusCode, body: &[u8]) -> ErrorInfo {
    // It is scrubbed before it is cut, since half a credential is not recognised.
    let read = scrub_credentials(&String::from_utf8_lossy(&body[..body.len().min(MAX_SCRUBBED_BYTES)]));
    let start = &read[..read.floor_char_boundary(MAX_QUOTED_BYTES)];
    let reason = status.canonical_reason().unwrap_or_default();
    match start.trim() {
        "" => ErrorInfo::new(status.as_str().to_owned(), reason),
        start => ErrorInfo::new(status.as_str().to_owned(), format_args!("{reason}: {start}")),
    }
}

#[test]
fn the_cut_of_a_refusals_body_leaves_no_half_of_a_credential() {
    let padding = "x".repeat(MAX_QUOTED_BYTES - " redis://:hunter2".len());
    let error = error_of_status(StatusCode::BAD_GATEWAY, format!("{padding} redis://:hunter2@h").as_bytes());
    assert_eq!(error.message(), format!("Bad Gateway: {padding} redis://[masked]"));
}
