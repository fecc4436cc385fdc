//! What each provider's documentation says of its prompt cache.

use crate::model::Call;

const MINUTE: u64 = 60_000_000;
/// For a server whose own rules are not known.
pub(super) const USUAL_BLOCK_TOKENS: u64 = 64;

pub(super) struct Rules {
    /// A shorter prefix is not cached.
    pub(super) least_tokens: u64,
    /// A prefix is cached in whole blocks, so even a hit can fall short by this much.
    pub(super) block_tokens: u64,
    /// After this long unused, in microseconds, a prefix may be gone. `None` if that is not known.
    pub(super) lifetime: Option<u64>,
    /// Whether only a request that marks a prefix is cached.
    pub(super) needs_request: bool,
    /// Whether the provider is known to have a cache, so that a reply with no count of cached tokens had none.
    pub(super) is_known: bool,
}

impl Rules {
    pub(super) fn of(call: &Call) -> Self {
        let provider = call.provider.as_deref().unwrap_or_default();
        let model = call.model().unwrap_or_default().to_lowercase().replace('.', "-");
        let hosted = |least_tokens, lifetime, needs_request| Self {
            least_tokens,
            block_tokens: 128,
            lifetime,
            needs_request,
            is_known: true,
        };
        if provider == "anthropic" || model.contains("claude") {
            hosted(least_for_claude(&model), Some(if call.has_hour_cache { 60 } else { 5 } * MINUTE), true)
        } else if provider == "aws.bedrock" && model.contains("nova") {
            hosted(1024, Some(5 * MINUTE), true)
        } else if provider == "openai" || provider == "azure.ai.openai" {
            hosted(1024, Some(5 * MINUTE), false)
        } else if model.contains("gemini") {
            hosted(if model.contains("gemini-2") { 2048 } else { 4096 }, None, false)
        } else {
            Self {
                least_tokens: 0,
                block_tokens: USUAL_BLOCK_TOKENS,
                lifetime: None,
                needs_request: false,
                is_known: false,
            }
        }
    }
}

fn least_for_claude(model: &str) -> u64 {
    if ["opus-4-5", "opus-4-6", "haiku-4-5"].iter().any(|name| model.contains(name)) {
        4096
    } else if model.contains("haiku") {
        2048
    } else {
        1024
    }
}
