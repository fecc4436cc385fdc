//! A request that is a model call: its body and its reply's, given to a [`Reading`].

use std::sync::{Arc, Mutex};

use http::header::SERVER;
use http::{HeaderMap, StatusCode, Uri};
use serde_json::{Value as Json, json};
use spanbus::internal::privacy::note_unread_content;
use spanbus::{Context, ErrorInfo, Payload};

use super::body::{Body, Bounds, Framing, Unreadable};
use super::reading::{Read, Reading};
use super::refusal::Refusal;
use super::request::{RequestBody, RequestTap};
use super::route::{Endpoint, INPUT_KEYS, Route};
use super::server::Server;
use crate::capturing::Capturing;
use crate::providers::Api;
use crate::unit::Unit;
use crate::{Invocation, completion, lock};

/// The headers in which Bedrock gives the usage of any model, by the keys that a stream has them under.
const BEDROCK_HEADERS: [(&str, &str); 4] = [
    ("x-amzn-bedrock-input-token-count", "inputTokenCount"),
    ("x-amzn-bedrock-output-token-count", "outputTokenCount"),
    ("x-amzn-bedrock-cache-read-input-token-count", "cacheReadInputTokenCount"),
    ("x-amzn-bedrock-cache-write-input-token-count", "cacheWriteInputTokenCount"),
];

pub(super) struct ModelExchange {
    pub(super) reading: Reading,
    endpoint: Endpoint,
    /// For a request whose body is still to be sent.
    pub(super) tap: Option<RequestTap>,
    /// What a speech model was given, which is billed if it answers.
    characters: usize,
    reply: Option<Reply>,
}

struct Reply {
    body: Body,
    refusal: Option<Refusal>,
    /// Whether JSON that is not framed as events is a stream of them.
    is_json_a_stream: bool,
    /// Whether it may be speech or a transcript as such, with no JSON around it.
    is_bare: bool,
}

impl ModelExchange {
    /// `None` if the request is no model call, or a layer above reads it already.
    pub(super) fn start(url: &Uri, body: Option<&[u8]>, parent: &Context) -> Option<Self> {
        let route = Route::of(url);
        let endpoint = route.endpoint(url)?;
        let mut request_body = RequestBody::new(Capturing::of(None).is_on() || completion::is_awaited());
        request_body.feed(body.unwrap_or_default());
        let (request, unread) = request_body.take();

        let named = request["model"].as_str().and_then(crate::wire::text);
        let model = route.model.or(named).or_else(|| endpoint.model_in(url));
        let server = Server::at(url, endpoint.provider);
        if !endpoint.takes(body.map(|_| &request), server.is_known, model.is_some()) {
            return None;
        }
        let endpoint = endpoint.for_request(&request, model.as_deref().unwrap_or_default());
        let mut invocation = describe(&endpoint, &request);
        // Google has this folder in a body, and not in a path or a reply.
        invocation.request_model = model.map(|model| spanbus::Text::new(model.trim_start_matches("models/")));
        let reading = Reading::start(endpoint.api, invocation, server, parent.clone())?;
        let tap = body.is_none().then(|| RequestTap(Arc::new(Mutex::new(request_body))));
        let mut exchange = Self { reading, endpoint, tap, characters: 0, reply: None };
        exchange.note_request(&request, unread);
        Some(exchange)
    }

    /// Takes from the request what its API's reader does not.
    fn note_request(&mut self, request: &Json, unread: Option<&str>) {
        if self.endpoint.api == Api::UsageOnly {
            self.reading.watch_for_quotes(request, &INPUT_KEYS);
            self.reading.watch_for_quotes(
                request,
                &["chat_history", "instructions", "preamble", "query", "system_instruction", "text"],
            );
        }
        if let Some(what) = unread {
            note_unread_content(self.reading.call.context());
            self.reading.note_unread(what);
        }
        if self.endpoint.output_type == Some("speech") {
            self.characters =
                request["input"].as_str().or(request["text"].as_str()).map_or(0, |text| text.chars().count());
        }
    }

    /// Fills the call in from a body that was sent as a stream.
    fn read_tapped_request(&mut self) {
        let Some(tap) = self.tap.take() else { return };
        let (request, unread) = lock(&tap.0).take();
        let (call, described) = (&mut self.reading.call, describe(&self.endpoint, &request));
        let mut fields = Payload::new();
        described.write_keyed(&mut fields);
        let named_before = call.request_model.take();
        for (key, value) in fields.fields().iter() {
            call.read_keyed(key, value);
        }
        call.request_model = named_before.or(described.request_model);
        call.content = described.content;
        call.release_prompt();
        self.note_request(&request, unread);
    }

