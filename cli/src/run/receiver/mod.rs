//! Takes the child's own telemetry: traces and logs by [`otlp`], and the lines of a log from the spanbus SDK.
//!
//! Each event is made private, and loses its quotes of any content that the run has seen. A request is answered only
//! once its events are in the log.

mod conventions;
mod otlp;

use std::io::Read;
use std::sync::Arc;
use std::time::Duration;

use flate2::read::{MultiGzDecoder, ZlibDecoder};
use http_body_util::{BodyExt, Limited};
use hyper::body::{Body, Bytes};
use hyper::header::{CONTENT_ENCODING, CONTENT_TYPE};
use hyper::{HeaderMap, Method, StatusCode};
use spanbus::internal::received::{add_link, made_private, strip_quotes, strip_quotes_from_name};
use spanbus::{Context, OwnedEvent};
use spanbus_genai::Kind;
use spanbus_sdk::internal::run::{EVENTS_PATH, OWN_BACKENDS_HEADER};
use tokio::sync::Semaphore;

use self::otlp::Format;
use super::recorder::Recorder;
use super::refusals::Refusals;
use crate::http::{self, Request, Response, refusal};

/// Of a body, and of what it unpacks to. It is the limit that OTLP recommends.
const MAX_BODY_BYTES: usize = 64 << 20;
const MAX_BODY_TIME: Duration = Duration::from_secs(30);
/// Further requests wait, so that memory does not follow their number.
const BODIES_AT_ONCE: usize = 4;

type Refusal = (StatusCode, String);

#[derive(Clone, Copy, PartialEq)]
enum Signal {
    Traces,
    Logs,
    Metrics,
    Events,
}

/// What a request held.
#[derive(Default)]
struct Batch {
    events: Vec<OwnedEvent>,
    /// Spans, records or lines that are not valid, each with its fault.
    rejected: Vec<String>,
}

pub(super) struct Receiver {
    intake: Arc<Intake>,
    turns: Semaphore,
}

struct Intake {
    recorder: Arc<Recorder>,
    run: Context,
    /// Of requests, and of the items in them.
    refusals: Refusals,
}

impl Receiver {
    pub(super) fn new(recorder: Arc<Recorder>, run: Context) -> Self {
        let intake = Intake { recorder, run, refusals: Refusals::default() };
        Self { intake: Arc::new(intake), turns: Semaphore::new(BODIES_AT_ONCE) }
    }

    pub(super) fn refusals(&self) -> &Refusals {
        &self.intake.refusals
    }

    pub(super) async fn receive(&self, path: &str, request: Request) -> Response {
        let signal = match path.split('?').next().unwrap_or_default() {
            "/v1/traces" => Signal::Traces,
            "/v1/logs" => Signal::Logs,
            "/v1/metrics" => Signal::Metrics,
            EVENTS_PATH => Signal::Events,
            _ => return refusal(StatusCode::NOT_FOUND, "`spanbus run` has no such route."),
        };
        if request.method() != Method::POST {
            return refusal(StatusCode::METHOD_NOT_ALLOWED, "Only POST is answered.");
        }
        self.read(signal, request).await.unwrap_or_else(|(status, reason)| {
            self.intake.refusals.add(&reason);
            refusal(status, &reason)
        })
    }

    async fn read(&self, signal: Signal, request: Request) -> Result<Response, Refusal> {
        let (head, body) = request.into_parts();
        if body.size_hint().lower() > MAX_BODY_BYTES as u64 {
            return Err(too_large());
        }
        let _turn = self.turns.acquire().await;
        let body = match tokio::time::timeout(MAX_BODY_TIME, Limited::new(body, MAX_BODY_BYTES).collect())
            .await
        {
            Ok(Ok(body)) => body.to_bytes(),
            Ok(Err(error)) if error.is::<http_body_util::LengthLimitError>() => return Err(too_large()),
            Ok(Err(error)) => return Err((StatusCode::BAD_REQUEST, error.to_string())),
            Err(_) => {
                return Err((StatusCode::REQUEST_TIMEOUT, format!("the body took over {MAX_BODY_TIME:?}")));
            }
        };
        let intake = Arc::clone(&self.intake);
        let taken = tokio::task::spawn_blocking(move || intake.take(signal, &head.headers, body)).await;
        taken.map_err(|error| (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))?
    }
}

