//! Telling, without parsing it, that a stream's event adds only text. Most do, and with capture off no one will see that.
//!
//! A quote inside a JSON string is escaped, so no text can pass for a key.

use std::sync::LazyLock;

use memchr::memmem::Finder;

use crate::providers::Api;

/// How the keys end under which an event says more than text. A name begins a tool call, which can change what a finish
/// reason means.
static TELLING_KEYS: LazyLock<[Finder<'static>; 5]> =
    LazyLock::new(|| ["usage\"", "eason\"", "rror\"", "cost\"", "\"name\""].map(Finder::new));
static DELTA: LazyLock<Finder<'static>> = LazyLock::new(|| Finder::new("\"delta\""));
static RESPONSE: LazyLock<Finder<'static>> = LazyLock::new(|| Finder::new("\"response\""));
static NOT_DONE: LazyLock<Finder<'static>> = LazyLock::new(|| Finder::new("\"done\":false"));

pub(super) fn adds_only_text(api: Api, event: &[u8]) -> bool {
    let is_a_delta = match api {
        Api::OpenAiChat => true,
        Api::OpenAiResponses => has_value(event, &DELTA) && !has_value(event, &RESPONSE),
        Api::AnthropicMessages | Api::BedrockConverse => has_value(event, &DELTA),
        Api::Ollama => NOT_DONE.find(event).is_some(),
        // Each of Gemini's events has the usage so far, and they are few and long.
        _ => false,
    };
    is_a_delta && !TELLING_KEYS.iter().any(|key| has_value(event, key))
}

/// Whether the key is there with a value other than null.
fn has_value(mut event: &[u8], key: &Finder<'_>) -> bool {
    while let Some(at) = key.find(event) {
        event = &event[at + key.needle().len()..];
        let value = event.trim_ascii_start().strip_prefix(b":");
        if value.is_some_and(|value| !value.trim_ascii_start().starts_with(b"null")) {
            return true;
        }
    }
    false
}
