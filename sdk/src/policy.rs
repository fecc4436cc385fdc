//! The settings that belong to the bus itself.

use std::time::Duration;

use spanbus::{Privacy, Sampler};
use spanbus_genai::{ContentPlace, Settings, Validation};
use spanbus_sink::TailSampling;
use spanbus_sink::settings::Setting;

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
    #[allow(dead_code, reason = "a build may have no backend")]
    pub(crate) tail: Option<TailSampling>,
}

impl Policy {
    pub(crate) fn read(config: &Config, base: Option<Privacy>) -> Result<Self, ConfigError> {
        let ratio = |layer| config.from(&RATIO, layer).map(Setting::ratio).transpose();
        let privacy = base.unwrap_or_else(Privacy::current);
        let privacy = config.flag(&CAPTURE)?.into_iter().fold(privacy, Privacy::capture_content);
        let modes = [("permissive", Validation::Permissive), ("strict", Validation::Strict)];
        let genai =
            config.flag(&FAIL_ON_WARNINGS)?.into_iter().fold(Settings::current(), Settings::fail_on_warnings);
        let genai = config
            .get(&VALIDATION)
            .map(|mode| mode.one_of(&modes))
            .transpose()?
            .into_iter()
            .fold(genai, Settings::validation);
        let is_key = |name: &str| {
            name.chars()
                .all(|letter| letter.is_alphanumeric() || "_-.".contains(letter))
                .then(|| name.trim_end_matches('.').to_owned())
        };
        let namespace = config
            .get(&NAMESPACE)
            .map(|name| name.read("letters, digits, dots, dashes and underscores", is_key))
            .transpose()?;
        let place = config
            .get(&CONTENT_PLACE)
            .map(|place| place.read("span, events, both or none", ContentPlace::from_name))
            .transpose()?;
        let genai =
            place.map(|place| place == ContentPlace::None).into_iter().fold(genai, Settings::withhold_all);
        let rest = config.get(&TAIL_RATIO).map(Setting::ratio).transpose()?;
        let slow = config.get(&TAIL_SLOW).map(|slow| slow.duration(Duration::from_secs(1))).transpose()?;
        let tail = (rest.is_some() || slow.is_some())
            .then(|| TailSampling::new(rest.unwrap_or(Sampler::NEVER)).slow(slow.unwrap_or(Duration::MAX)));
        Ok(Self {
            sampler: ratio(Layer::Environment)?.or(config.env.sampler()?).or(ratio(Layer::Defaults)?),
            privacy: config.flag(&ERROR_MESSAGES)?.into_iter().fold(privacy, Privacy::error_messages),
            genai: namespace.into_iter().fold(genai, Settings::namespace),
            place: place.unwrap_or_default(),
            tail,
        })
    }

    pub(crate) fn install(self) -> Installed {
        let undo = spanbus::Config::new().privacy(Privacy::current());
        let installed = Installed(
            if self.sampler.is_some() { undo.sampler(Sampler::ALWAYS) } else { undo },
            Settings::current(),
        );
        spanbus::configure(
            self.sampler
                .into_iter()
                .fold(spanbus::Config::new().privacy(self.privacy), spanbus::Config::sampler),
        );
        spanbus_genai::configure(self.genai);
        installed
    }
}

/// Puts the earlier policy and the default sampler back when it drops.
pub(crate) struct Installed(spanbus::Config, Settings);

impl Drop for Installed {
    fn drop(&mut self) {
        spanbus::configure(std::mem::take(&mut self.0));
        spanbus_genai::configure(std::mem::take(&mut self.1));
    }
}
