//! What model calls cost.
//!
//! With [`Prices`] in the [`Settings`](crate::Settings), a model call that closes with token counts and
//! no cost is given one. A cost that the provider stated, or that `set_cost` set, is left alone.

#[cfg(feature = "prices")]
mod bundled;

use spanbus::internal::span::span_field;
use spanbus::{Context, Key, Payload, Text};

use crate::{Settings, Tokens, keys};

/// One model's rates, in US dollars for a million tokens.
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct Price {
    input: f64,
    output: f64,
    cache_read: Option<f64>,
    cache_write: Option<f64>,
    reasoning: Option<f64>,
}

impl Price {
    /// The rates for input and output. Cached and reasoning tokens cost the same, unless they are set.
    pub fn new(input: f64, output: f64) -> Self {
        Self { input, output, cache_read: None, cache_write: None, reasoning: None }
    }

    /// Sets the rate for input that is read from the provider's cache.
    pub fn cache_read(self, rate: f64) -> Self {
        Self { cache_read: Some(rate), ..self }
    }

    /// Sets the rate for input that is written to the provider's cache.
    pub fn cache_write(self, rate: f64) -> Self {
        Self { cache_write: Some(rate), ..self }
    }

    /// Sets the rate for output that is spent on reasoning.
    pub fn reasoning(self, rate: f64) -> Self {
        Self { reasoning: Some(rate), ..self }
    }

    fn of(&self, tokens: Tokens) -> f64 {
        let count = |count: Option<u64>| count.unwrap_or(0) as f64;
        let (read, written) = (count(tokens.cache_read), count(tokens.cache_write));
        let reasoning = count(tokens.reasoning);
        let for_a_million = (count(tokens.input) - read - written).max(0.0) * self.input
            + read * self.cache_read.unwrap_or(self.input)
            + written * self.cache_write.unwrap_or(self.input)
            + (count(tokens.output) - reasoning).max(0.0) * self.output
            + reasoning * self.reasoning.unwrap_or(self.output);
        for_a_million / 1e6
    }
}

/// `settings` with `prices` over those that it has.
pub fn with_more_prices(mut settings: Settings, prices: Prices) -> Settings {
    settings.prices.own.extend(prices.own);
    settings.prices.has_bundled |= prices.has_bundled;
    settings
}

/// The prices of models: your own, over those that come with the `prices` feature.
///
/// ```
/// use spanbus_genai::{Price, Prices, Settings};
///
/// let prices = Prices::new().model("house-model*", Price::new(0.2, 0.6).cache_read(0.05));
/// spanbus_genai::configure(Settings::current().prices(prices));
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
#[must_use = "pass it to `Settings::prices`"]
pub struct Prices {
    own: Vec<(String, Price)>,
    has_bundled: bool,
}

// `model` lets no NaN in.
impl Eq for Prices {}

impl Prices {
    /// No prices.
    pub const fn new() -> Self {
        Self { own: Vec::new(), has_bundled: false }
    }

    /// The prices of the `genai-prices` crate. The first call loads them, which blocks for a moment, so
    /// that no model call has to.
    #[cfg(feature = "prices")]
    pub fn bundled() -> Self {
        bundled::load();
        Self { own: Vec::new(), has_bundled: true }
    }

    /// Prices the model of this name, in any letter case, or with a final `*` all that begin so. Later
    /// calls win. A price with a rate that is negative or not a number is left out, with a warning.
    pub fn model(mut self, name: &str, price: Price) -> Self {
        let rates =
            [Some(price.input), Some(price.output), price.cache_read, price.cache_write, price.reasoning];
        if rates.into_iter().flatten().all(|rate| rate.is_finite() && rate >= 0.0) {
            self.own.push((name.to_lowercase(), price));
        } else {
            crate::settings::warn(format!(
                "the price of `{name:.100}` is left out: a rate must be a number, 0 or more"
            ));
        }
        self
    }

    fn own_price(&self, model: &str) -> Option<&Price> {
        let model = model.to_lowercase();
        let matches =
            |name: &str| name.strip_suffix('*').map_or(name == model, |start| model.starts_with(start));
        self.own.iter().rfind(|(name, _)| matches(name)).map(|(_, price)| price)
    }

    #[cfg_attr(not(feature = "prices"), expect(unused_variables))]
    fn cost(&self, provider: Option<&str>, models: &[Text], tokens: Tokens) -> Option<f64> {
        let own = models.iter().find_map(|model| self.own_price(model)).map(|price| price.of(tokens));
        #[cfg(feature = "prices")]
        if own.is_none() && self.has_bundled {
            return models.iter().find_map(|model| bundled::cost(provider, model, tokens));
        }
        own
    }

    /// Gives a cost to the model call whose span is about to close.
    pub(crate) fn charge(&self, span: &Context) {
        if (self.own.is_empty() && !self.has_bundled) || span_field(span, &keys::COST).is_some() {
            return;
        }
        let text = |key: Key| Some(Text::new(span_field(span, &key)?.as_str()?));
        let count = |key: Key| span_field(span, &key)?.as_u64();
        let tokens = Tokens {
            input: count(keys::INPUT_TOKENS),
            output: count(keys::OUTPUT_TOKENS),
            cache_read: count(keys::CACHE_READ_TOKENS),
            cache_write: count(keys::CACHE_WRITE_TOKENS),
            reasoning: count(keys::REASONING_TOKENS),
        };
        let models: Vec<Text> =
            [keys::RESPONSE_MODEL, keys::REQUEST_MODEL].into_iter().filter_map(text).collect();
        if tokens.total().is_some_and(|total| total > 0)
            && let Some(cost) = self.cost(text(keys::PROVIDER).as_deref(), &models, tokens)
        {
            let mut field = Payload::new();
            // Floats leave noise far below any coin.
            field.insert(keys::COST, &((cost * 1e12).round() / 1e12));
            span.record(field);
        }
    }
}
