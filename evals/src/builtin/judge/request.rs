//! The judge's request, and what to change in it for a server that refuses it.

use serde_json::{Value as Json, json};

/// How a judge is held to answering in JSON.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum AnswerFormat {
    /// By a JSON schema. A server that refuses one is asked for `Json`.
    #[default]
    Schema,
    /// By asking for any JSON object. A server that refuses that is asked for `Text`.
    Json,
    /// By the instructions alone.
    Text,
}

#[derive(Clone, Copy)]
pub(super) struct Parameters {
    pub(super) format: AnswerFormat,
    pub(super) temperature: Option<f64>,
    pub(super) max_tokens: u64,
    /// OpenAI's reasoning models take the limit only under a newer name, which few other servers know.
    limit_key: &'static str,
}

impl Parameters {
    pub(super) const DEFAULT: Self = Self {
        format: AnswerFormat::Schema,
        temperature: Some(0.0),
        max_tokens: 1024,
        limit_key: "max_tokens",
    };

    pub(super) fn body(&self, model: &str, messages: &Json, schema: &Json) -> String {
        let mut body = json!({ "model": model, "messages": messages, self.limit_key: self.max_tokens });
        if let Some(temperature) = self.temperature {
            body["temperature"] = temperature.into();
        }
        let schema = json!({ "name": "scores", "strict": true, "schema": schema });
        match self.format {
            AnswerFormat::Schema => {
                body["response_format"] = json!({ "type": "json_schema", "json_schema": schema })
            }
            AnswerFormat::Json => body["response_format"] = json!({ "type": "json_object" }),
            AnswerFormat::Text => {}
        }
        body.to_string()
    }

    /// What to try after a refusal with this status and body, if anything.
    pub(super) fn after_refusal(self, status: u16, body: &str) -> Option<Self> {
        let names_the_format =
            ["response_format", "schema", "grammar"].iter().any(|word| body.contains(word));
        // Some servers answer 500 to a format that they do not know.
        if !(matches!(status, 400 | 415 | 422 | 501) || (status == 500 && names_the_format)) {
            return None;
        }
        if body.contains("max_completion_tokens") && self.limit_key == Self::DEFAULT.limit_key {
            return Some(Self { limit_key: "max_completion_tokens", ..self });
        }
        if body.contains("temperature") && !names_the_format && self.temperature.is_some() {
            return Some(Self { temperature: None, ..self });
        }
        match self.format {
            AnswerFormat::Schema => Some(Self { format: AnswerFormat::Json, ..self }),
            AnswerFormat::Json => Some(Self { format: AnswerFormat::Text, ..self }),
            AnswerFormat::Text => None,
        }
    }
}
