//! A model as the judge of another's output.
//!
//! [`Judge`] is the application's settings, and the [`client`] is the evaluator made from them. It sends the
//! [`criteria`] and a [`transcript`] in a [`request`].

mod client;
mod criteria;
mod request;
mod transcript;

use std::fmt;

use self::client::JudgeClient;
use self::criteria::SCALES;
pub use self::request::AnswerFormat;
use self::request::Parameters;
use super::JUDGE;
use crate::EvaluatorSpec;

/// Scores relevance, hallucination, sentiment, toxicity and bias from 0 to 1 by asking a model at
/// any OpenAI-compatible endpoint. Each metric takes a `threshold`, 0.5 by default.
///
/// The endpoint gets the judged content whether or not it is captured, with its credentials masked.
/// Requests follow the sinks' proxy rules, so a judge on this machine is reached directly. An endpoint that is no URL
/// fails the start-up.
///
/// One request covers all metrics, with the conversation as quoted text and a JSON schema. If the server refuses it,
/// the judge asks for any JSON, and then for text, and keeps to what worked. It leaves out a temperature that is
/// refused.
///
/// After a connection error, a 429, a 5xx or an answer without scores it tries again, for up to four attempts within
/// the timeout. A missing score has an error that says what each attempt met.
#[derive(Clone)]
#[must_use = "pass its `spec` to `Builder::evaluator`"]
pub struct Judge {
    endpoint: String,
    model: String,
    api_key: Option<String>,
    parameters: Parameters,
}

impl Judge {
    /// Asks `model` at a base URL such as `http://127.0.0.1:11434/v1`.
    pub fn new(endpoint: impl Into<String>, model: impl Into<String>) -> Self {
        Self {
            endpoint: endpoint.into(),
            model: model.into(),
            api_key: None,
            parameters: Parameters::DEFAULT,
        }
    }

    /// Sends this key as a bearer token.
    pub fn api_key(self, key: impl Into<String>) -> Self {
        Self { api_key: Some(key.into()), ..self }
    }

    /// Sets how it is held to answering in JSON. Default: by a schema.
    pub fn format(mut self, format: AnswerFormat) -> Self {
        self.parameters.format = format;
        self
    }

    /// Sets the sampling temperature. Default 0.
    pub fn temperature(mut self, temperature: f64) -> Self {
        self.parameters.temperature = Some(temperature);
        self
    }

    /// Sets the most tokens of an answer, reasoning included. Default 1,024.
    pub fn max_tokens(mut self, max_tokens: u64) -> Self {
        self.parameters.max_tokens = max_tokens;
        self
    }

    /// The evaluator named `Judge`, to give to [`Builder::evaluator`](crate::Builder::evaluator).
    pub fn spec(self) -> EvaluatorSpec {
        EvaluatorSpec::new(JUDGE, move |setup| JudgeClient::new(self.clone(), setup))
            .metrics(&SCALES.each_ref().map(|scale| scale.name))
    }
}

impl fmt::Debug for Judge {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Judge").field("model", &self.model).finish_non_exhaustive()
    }
}
