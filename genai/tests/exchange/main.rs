//! The exchange reader, on bytes alone. No test here has set the prices up.

mod costs;
mod odd_calls;
mod outcomes;
mod recordings;
mod sizes;

use std::sync::{Mutex, PoisonError};

use http::{HeaderMap, Method, StatusCode};
use serde_json::{Value, json};
use spanbus::testing::{Captured, capture};
use spanbus::{Config, OwnedEvent, Privacy};
use spanbus_genai::exchange::Exchange;
use spanbus_genai::{Invocation, Part, keys};

const CHAT: &str = "https://api.openai.com/v1/chat/completions";
const CLAUDE: &str = "https://api.anthropic.com/v1/messages";
const RESPONSES: &str = "https://api.openai.com/v1/responses";

/// A request and its reply.
#[derive(Clone)]
struct Call {
    method: Method,
    url: String,
    request: Vec<u8>,
    status: u16,
    headers: HeaderMap,
    body: Vec<u8>,
    /// Whether the caller reads to the end of the body, or leaves after its last byte.
    has_end: bool,
}

fn question(model: &str) -> Value {
    json!({ "model": model, "messages": [{ "role": "user", "content": "Name a river." }] })
}

fn sse(events: &[Value]) -> String {
    events
        .iter()
        .map(|event| format!("data: {}\n\n", event.as_str().map_or(event.to_string(), Into::into)))
        .collect()
}

fn completion(model: &str, usage: Value) -> Value {
    json!({ "model": model, "choices": [{ "message": { "content": "Nile" }, "finish_reason": "stop" }], "usage": usage })
}

fn aws_message(headers: &[(&str, &str)], payload: &Value) -> Vec<u8> {
    let mut head = Vec::new();
    for (name, value) in headers {
        head.extend(
            [&[name.len() as u8], name.as_bytes(), &[7, 0, value.len() as u8], value.as_bytes()].concat(),
        );
    }
    let payload = payload.to_string();
    let lengths =
        [16 + head.len() + payload.len(), head.len(), 0].map(|number| (number as u32).to_be_bytes());
    [lengths.concat(), head, payload.into(), vec![0; 4]].concat()
}

impl Call {
    fn new(url: &str, request: &Value, content_type: &str, body: impl Into<Vec<u8>>) -> Self {
        let (url, request, body) = (url.to_owned(), request.to_string().into(), body.into());
        let call = Self {
            method: Method::POST,
            url,
            request,
            status: 200,
            headers: HeaderMap::new(),
            body,
            has_end: true,
        };
        call.header("content-type", content_type)
    }

    fn whole(url: &str, request: &Value, body: &Value) -> Self {
        Self::new(url, request, "application/json", body.to_string())
    }

    fn streamed(url: &str, request: &Value, events: &[Value]) -> Self {
        Self::new(url, request, "text/event-stream", sse(events))
    }

    fn header(mut self, name: &'static str, value: &str) -> Self {
        self.headers.insert(name, value.parse().unwrap());
        self
    }

    fn start(&self) -> Exchange {
        let mut exchange = Exchange::start(&self.method, &self.url.parse().unwrap(), Some(&self.request));
        exchange.head(StatusCode::from_u16(self.status).unwrap(), &self.headers);
        exchange
    }

    /// With a seed, the body comes in pieces of random sizes.
    fn run(&self, is_captured: bool, seed: Option<u64>) -> Captured {
        hear(is_captured, || {
            let (mut exchange, mut rest) = (self.start(), &self.body[..]);
            let mut random = seed.map(fastrand::Rng::with_seed);
            let longest = random.as_mut().map_or(0, |random| 1 << random.u32(..10));
            while !rest.is_empty() {
                let piece;
                let length =
                    random.as_mut().map_or(rest.len(), |random| random.usize(..=rest.len().min(longest)));
                (piece, rest) = rest.split_at(length);
                exchange.data(piece);
            }
            if self.has_end {
                exchange.end();
            }
        })
    }

    /// The span in a line. It must be the same with capture on, and the whole span the same however the body is cut.
    #[track_caller]
    fn summary(&self) -> String {
        let [withheld, captured] = [false, true].map(|is_captured| {
            let whole = self.run(is_captured, None);
            for seed in 0..6 {
                assert_eq!(self.run(is_captured, Some(seed)).tree(), whole.tree(), "seed {seed}");
            }
            summary(span(&whole))
        });
        assert_eq!(withheld, captured);
        captured
    }

    fn invocation(&self) -> Invocation {
        Invocation::read(span(&self.run(true, None))).unwrap()
    }

    /// The captured reply: each choice's parts and finish reason.
    fn said(&self) -> String {
        let part = |part: &Part| match part {
            Part::ToolCall { name, arguments, .. } => format!("{name}({arguments})"),
            Part::Text(text) => text.clone(),
            Part::Reasoning(text) => format!("({text})"),
            other => format!("{other:?}"),
        };
        let messages = self.invocation().content.output_messages;
        let choices = messages.iter().map(|message| {
            let parts: Vec<_> = message.parts.iter().map(part).collect();
            format!("{} {}", parts.join(" "), message.finish_reason.as_deref().unwrap_or("-"))
        });
        choices.collect::<Vec<_>>().join(", ")
    }
}

fn hear(is_captured: bool, work: impl FnOnce()) -> Captured {
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    spanbus::configure(Config::new().privacy(Privacy::new().capture_content(is_captured)));
    capture(work).1
}

fn span(captured: &Captured) -> &OwnedEvent {
    captured.spans().next().unwrap()
}

fn summary(span: &OwnedEvent) -> String {
    let Some(call) = Invocation::read(span) else { return "plain".into() };
    let text =
        |key: spanbus::Key| span.payload().get(&key).and_then(|value| value.as_str()).map(String::from);
    let outcome = span
        .error()
        .map_or(format!("{:?}", span.outcome().unwrap()).to_lowercase(), |error| format!("[{error}]"));
    let tokens = call
        .tokens
        .total()
        .map(|_| format!("{}→{}", call.tokens.input.unwrap_or(0), call.tokens.output.unwrap_or(0)));
    let cost = call.cost.map(|cost| format!("${cost}"));
    let words =
        [Some(outcome), text(keys::PROVIDER), tokens, cost, text(keys::MISSING_COST), text(keys::UNREAD)];
    words.into_iter().flatten().collect::<Vec<_>>().join(" ")
}
