//! What model calls cost.
//!
//! A model call that closes with no cost is given that of its usage, by the [`Prices`] in the
//! [`Settings`](crate::Settings). One that the provider stated, or that `set_cost` set, is left alone. A cost that is
//! absent or not whole has its [reason](missing) beside it.

#[cfg(feature = "prices")]
pub(crate) mod bundled;
pub mod missing;
mod used;

use spanbus::internal::span::span_field;
use spanbus::{Context, Payload, Value};

use self::used::Used;
use crate::capturing::Capturing;
use crate::settings::with_settings;
use crate::unit::Unit;
use crate::{Invocation, Settings, keys};

/// What came of pricing some usage.
#[derive(Clone, Copy)]
pub(crate) struct Charge {
    dollars: Option<f64>,
    missing: Option<&'static str>,
}

impl Charge {
    fn of(dollars: f64, is_whole: bool) -> Self {
        Self { dollars: Some(dollars), missing: (!is_whole).then_some(missing::PARTLY_PRICED) }
    }

    fn none(reason: &'static str) -> Self {
        Self { dollars: None, missing: Some(reason) }
    }
}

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

    fn of(&self, used: &Used) -> Charge {
        if used.of(Unit::Input) + used.of(Unit::Output) == 0.0 {
            return Charge::none(missing::NO_PRICE);
        }
        let (read, written) = (used.of(Unit::CacheRead), used.of(Unit::CacheWrite));
        let reasoning = used.of(Unit::Reasoning).min(used.of(Unit::Output));
        let for_a_million = (used.of(Unit::Input) - read - written).max(0.0) * self.input
            + read * self.cache_read.unwrap_or(self.input)
            + written * self.cache_write.unwrap_or(self.input)
            + (used.of(Unit::Output) - reasoning).max(0.0) * self.output
            + reasoning * self.reasoning.unwrap_or(self.output);
        Charge::of(for_a_million / 1e6, !used.counts.iter().any(|(unit, _)| unit.is_tool()))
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

    /// Those of the `prices` feature, if it is on. The first model call loads them.
    pub(crate) const fn by_default() -> Self {
        Self { own: Vec::new(), has_bundled: cfg!(feature = "prices") }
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

    fn of_one_model(&self, used: &Used) -> Charge {
        if let Some(price) = used.models.iter().find_map(|model| self.own_price(model)) {
            return price.of(used);
        }
        #[cfg(feature = "prices")]
        if self.has_bundled {
            return bundled::charge(used);
        }
        Charge::none(missing::NO_PRICE)
    }

    /// The charge for the call that has these fields, with that for the other models which worked for it.
    fn of_call(&self, field: impl Fn(&str) -> Option<Value>) -> Charge {
        let is_used = |unit: &Unit| field(&unit.key()).and_then(|count| count.as_f64()) > Some(0.0);
        if !Unit::ALL.iter().any(is_used) {
            return Charge::none(missing::NO_USAGE);
        }
        if self.own.is_empty() && !self.has_bundled {
            return Charge::none(missing::NO_PRICE);
        }
        let own = Used::read(&field);
        let mut charge = self.of_one_model(&own);
        let others = field(&keys::OTHER_MODELS);
        for other in others.as_ref().and_then(Value::as_list).unwrap_or_default() {
            let used = Used { provider: own.provider.clone(), ..Used::read(|key| other.get(key).cloned()) };
            let more = self.of_one_model(&used);
            charge.dollars = charge.dollars.map(|dollars| dollars + more.dollars.unwrap_or(0.0));
            charge.missing = charge.missing.or(more.missing.and(Some(missing::PARTLY_PRICED)));
        }
        // Floats leave noise far below any coin.
        charge.dollars = charge.dollars.map(|dollars| (dollars * 1e12).round() / 1e12);
        charge
    }

    /// Gives a cost, or the reason for none, to the model call whose span is about to close.
    pub(crate) fn charge(&self, span: &Context) {
        if let Some(fields) = self.cost_fields(|key| span_field(span, key)) {
            span.record(fields);
        }
    }

    /// `None` for a call that has a cost already.
    fn cost_fields(&self, field: impl Fn(&str) -> Option<Value> + Copy) -> Option<Payload> {
        if field(&keys::COST).is_some() {
            return None;
        }
        let Charge { dollars, mut missing } = self.of_call(field);
        if missing == Some(missing::NO_USAGE) {
            // A request that is refused is not billed, and the reader may have given a better reason.
            let is_refused = field(&keys::STATUS_CODE).and_then(|status| status.as_u64()) >= Some(300);
            missing = missing.filter(|_| !is_refused && field(&keys::MISSING_COST).is_none());
        }
        let mut fields = Payload::new();
        fields.insert(keys::COST, &dollars);
        fields.insert(keys::MISSING_COST, &missing);
        Some(fields)
    }
}

/// Prices the closed model call that has this payload, unless it has a cost.
pub fn add_cost(call: &mut Payload) {
    let field = |key: &str| call.fields().get(key).cloned();
    let Some(cost) = with_settings(|settings| settings.prices.cost_fields(field)) else { return };
    if cost.fields().get(&keys::COST).is_some() {
        call.retain(|key, _| key != keys::MISSING_COST.as_str());
    }
    call.merge(cost);
}

/// What a call that has no span costs, by the prices in force.
pub fn cost_of(call: &Invocation) -> Option<f64> {
    let payload = call.payload(Capturing::Off);
    let field = |key: &str| payload.fields().get(key).cloned();
    call.cost.or_else(|| with_settings(|settings| settings.prices.of_call(field).dollars))
}
