//! The prices that `genai-prices` has.
//!
//! It takes what it has no price for as free, and a tier that it does not know as the standard one. Either shows in a
//! price that stays the same without that part.

use std::time::SystemTime;

use genai_prices::{Calculator, PriceRequest, Usage, UsageKey};

use super::used::Used;
use super::{Charge, missing};
use crate::unit::Unit;

/// The conventions' names of providers that it knows by another.
const PROVIDERS: [(&str, &str); 4] = [
    ("azure.ai.openai", "azure"),
    ("azure.ai.inference", "azure"),
    ("x_ai", "x-ai"),
    ("moonshot", "moonshotai"),
];

/// Decodes the list, and compiles the patterns that a look-up needs.
pub(super) fn load() {
    let used = Used { provider: None, models: Vec::new(), tier: None, counts: vec![(Unit::Input, 1.0)] };
    for provider in Calculator::bundled().providers() {
        Listed { provider: Some(provider.id()), model: "no such model", used: &used }.price(None, None);
    }
}

/// The list's name for the provider at this address.
#[cfg(feature = "exchange")]
pub(crate) fn provider_at(url: &str) -> Option<&'static str> {
    Some(Calculator::bundled().find_provider(None, Some(url)).ok()??.id())
}

pub(super) fn charge(used: &Used) -> Charge {
    let provider = used.provider.as_deref().map(|provider| {
        PROVIDERS.iter().find(|(ours, _)| *ours == provider).map_or(provider, |(_, theirs)| theirs)
    });
    for name in &used.models {
        // A gateway puts folders before a model's name, as in `vertex_ai/claude-sonnet-4-5`.
        let shortened = name.match_indices('/').take(3).map(|(at, _)| &name[at + 1..]);
        for model in std::iter::once(name.as_str()).chain(shortened) {
            if let Some(charge) = (Listed { provider, model, used }).charge() {
                return charge;
            }
        }
    }
    // A speech model's input is counted here, and the tokens that it may be billed by are not reported.
    let has_only_characters = matches!(used.counts[..], [(Unit::Characters, _)]);
    Charge::none(if has_only_characters { missing::NO_USAGE } else { missing::NO_PRICE })
}

/// Some usage, under the names that the list may know.
struct Listed<'a> {
    provider: Option<&'a str>,
    model: &'a str,
    used: &'a Used,
}

impl Listed<'_> {
    fn charge(&self) -> Option<Charge> {
        let tier = self.used.tier.as_deref();
        let dollars = self.price(tier, None)?;
        if self.is_tier_dearer_or_cheaper() && self.price(None, None) == Some(dollars) {
            return Some(Charge::none(missing::NO_PRICE));
        }
        let mut units = self.used.counts.iter().map(|(unit, _)| *unit);
        let has_a_free_one =
            units.any(|unit| self.has_own_rate(unit) && self.price(tier, Some(unit)) == Some(dollars));
        Some(Charge::of(dollars, !has_a_free_one))
    }

    fn is_tier_dearer_or_cheaper(&self) -> bool {
        // Anthropic's priority tier and Groq's flex tier cost what their standard ones do.
        let is_exception = matches!(
            (self.provider, self.used.tier.as_deref()),
            (Some("anthropic"), Some("priority")) | (Some("groq"), Some("flex"))
        );
        matches!(self.used.tier.as_deref(), Some("flex" | "priority" | "fast" | "batch")) && !is_exception
    }

    /// Whether the provider bills this apart from the tokens that it may be among.
    fn has_own_rate(&self, unit: Unit) -> bool {
        let is_audio = matches!(unit, Unit::AudioInput | Unit::AudioOutput);
        unit.is_tool() || unit == Unit::HourCacheWrite || (is_audio && self.provider == Some("openai"))
    }

    fn price(&self, tier: Option<&str>, without: Option<Unit>) -> Option<f64> {
        let mut usage = Usage::new();
        // Where two counts overlap, as cached and audio tokens do, the list must be told even of none.
        for unit in Unit::ALL.iter().filter(|unit| unit.is_tokens() || self.used.of(**unit) > 0.0) {
            let count = if Some(*unit) == without { 0.0 } else { self.used.of(*unit) };
            for name in unit.names_in_price_list() {
                usage.insert(UsageKey::from_static(name), count);
            }
        }
        // `SystemTime::now` panics in WebAssembly.
        let mut request = PriceRequest::new(self.model, &usage)
            .with_timestamp(SystemTime::UNIX_EPOCH + spanbus::internal::clock::event_time());
        if let Some(provider) = self.provider {
            request = request.with_provider_id(provider);
        }
        if let Some(tier) = tier {
            request =
                request.with_price_context(if tier == "batch" { "processing" } else { "service_tier" }, tier);
        }
        let calculated = Calculator::bundled().calculate(&request);
        // The list has models with no price, which come out as zero.
        calculated.ok().map(|price| price.total_price).filter(|cost| *cost > 0.0)
    }
}