impl Intake {
    fn take(&self, signal: Signal, headers: &HeaderMap, body: Bytes) -> Result<Response, Refusal> {
        let body = unpacked(headers, body)?;
        let is_json =
            headers.get(CONTENT_TYPE).is_some_and(|value| value.as_bytes().starts_with(b"application/json"));
        let format = if is_json { Format::Json } else { Format::Protobuf };
        let batch = match signal {
            Signal::Traces => otlp::read_traces(format, &body),
            Signal::Logs => otlp::read_logs(format, &body, &self.run),
            Signal::Metrics => {
                self.refusals.add("a log has no place for metrics; OTEL_EXPORTER_OTLP_METRICS_ENDPOINT sends them elsewhere");
                Ok(Batch::default())
            }
            Signal::Events => read_lines(&body),
        };
        let Batch { mut events, rejected } = batch.map_err(|fault| (StatusCode::BAD_REQUEST, fault))?;
        for fault in &rejected {
            self.refusals.add(fault);
        }
        // An error can come before the content that it quotes.
        for event in &mut events {
            *event = made_private(event, &self.run);
        }
        for event in &mut events {
            // The name of a typed operation has its model, which a request's JSON has too.
            if Kind::of(event).is_none() && event.name().len() >= conventions::LEAST_QUOTING_BYTES {
                strip_quotes_from_name(event, &self.run);
            }
            strip_quotes(event, &self.run, conventions::may_quote);
            // A trace's id is in each of its spans, so one that the program began cannot move under the run.
            if event.outcome().is_some()
                && event.parent_span_id().is_none()
                && let (Some(trace_id), Some(span_id)) = (self.run.trace_id(), self.run.span_id())
            {
                add_link(event, trace_id, span_id);
            }
        }
        let own_backends =
            headers.get(OWN_BACKENDS_HEADER).and_then(|list| list.to_str().ok()).unwrap_or_default();
        if !self.recorder.add_received(events, &own_backends.split(',').collect::<Vec<_>>()) {
            return Ok(refusal(StatusCode::INSUFFICIENT_STORAGE, "`spanbus run` cannot write its log."));
        }
        Ok(http::response(StatusCode::OK, format.content_type(), otlp::answer(format, signal, &rejected)))
    }
}

fn too_large() -> Refusal {
    (StatusCode::PAYLOAD_TOO_LARGE, format!("the body is over the limit of {} MiB", MAX_BODY_BYTES >> 20))
}

fn unpacked(headers: &HeaderMap, body: Bytes) -> Result<Bytes, Refusal> {
    let encoding = headers.get(CONTENT_ENCODING).map(|value| value.as_bytes().to_ascii_lowercase());
    let decoder: Box<dyn Read> = match encoding.as_deref() {
        None | Some(b"identity") => return Ok(body),
        Some(b"gzip") => Box::new(MultiGzDecoder::new(&body[..])),
        Some(b"deflate") => Box::new(ZlibDecoder::new(&body[..])),
        Some(_) => {
            return Err((StatusCode::UNSUPPORTED_MEDIA_TYPE, "only gzip and deflate can be unpacked".into()));
        }
    };
    let mut unpacked = Vec::new();
    match decoder.take(MAX_BODY_BYTES as u64 + 1).read_to_end(&mut unpacked) {
        Ok(length) if length > MAX_BODY_BYTES => Err(too_large()),
        Ok(_) => Ok(unpacked.into()),
        Err(error) => Err((StatusCode::BAD_REQUEST, format!("the body cannot be unpacked: {error}"))),
    }
}

fn read_lines(body: &[u8]) -> Result<Batch, String> {
    let mut batch = Batch::default();
    for line in spanbus_json::Reader::new(body).map_err(|error| error.to_string())? {
        match line {
            Ok(event) => batch.events.push(event),
            Err(error) => batch.rejected.push(error.to_string()),
        }
    }
    Ok(batch)
}
