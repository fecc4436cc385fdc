//! Settings from each layer, merged.

mod file;
pub(crate) mod schema;
mod variables;
mod yaml;

use std::collections::BTreeMap;

use spanbus_sink::settings::{Env, Setting};

use self::schema::{Key, SETTINGS};
use crate::{Backend, ConfigError};

/// Where a setting was made. Later ones win.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Layer {
    Defaults,
    File,
    Environment,
    Code,
}

#[derive(Default)]
pub(crate) struct Config {
    values: BTreeMap<&'static str, (Layer, Setting)>,
    pub(crate) backends: Vec<Backend>,
    /// The layer that last named the backends.
    listed_by: Option<Layer>,
    pub(crate) env: Env,
    /// Where the file was looked for, if there was none.
    pub(crate) no_file: Option<String>,
}

impl Config {
    /// Reads the layers below the code's.
    pub(crate) fn load(defaults: Option<&str>, file: Option<Setting>, env: Env) -> Result<Self, ConfigError> {
        let mut config = Self { env, ..Self::default() };
        defaults.map(|text| config.read_yaml(text, "the program's defaults", Layer::Defaults)).transpose()?;
        match file::find(file, &config.env)? {
            Ok((name, text)) => config.read_yaml(&text, &name, Layer::File)?,
            Err(searched) => config.no_file = Some(searched),
        }
        config.read_variables()?;
        Ok(config)
    }

    pub(crate) fn set(&mut self, key: &Key, layer: Layer, setting: Setting) {
        if !setting.value().is_empty() {
            self.values.insert(key.path, (layer, setting));
        }
    }

    pub(crate) fn get(&self, key: &Key) -> Option<&Setting> {
        self.from(key, Layer::Defaults)
    }

    /// The setting, if it was made in `layer` or a later one.
    pub(crate) fn from(&self, key: &Key, layer: Layer) -> Option<&Setting> {
        self.values.get(key.path).filter(|(made, _)| *made >= layer).map(|(_, setting)| setting)
    }

    pub(crate) fn flag(&self, key: &Key) -> Result<Option<bool>, ConfigError> {
        self.get(key).map(Setting::flag).transpose()
    }

    /// Fails if any setting under `section` was made, for a build that lacks its feature.
    pub(crate) fn needs_feature(&self, section: &str, feature: &str, is_on: bool) -> Result<(), ConfigError> {
        let made = self.values.iter().find(|(path, (_, setting))| {
            !is_on && path.starts_with(section) && !setting.value().eq_ignore_ascii_case("none")
        });
        made.map_or(Ok(()), |(_, (_, setting))| Err(setting.error(lacks_feature(feature))))
    }

    /// The environment with each of our settings under its variable, for crates that read those.
    #[cfg_attr(not(feature = "otlp"), expect(dead_code))]
    pub(crate) fn as_env(&self) -> Env {
        let mut env = self.env.clone();
        SETTINGS
            .iter()
            .filter_map(|key| Some((key.variables[0], self.get(key)?)))
            .for_each(|(name, setting)| env.set(name, setting.clone()));
        env
    }

    /// Merges each of `backends` into the first of its type that none of them has been merged into.
    pub(crate) fn merge_backends(&mut self, backends: Vec<Backend>) {
        let mut taken = Vec::new();
        for backend in backends {
            let same = (0..self.backends.len())
                .find(|index| self.backends[*index].kind == backend.kind && !taken.contains(index));
            taken.push(same.unwrap_or(self.backends.len()));
            match same {
                Some(index) => self.backends[index].merge(backend),
                None => self.backends.push(backend),
            }
        }
    }
}

pub(crate) fn lacks_feature(feature: &str) -> String {
    format!("this needs the `{feature}` feature of spanbus-sdk, which this program was built without")
}

/// What to say of a name that is not among `known`.
pub(crate) fn unknown<'a>(what: &str, name: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let mut known: Vec<_> = known.into_iter().collect();
    known.dedup();
    let name = name[..name.floor_char_boundary(80)].to_lowercase();
    let nearest = known.iter().min_by_key(|known| strsim::damerau_levenshtein(known, &name)).unwrap_or(&"");
    format!("unknown {what}; did you mean `{nearest}`? The known ones are {}", known.join(", "))
}
