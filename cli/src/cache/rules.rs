//! What each provider's documentation says of its prompt cache.

use crate::model::Call;

const MINUTE: u64 = 60_000_000;
/// For a server whose own rules are not known.
pub(super) const USUAL_BLOCK_TOKENS: u64 = 64;

pub(super) struct Rules {
    /// A shorter prefix is not cached.
    pub(super) least_tokens: u64,
    /// No more than this is cached of a longer one.
    pub(super) most_tokens: u64,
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
            most_tokens: u64::MAX,
            block_tokens: 128,
            lifetime,
            needs_request,
            is_known: true,
        };
        if provider == "anthropic" || model.contains("claude") {
            hosted(least_for_claude(&model), Some(if call.has_hour_cache { 60 } else { 5 } * MINUTE), true)
        } else if provider == "aws.bedrock" && model.contains("nova") {
            Self { most_tokens: 20_000, ..hosted(1024, Some(5 * MINUTE), true) }
        } else if provider == "openai" || provider == "azure.ai.openai" {
            let is_kept_longer = has_any(&model, &["gpt-4-1", "gpt-5", "gpt-6"]);
            // Counts are rounded down to 128, and this model's prefixes to 2,048.
            let block_tokens = if model.contains("gpt-5-5") { 2048 + 128 } else { 128 };
            Self { block_tokens, ..hosted(1024, Some(if is_kept_longer { 30 } else { 5 } * MINUTE), false) }
        } else if model.contains("gemini") {
            hosted(if model.contains("gemini-2") { 2048 } else { 4096 }, None, false)
        } else {
            Self {
                least_tokens: 0,
                most_tokens: u64::MAX,
                block_tokens: USUAL_BLOCK_TOKENS,
                lifetime: None,
                needs_request: false,
                is_known: false,
            }
        }
    }
}

fn least_for_claude(model: &str) -> u64 {
    if has_any(model, &["opus-5", "sonnet-5-5", "haiku-5-5", "fable", "mythos"]) {
        512
    } else if has_any(model, &["opus-4-5", "opus-4-6", "opus-4-7", "haiku-4-5"]) {
        4096
    } else if model.contains("haiku") {
        2048
    } else {
        1024
    }
}

fn has_any(model: &str, names: &[&str]) -> bool {
    names.iter().any(|name| model.contains(name))
}
