//! `genai` 0.7: chats, streams and embeddings as typed model calls.
//!
//! ```
//! let client = spanbus_instrument::genai_0_7::trace(genai::Client::new()?);
//! # Ok::<(), genai::Error>(())
//! ```
//!
//! `genai` has no hook on its requests, so [`Client`] stands in front of its client with the same methods
//! and types. The provider's own reply is read where we know its API, and otherwise what `genai`
//! made of it.
//!
//! - A stream asks the provider for its usage. If your server refuses that, set `with_capture_usage(false)`.
//! - A stream that is cut short closes as `cancelled`, since `genai` has no hook that tells a cut from a drop.
//! - If the client's default options have a frame sink, streams are not traced, and you get a warning. Give the sink
//!   in each call's options instead.

mod convert;
mod defaults;
mod stream;

use std::ops::Deref;
use std::sync::Once;

use genai::chat::{ChatOptions, ChatRequest, ChatResponse, ChatStreamResponse};
use genai::embed::{EmbedOptions, EmbedRequest, EmbedResponse};
use genai::{Error, ModelSpec, Result};
use spanbus::{Context, Diagnostic, ErrorInfo};
use spanbus_genai::internal::call::Reading;
use spanbus_genai::providers::Api;
use spanbus_genai::{Invocation, Message};

use self::defaults::Defaults;

/// `client`, traced.
pub fn trace(client: genai::Client) -> Client {
    Client { defaults: Defaults::of(&client), inner: client }
}

/// A `genai::Client` whose chats and embeddings are traced. It dereferences to that client for all else.
#[derive(Clone, Debug)]
pub struct Client {
    inner: genai::Client,
    defaults: Defaults,
}

/// A call that has started, and the model that it goes to.
struct Started {
    model: ModelSpec,
    /// `None` if no one listens, or another layer traces it.
    reading: Option<Reading>,
    /// The API whose replies can be read as they are.
    api: Option<Api>,
}

impl Client {
    async fn start(&self, model: ModelSpec, describe: impl FnOnce() -> Invocation) -> Result<Started> {
        if !spanbus::has_subscribers() {
            return Ok(Started { model, reading: None, api: None });
        }
        let target = self.inner.resolve_service_target(model).await?;
        let mut invocation = describe();
        invocation.request_model = convert::model(&target);
        let api = convert::api(target.model.adapter_kind);
        let reading = Reading::start(
            api.unwrap_or(Api::UsageOnly),
            invocation,
            convert::server(&target),
            Context::current(),
        );
        Ok(Started { model: ModelSpec::Target(target), reading, api })
    }

    /// [`genai::Client::exec_chat`], traced.
    ///
    /// # Errors
    /// Those of that method.
    pub async fn exec_chat(
        &self,
        model: impl Into<ModelSpec>,
        request: ChatRequest,
        options: Option<&ChatOptions>,
    ) -> Result<ChatResponse> {
        let Started { model, reading, api } =
            self.start(model.into(), || convert::request(&request, options)).await?;
        let Some(mut reading) = reading else { return self.inner.exec_chat(model, request, options).await };
        let own_options = options.cloned().unwrap_or_default().with_capture_raw_body(true);
        match self.inner.exec_chat(model, request, Some(&own_options)).await {
            Ok(mut response) => {
                match (api, &response.captured_raw_body) {
                    (Some(_), Some(body)) => reading.response(body),
                    _ => convert::set_response(&mut reading.call, &response),
                }
                reading.finish();
                if !options
                    .and_then(|options| options.capture_raw_body)
                    .unwrap_or(self.defaults.captures_raw_body)
                {
                    response.captured_raw_body = None;
                }
                Ok(response)
            }
            Err(error) => {
                fail(reading, &error);
                Err(error)
            }
        }
    }