    pub(super) fn head(&mut self, status: StatusCode, headers: &HeaderMap) {
        self.read_tapped_request();
        let (api, reading) = (self.endpoint.api, &mut self.reading);
        reading.call.status(status.as_u16());
        if headers.get(SERVER).is_some_and(|server| server == "llama.cpp") {
            reading.server.runs_models("llama.cpp");
        }
        let body = Body::new(headers, Bounds::new(reading.wants_content(), api.format().bulky_keys));
        let refusal = (!status.is_success()).then(|| Refusal::new(status, headers));
        if refusal.is_none() {
            Unit::Characters.raise(&mut reading.call, self.characters as f64);
            read_bedrock_headers(headers, reading);
        }
        let is_typed = |types: &[&str]| types.iter().any(|name| body.content_type.contains(name));
        let is_json_a_stream = is_typed(&["ndjson", "jsonl", "stream+json"])
            || (reading.call.stream == Some(true) && matches!(api, Api::Gemini | Api::Ollama));
        let is_bare = matches!(self.endpoint.output_type, Some("speech" | "text"))
            && !is_typed(&["json", "event-stream", "html"]);
        self.reply = Some(Reply { body, refusal, is_json_a_stream, is_bare });
    }

    /// Says whether nothing more can come.
    pub(super) fn data(&mut self, bytes: &[u8]) -> bool {
        if let Some(Reply { body, refusal, is_json_a_stream, .. }) = &mut self.reply {
            body.feed(bytes, &mut |framing, value| {
                read(&mut self.reading, refusal, *is_json_a_stream, framing, value)
            });
        }
        self.reading.has_ended()
    }

    /// Closes the call. Unless the body `has_ended`, the caller has left.
    pub(super) fn close(mut self, has_ended: bool) {
        self.read_tapped_request();
        let mut reading = self.reading;
        let Some(Reply { mut body, mut refusal, is_json_a_stream, is_bare }) = self.reply else {
            return reading.leave();
        };
        if has_ended {
            body.end(&mut |framing, value| {
                read(&mut reading, &mut refusal, is_json_a_stream, framing, value)
            });
        }
        if body.has_dropped_values() && !matches!(self.endpoint.api, Api::OpenAiEmbeddings | Api::UsageOnly) {
            reading.note_unread("a part of a very long reply");
        }
        let is_out_of_reach = match &body.unreadable {
            Some(Unreadable::Encoding(name)) => Some(format!("a reply in the encoding {name}")),
            Some(Unreadable::TooLarge) => Some("a reply that unpacks to too much".to_owned()),
            Some(Unreadable::Damaged) | None => None,
        };
        if let Some(what) = &is_out_of_reach {
            reading.note_unread(what);
        }
        if let Some(refusal) = refusal {
            reading.fail(refusal.into_error(body.start()));
        } else if !has_ended {
            reading.leave();
        } else if is_bare || is_out_of_reach.is_some() {
            reading.finish();
        } else if body.is_cut_json() && reading.read != Read::Events {
            reading.fail(ErrorInfo::new("unreadable_reply", "the reply's JSON stops in the middle"));
        } else if reading.read == Read::Events
            || body.content_type.contains("event")
            || body.content_type.contains("ndjson")
        {
            reading.end_stream();
        } else {
            reading.end(|| no_reply(&body));
        }
    }

    pub(super) fn fail(mut self, error: ErrorInfo) {
        self.read_tapped_request();
        self.reading.fail(error);
    }
}

fn describe(endpoint: &Endpoint, request: &Json) -> Invocation {
    let mut invocation = endpoint.api.read_request(request);
    if !endpoint.operation.is_empty() {
        invocation.operation_name = endpoint.operation.into();
    }
    invocation.output_type = endpoint.output_type.map(Into::into).or(invocation.output_type);
    invocation.stream = endpoint.is_stream().then_some(true).or(invocation.stream);
    invocation
}

fn read(
    reading: &mut Reading,
    refusal: &mut Option<Refusal>,
    is_json_a_stream: bool,
    framing: Framing,
    value: &[u8],
) {
    if let Some(refusal) = refusal {
        refusal.read(value);
    } else if framing == Framing::Event || is_json_a_stream {
        reading.event(value);
    } else if let Ok(body) = serde_json::from_slice(value) {
        reading.response(&body);
    }
}

fn read_bedrock_headers(headers: &HeaderMap, reading: &mut Reading) {
    let count = |(name, key): (&str, &'static str)| Some((key, headers.get(name)?.to_str().ok()?.to_owned()));
    let counts: Json = BEDROCK_HEADERS.into_iter().filter_map(count).collect();
    if counts.get("inputTokenCount").is_some() {
        crate::providers::Reader::new(Api::UsageOnly)
            .response(&json!({ "usage": counts }), &mut reading.call);
    }
}

/// The error for a body that has ended and is no reply. It quotes none of it, since that may be content.
fn no_reply(body: &Body) -> ErrorInfo {
    let content_type = body.content_type.split(';').next().unwrap_or_default();
    match (&body.unreadable, content_type) {
        (Some(Unreadable::Damaged), _) => ErrorInfo::new("unreadable_reply", "the reply cannot be unpacked"),
        _ if body.start().is_empty() => ErrorInfo::new("unreadable_reply", "the reply is empty"),
        (_, "") => ErrorInfo::new("unreadable_reply", "the body is no reply of this API"),
        _ => ErrorInfo::new(
            "unreadable_reply",
            format_args!("the body, of type {content_type:.60}, is no reply of this API"),
        ),
    }
}
