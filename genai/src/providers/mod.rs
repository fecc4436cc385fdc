//! Fills an [`Invocation`] from a provider's own JSON.
//!
//! The readers are tolerant: what they do not know they pass over, and nothing makes them panic.
//! [`ModelCall`] traces one call with them; [`Reader`] is the part under it.
//!
//! Reasoning text becomes a reasoning part. Code that Gemini runs itself becomes a `code_execution` tool call with its
//! result.
//!
//! ```
//! use serde_json::json;
//! use spanbus_genai::providers::{Api, ModelCall};
//!
//! let request = json!({ "model": "gpt-4o", "messages": [{ "role": "user", "content": "Hi" }] });
//! let mut call = ModelCall::start(Api::OpenAiChat, &request);
//! // For each event of the stream, or with `response` for a whole reply:
//! call.chunk(&json!({ "choices": [{ "delta": { "content": "Hello" }, "finish_reason": "stop" }] }));
//! call.finish();
//! ```

mod anthropic;
mod bedrock;
mod billed;
pub(crate) mod call;
pub(crate) mod error;
mod gemini;
mod json;
pub(crate) mod messages;
mod ollama;
mod openai_chat;
mod openai_embeddings;
mod openai_responses;
mod reply;
mod usage;

use serde_json::Value as Json;
use spanbus::ErrorInfo;

pub use self::call::ModelCall;
use self::json::Lenient;
use self::reply::{Progress, Reply};
use crate::Invocation;
use crate::chunks::Position;

/// A provider's wire format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Api {
    /// OpenAI's Chat Completions, and the many APIs of the same shape.
    OpenAiChat,
    /// OpenAI's Responses.
    OpenAiResponses,
    /// OpenAI's Embeddings.
    OpenAiEmbeddings,
    /// Anthropic's Messages.
    AnthropicMessages,
    /// Gemini's `generateContent`. Its request has the model in the URL, so set that with
    /// [`ModelCall::start_with`].
    Gemini,
    /// Bedrock's Converse. Its request has the model in the URL too.
    BedrockConverse,
    /// Ollama's own chat and generate.
    Ollama,
    /// Any other billed call, of which only the model, the usage and the cost are read.
    UsageOnly,
}

/// All that is particular to one API.
pub(crate) struct Format {
    /// Who made it.
    provider: &'static str,
    operation: &'static str,
    /// The lists in a reply that are long, and of which at most the length is recorded.
    #[cfg_attr(not(feature = "exchange"), expect(dead_code))]
    pub(crate) bulky_keys: &'static [&'static str],
    request: fn(&Json, &mut Invocation),
    response: fn(&Json, &mut Reply<'_>),
    chunk: fn(&Json, &mut Reply<'_>),
}

impl Api {
    pub(crate) fn format(self) -> &'static Format {
        match self {
            Self::OpenAiChat => &openai_chat::FORMAT,
            Self::OpenAiResponses => &openai_responses::FORMAT,
            Self::OpenAiEmbeddings => &openai_embeddings::FORMAT,
            Self::AnthropicMessages => &anthropic::FORMAT,
            Self::Gemini => &gemini::FORMAT,
            Self::BedrockConverse => &bedrock::FORMAT,
            Self::Ollama => &ollama::FORMAT,
            Self::UsageOnly => &billed::FORMAT,
        }
    }

    /// The invocation that `request` describes: its model, parameters, messages and tools. The
    /// provider is the API's maker; change it if another serves the call.
    pub fn read_request(self, request: &Json) -> Invocation {
        let format = self.format();
        let mut invocation = Invocation::new(format.operation);
        invocation.provider = crate::wire::text(format.provider);
        invocation.request_model = request["model"].text();
        invocation.stream = request["stream"].as_bool();
        (format.request)(request, &mut invocation);
        invocation
    }

    /// The error that a body or stream event reports, if it is one.
    pub fn read_error(self, body: &Json) -> Option<ErrorInfo> {
        error::read(body)
    }
}

/// Reads one call's reply into its invocation.
#[derive(Debug)]
pub struct Reader {
    pub(crate) api: Api,
    pub(crate) progress: Progress,
}

impl Reader {
    /// A reader for one call.
    pub fn new(api: Api) -> Self {
        Self { api, progress: Progress::default() }
    }

    /// Reads a whole reply: its model, id, messages, finish reasons and usage.
    pub fn response(&mut self, response: &Json, invocation: &mut Invocation) {
        (self.api.format().response)(response, &mut Reply::new(invocation, &mut self.progress));
    }

    /// Reads one event of a stream, and returns what it added to the reply's text, reasoning or tool
    /// arguments. After any chunk, the invocation holds all that is known so far.
    pub fn chunk(&mut self, chunk: &Json, invocation: &mut Invocation) -> String {
        self.pieces_of_chunk(chunk, invocation).into_iter().map(|(text, _)| text).collect()
    }

    fn pieces_of_chunk(&mut self, chunk: &Json, invocation: &mut Invocation) -> Vec<(String, Position)> {
        let mut reply = Reply::new(invocation, &mut self.progress);
        (self.api.format().chunk)(chunk, &mut reply);
        reply.added
    }
}
