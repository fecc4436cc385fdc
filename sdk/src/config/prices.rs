//! The `prices` section: for each model, its rates in US dollars for a million tokens.

use spanbus_genai::Price;
use spanbus_sink::settings::Setting;

use super::unknown;
use crate::ConfigError;

const RATES: [&str; 5] = ["input", "output", "cache_read", "cache_write", "reasoning"];

/// `model` is where the entry stands, and `rates` are its keys with their values.
pub(super) fn read(model: &Setting, rates: &[(String, Setting)]) -> Result<Price, ConfigError> {
    if let Some((name, setting)) = rates.iter().find(|(name, _)| !RATES.contains(&name.as_str())) {
        return Err(setting.error(unknown("rate", name, RATES)));
    }
    let rate = |name: &str| {
        let is_valid = |rate: &f64| rate.is_finite() && *rate >= 0.0;
        let given = rates.iter().find(|(known, _)| known == name);
        given
            .map(|(_, rate)| {
                rate.read("dollars for a million tokens, 0 or more", |text| {
                    text.parse().ok().filter(is_valid)
                })
            })
            .transpose()
    };
    let (Some(input), Some(output)) = (rate("input")?, rate("output")?) else {
        return Err(model.error("a price needs `input` and `output`; an embedding's output is 0"));
    };
    let mut price = Price::new(input, output);
    if let Some(rate) = rate("cache_read")? {
        price = price.cache_read(rate);
    }
    if let Some(rate) = rate("cache_write")? {
        price = price.cache_write(rate);
    }
    if let Some(rate) = rate("reasoning")? {
        price = price.reasoning(rate);
    }
    Ok(price)
}
