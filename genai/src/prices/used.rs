//! All that a price depends on, read from a call's fields.

use spanbus::{Key, Text, Value};

use crate::keys;
use crate::unit::Unit;

#[cfg_attr(not(feature = "prices"), allow(dead_code, reason = "only the list prices by tier"))]
pub(crate) struct Used {
    pub(super) provider: Option<Text>,
    /// The one that answered, and then the one that was asked for.
    pub(super) models: Vec<Text>,
    pub(super) tier: Option<Text>,
    /// Those above zero.
    pub(super) counts: Vec<(Unit, f64)>,
}

impl Used {
    pub(super) fn read(field: impl Fn(&str) -> Option<Value>) -> Self {
        let text = |key: Key| Some(Text::new(field(&key)?.as_str()?));
        let counts = Unit::ALL.iter().filter_map(|unit| Some((*unit, field(&unit.key())?.as_f64()?)));
        let mut provider = text(keys::PROVIDER);
        // The list would take a host such as `mistral.example.com` for that provider.
        if provider.is_some() && provider == text(keys::SERVER_ADDRESS) {
            provider = Some("self_hosted".into());
        }
        let mut models: Vec<_> =
            [keys::RESPONSE_MODEL, keys::REQUEST_MODEL].into_iter().filter_map(text).collect();
        // There the price depends on the region, which only the request's name for the model has.
        if provider.as_deref() == Some("aws.bedrock") {
            models.reverse();
        }
        Self {
            provider,
            models,
            tier: text(keys::SERVICE_TIER),
            counts: counts.filter(|(_, count)| *count > 0.0).collect(),
        }
    }

    pub(super) fn of(&self, unit: Unit) -> f64 {
        self.counts.iter().find(|(known, _)| *known == unit).map_or(0.0, |(_, count)| *count)
    }
}