    /// [`genai::Client::exec_chat_stream`], traced. It asks the provider for the usage, unless `options` decline that.
    ///
    /// # Errors
    /// Those of that method.
    pub async fn exec_chat_stream(
        &self,
        model: impl Into<ModelSpec>,
        request: ChatRequest,
        options: Option<&ChatOptions>,
    ) -> Result<ChatStreamResponse> {
        if self.defaults.has_frame_sink && options.is_none_or(|options| options.raw_frame_sink.is_none()) {
            let advice = "a `genai` stream is not traced, since that would displace the client's frame sink: give the sink in each call's options";
            static ADVISED: Once = Once::new();
            ADVISED.call_once(|| spanbus::diagnose(Diagnostic::warning("genai", advice)));
            return self.inner.exec_chat_stream(model, request, options).await;
        }
        let describe = || {
            let mut invocation = convert::request(&request, options);
            invocation.stream = Some(true);
            invocation
        };
        let Started { model, reading, api } = self.start(model.into(), describe).await?;
        let Some(reading) = reading else {
            return self.inner.exec_chat_stream(model, request, options).await;
        };
        let mut own_options = options.cloned().unwrap_or_default();
        own_options.capture_usage.get_or_insert(!self.defaults.declines_usage);
        let watch = stream::Watch::attach(reading, api, &mut own_options);
        self.inner
            .exec_chat_stream(model, request, Some(&own_options))
            .await
            .inspect_err(|error| watch.fail(error))
    }

    /// [`genai::Client::exec_embed`], traced.
    ///
    /// # Errors
    /// Those of that method.
    pub async fn exec_embed(
        &self,
        model: impl Into<ModelSpec>,
        request: EmbedRequest,
        options: Option<&EmbedOptions>,
    ) -> Result<EmbedResponse> {
        let describe = || {
            let mut invocation = Invocation::new("embeddings");
            invocation.content.input_messages = request.inputs().into_iter().map(Message::user).collect();
            invocation
        };
        let Started { model, reading, .. } = self.start(model.into(), describe).await?;
        let result = self.inner.exec_embed(model, request, options).await;
        match (reading, &result) {
            (Some(mut reading), Ok(response)) => {
                reading.call.tokens = convert::tokens(&response.usage);
                reading.call.response_model =
                    Some(response.provider_model_iden.model_name.to_string().into());
                reading.finish();
            }
            (Some(reading), Err(error)) => fail(reading, error),
            (None, _) => {}
        }
        result
    }

    /// [`genai::Client::embed`], traced.
    ///
    /// # Errors
    /// Those of that method.
    pub async fn embed(
        &self,
        model: impl Into<ModelSpec>,
        input: impl Into<String>,
        options: Option<&EmbedOptions>,
    ) -> Result<EmbedResponse> {
        self.exec_embed(model, EmbedRequest::new(input), options).await
    }

    /// [`genai::Client::embed_batch`], traced.
    ///
    /// # Errors
    /// Those of that method.
    pub async fn embed_batch(
        &self,
        model: impl Into<ModelSpec>,
        inputs: Vec<String>,
        options: Option<&EmbedOptions>,
    ) -> Result<EmbedResponse> {
        self.exec_embed(model, EmbedRequest::new_batch(inputs), options).await
    }
}

impl Deref for Client {
    type Target = genai::Client;

    fn deref(&self) -> &genai::Client {
        &self.inner
    }
}

fn fail(mut reading: Reading, error: &Error) {
    // A stream's error wraps the one that says what happened.
    let error = match error {
        Error::WebStream { error: inner, .. } => inner.downcast_ref().unwrap_or(error),
        other => other,
    };
    let body = match error {
        Error::HttpError { body, .. }
        | Error::WebModelCall { webc_error: genai::webc::Error::ResponseFailedStatus { body, .. }, .. } => {
            serde_json::from_str(body).ok()
        }
        Error::ChatResponse { body, .. } => Some(serde_json::json!({ "error": body })),
        _ => None,
    };
    reading.call.status_code = error.status().map(|status| status.as_u16());
    let reported = body.and_then(|body| Api::OpenAiChat.read_error(&body));
    let error = match error {
        // Its own text has the whole request in it.
        Error::ChatResponseGeneration { cause, .. } => ErrorInfo::new("unreadable_reply", cause),
        other => reported.unwrap_or_else(|| ErrorInfo::of(other)),
    };
    reading.call.timed_out = error.message().contains("timed out").then_some(true);
    reading.fail(error);
}
