//! The settings that belong to the bus itself. They are read and checked first, put in force once all
//! else has started, and undone when the guard drops.

use std::time::Duration;

use spanbus::internal::privacy::withholding_all;
use spanbus::{Privacy, Sampler};
use spanbus_genai::{ContentPlace, Prices, Settings, Validation};
use spanbus_sink::settings::Setting;
use spanbus_sink::{AtExit, TailSampling};

use crate::ConfigError;
use crate::config::schema::*;
use crate::config::{Config, Layer};

/// Checked, but not yet in force.
pub(crate) struct Policy {
    sampler: Option<Sampler>,
    privacy: Privacy,
    genai: Settings,
    #[cfg_attr(not(feature = "otlp"), expect(dead_code))]
    pub(crate) place: ContentPlace,
    pub(crate) tail: Option<TailSampling>,
}

impl Policy {
    pub(crate) fn read(config: &Config, base: Option<Privacy>) -> Result<Self, ConfigError> {
        let place = place(config)?;
        let ratio = |layer| config.from(&RATIO, layer).map(Setting::ratio).transpose();
        Ok(Self {
            sampler: ratio(Layer::Environment)?.or(config.env.sampler()).or(ratio(Layer::Defaults)?),
            privacy: privacy(config, base.unwrap_or_else(Privacy::current), place)?,
            genai: genai(config, place)?,
            place: place.unwrap_or_default(),
            tail: tail(config)?,
        })
    }

    pub(crate) fn install(self) -> Installed {
        let mut change = spanbus::Config::new().privacy(self.privacy);
        let mut undo = spanbus::Config::new().privacy(Privacy::current());
        if let Some(sampler) = self.sampler {
            change = change.sampler(sampler);
            undo = undo.sampler(spanbus::Sampler::current());
        }
        let installed = Installed { earlier_bus: undo, earlier_genai: Settings::current() };
        spanbus::configure(change);
        spanbus_genai::configure(self.genai);
        installed
    }
}

fn place(config: &Config) -> Result<Option<ContentPlace>, ConfigError> {
    // OpenTelemetry's `none` is a place too, unless one of our own settings has turned capture back on.
    let is_off_by_standard = config.standard_place == Some(ContentPlace::None)
        && config.flag(&CAPTURE)? == Some(false)
        && config.from(&CONTENT_PLACE, Layer::Environment).is_none();
    if is_off_by_standard {
        return Ok(Some(ContentPlace::None));
    }
    let Some(place) = config.get(&CONTENT_PLACE) else { return Ok(None) };
    place.read("span, events, both or none", ContentPlace::from_name).map(Some)
}

fn privacy(
    config: &Config,
    mut privacy: Privacy,
    place: Option<ContentPlace>,
) -> Result<Privacy, ConfigError> {
    if let Some(capture) = config.flag(&CAPTURE)? {
        privacy = privacy.capture_content(capture);
    }
    if let Some(messages) = config.flag(&ERROR_MESSAGES)? {
        privacy = privacy.error_messages(messages);
    }
    if let Some(keys) = config.get(&EXEMPT_KEYS) {
        for key in keys.value().split(',').map(str::trim).filter(|key| !key.is_empty()) {
            privacy = privacy.exempt_key(key);
        }
    }
    Ok(if place == Some(ContentPlace::None) { withholding_all(privacy) } else { privacy })
}

fn genai(config: &Config, place: Option<ContentPlace>) -> Result<Settings, ConfigError> {
    let mut settings = Settings::current();
    if let Some(fail) = config.flag(&FAIL_ON_WARNINGS)? {
        settings = settings.fail_on_warnings(fail);
    }
    if let Some(mode) = config.get(&VALIDATION) {
        settings = settings.validation(
            mode.one_of(&[("permissive", Validation::Permissive), ("strict", Validation::Strict)])?,
        );
    }
    if let Some(name) = config.get(&NAMESPACE) {
        let is_key =
            |name: &str| name.chars().all(|letter| letter.is_alphanumeric() || "_-.".contains(letter));
        let read = |name: &str| is_key(name).then(|| name.trim_end_matches('.').to_owned());
        settings = settings.namespace(name.read("letters, digits, dots, dashes and underscores", read)?);
    }
    if let Some(key) = config.get(&FINGERPRINT_KEY) {
        settings = settings.fingerprint_key(key.value());
    }
    if let Some(place) = place {
        settings = settings.withhold_all(place == ContentPlace::None);
    }
    Ok(spanbus_genai::internal::settings::with_more_prices(settings, prices(config)))
}

pub(crate) fn prices(config: &Config) -> Prices {
    #[cfg(feature = "prices")]
    let mut prices = Prices::bundled();
    #[cfg(not(feature = "prices"))]
    let mut prices = Prices::new();
    for (model, price) in &config.prices {
        prices = prices.model(model, *price);
    }
    prices
}

fn tail(config: &Config) -> Result<Option<TailSampling>, ConfigError> {
    let rest = config.get(&TAIL_RATIO).map(Setting::ratio).transpose()?;
    let slow = config.seconds(&TAIL_SLOW)?;
    if rest.is_none() && slow.is_none() {
        return Ok(None);
    }
    Ok(Some(TailSampling::new(rest.unwrap_or(Sampler::NEVER)).slow(slow.unwrap_or(Duration::MAX))))
}

/// Puts the earlier settings back when it drops.
pub(crate) struct Installed {
    earlier_bus: spanbus::Config,
    earlier_genai: Settings,
}

impl Drop for Installed {
    fn drop(&mut self) {
        spanbus::configure(std::mem::take(&mut self.earlier_bus));
        spanbus_genai::configure(std::mem::take(&mut self.earlier_genai));
    }
}

/// Puts the earlier settings for the process's end back when it drops.
pub(crate) struct EarlierAtExit(AtExit);

impl EarlierAtExit {
    pub(crate) fn replace(timeout: Duration, flush_on_signal: bool) -> Self {
        let earlier = AtExit::current();
        AtExit::new().timeout(timeout).flush_on_signal(flush_on_signal).install();
        Self(earlier)
    }
}

impl Drop for EarlierAtExit {
    fn drop(&mut self) {
        self.0.install();
    }
}
