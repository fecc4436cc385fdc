//! Traces one HTTP request of any client: as a typed model call if it is one, and otherwise as a client span.
//!
//! An [`Exchange`] does no I/O. It is shown the request, the reply's head and each piece of the reply's body, and holds
//! nothing back. Its memory is bounded, whatever the size of a body.
//!
//! ```
//! use http::{HeaderMap, Method, StatusCode};
//! use spanbus_genai::exchange::Exchange;
//!
//! let url = "https://api.openai.com/v1/chat/completions".parse()?;
//! let request = br#"{"model": "gpt-4o", "messages": [{"role": "user", "content": "Hi"}]}"#;
//!
//! let mut exchange = Exchange::start(&Method::POST, &url, Some(request));
//! exchange.head(StatusCode::OK, &HeaderMap::new());
//! exchange.data(br#"{"choices": [{"message": {"content": "Hello"}, "finish_reason": "stop"}]}"#);
//! exchange.end();
//! # Ok::<(), http::Error>(())
//! ```
//!
//! A call is `ok` if the caller got a whole reply, `error` if the provider or the wire failed, and `cancelled` if the
//! exchange is dropped first.
//!
//! A `POST` is a model call by the end of its path. At a path that other services have too, such as `/messages`, the
//! body must have an input. At the most common ones it must also name a model, unless the host is a known provider's.
//! A plain span has the method, host, status, and URL without the query.
//!
//! A streamed reply has `gen_ai.response.time_to_first_chunk` for its first event, and `gen_ai.time_to_first_token_ms`
//! for its first text, reasoning or tool call. With capture on, it has `gen_ai.content.chunk` events, most with about
//! 256 bytes of text.
//!
//! Calls in the formats of [`Api`](crate::providers::Api) are read in full. Of these, only the model, usage and cost
//! are read:
//!
//! | From | Calls |
//! |---|---|
//! | OpenAI, and those that copy it | Images, speech, transcriptions, translations, videos, `/responses/compact` |
//! | Google | Embeddings, Interactions, `:predict` |
//! | Bedrock | `invoke` for any model but Anthropic's |
//! | Cohere | Chat and embed |
//! | Others | Rerank, Ollama's embed, llama.cpp's own completion, Mistral's OCR, Voyage's embeddings |

// `route` and `server` say what a URL is. `request` and `body` turn bytes into JSON, which `model` gives to a `reading`
// of the call, and that to the API's module in `providers`.
mod background;
mod body;
mod model;
mod plain;
pub(crate) mod reading;
mod refusal;
mod request;
mod route;
mod run;
pub(crate) mod server;

use std::fmt;

use http::header::CONTENT_LENGTH;
use http::{HeaderMap, Method, StatusCode, Uri};
use spanbus::{Context, ErrorInfo};

use self::model::ModelExchange;
use self::plain::PlainExchange;
pub use self::request::RequestTap;
pub use self::route::Route;

/// One request and its reply. Once it has closed, its methods do nothing.
#[must_use = "dropping it closes it as cancelled"]
pub struct Exchange {
    /// `None` once it has closed.
    traced: Option<Traced>,
    /// Of a body whose length the head has stated.
    bytes_left: Option<u64>,
}

enum Traced {
    Plain(Box<PlainExchange>),
    Model(Box<ModelExchange>),
}

impl Exchange {
    /// Starts the span, under the current context. For a body that is sent as a stream, give `None`, and show its
    /// pieces to the [`request_tap`](Self::request_tap).
    ///
    /// The span's name then lacks the model. Such a request is a model call only at a known provider's host, at a
    /// [`Route`], or at a path that no other service has.
    pub fn start(method: &Method, url: &Uri, body: Option<&[u8]>) -> Self {
        let parent = Context::current();
        let is_heard = spanbus::has_subscribers() && !parent.is_untraced();
        let model = (is_heard && method == Method::POST).then(|| ModelExchange::start(url, body, &parent));
        let traced = match model.flatten() {
            Some(model) => Traced::Model(Box::new(model)),
            None => Traced::Plain(Box::new(PlainExchange::start(method, url))),
        };
        Self { traced: Some(traced), bytes_left: None }
    }

    /// What reads the request's body, if this is a model call that was started without that.
    pub fn request_tap(&self) -> Option<RequestTap> {
        if let Some(Traced::Model(model)) = &self.traced { model.tap.clone() } else { None }
    }

    /// The context inside it, while it is open.
    pub fn context(&self) -> Option<&Context> {
        Some(match self.traced.as_ref()? {
            Traced::Plain(plain) => plain.span.context(),
            Traced::Model(model) => model.reading.call.context(),
        })
    }

    /// Notes how many attempts have followed the first.
    pub fn retry(&mut self, retries: u64) {
        match &mut self.traced {
            Some(Traced::Plain(plain)) => plain.retry(retries),
            Some(Traced::Model(model)) => model.reading.call.retry_count = Some(retries),
            None => {}
        }
    }

    /// Reads the head of the last attempt's reply. `headers` must describe the bytes that follow: a client that unpacks
    /// a body takes out `Content-Encoding` and `Content-Length`.
    pub fn head(&mut self, status: StatusCode, headers: &HeaderMap) {
        self.bytes_left = headers.get(CONTENT_LENGTH).and_then(|length| length.to_str().ok()?.parse().ok());
        match &mut self.traced {
            Some(Traced::Plain(plain)) => plain.head(status, headers),
            Some(Traced::Model(model)) => model.head(status, headers),
            None => {}
        }
    }

    /// Reads the next piece of the reply's body. If that is the reply's last, it closes the span, since a client may
    /// keep a body long after.
    pub fn data(&mut self, bytes: &[u8]) {
        let has_ended = match &mut self.traced {
            Some(Traced::Plain(plain)) => {
                plain.data(bytes);
                false
            }
            Some(Traced::Model(model)) => model.data(bytes),
            None => return,
        };
        self.bytes_left = self.bytes_left.and_then(|left| left.checked_sub(bytes.len() as u64));
        if has_ended {
            self.end();
        }
    }

    /// Closes the span at the end of the body.
    pub fn end(&mut self) {
        self.close(true);
    }

    /// Notes that the error which follows is a timeout.
    pub fn timed_out(&mut self) {
        if let Some(Traced::Model(model)) = &mut self.traced {
            model.reading.call.timed_out = Some(true);
        }
    }

    /// Closes the span with the client's error.
    pub fn fail(&mut self, error: ErrorInfo) {
        match self.traced.take() {
            Some(Traced::Plain(plain)) => plain.span.fail_with(error),
            Some(Traced::Model(model)) => model.fail(error),
            None => {}
        }
    }

    fn close(&mut self, has_ended: bool) {
        match self.traced.take() {
            Some(Traced::Plain(plain)) => plain.close(),
            Some(Traced::Model(model)) => model.close(has_ended),
            None => {}
        }
    }
}

impl Drop for Exchange {
    fn drop(&mut self) {
        self.close(self.bytes_left == Some(0));
    }
}

impl fmt::Debug for Exchange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Exchange").field("is_open", &self.traced.is_some()).finish_non_exhaustive()
    }
}
