//! The prices that `genai-prices` has.

use std::time::SystemTime;

use genai_prices::{Calculator, PriceRequest, Usage, UsageKey};

use crate::Tokens;

/// The conventions' names of providers that it knows by another.
const PROVIDERS: [(&str, &str); 4] = [
    ("azure.ai.openai", "azure"),
    ("azure.ai.inference", "azure"),
    ("x_ai", "x-ai"),
    ("moonshot", "moonshotai"),
];

/// Decodes the list, and compiles the patterns that a look-up needs.
pub(super) fn load() {
    for provider in Calculator::bundled().providers() {
        cost(Some(provider.id()), "no such model", Tokens::new().input(1));
    }
}

pub(super) fn cost(provider: Option<&str>, model: &str, tokens: Tokens) -> Option<f64> {
    let mut usage = Usage::new();
    let counts = [
        (UsageKey::INPUT_TOKENS, tokens.input),
        (UsageKey::OUTPUT_TOKENS, tokens.output),
        (UsageKey::CACHE_READ_TOKENS, tokens.cache_read),
        (UsageKey::CACHE_WRITE_TOKENS, tokens.cache_write),
        (UsageKey::OUTPUT_REASONING_TOKENS, tokens.reasoning),
    ];
    for (key, count) in counts {
        if let Some(count) = count {
            usage.insert(key, count as f64);
        }
    }
    // `SystemTime::now` panics in WebAssembly.
    let mut request = PriceRequest::new(model, &usage)
        .with_timestamp(SystemTime::UNIX_EPOCH + spanbus::internal::clock::event_time());
    if let Some(provider) = provider {
        let renamed = PROVIDERS.iter().find(|(ours, _)| *ours == provider);
        request = request.with_provider_id(renamed.map_or(provider, |(_, theirs)| theirs));
    }
    let calculated = Calculator::bundled().calculate(&request);
    // The list has models with no price, which come out as zero.
    calculated.ok().map(|price| price.total_price).filter(|cost| *cost > 0.0)
}
