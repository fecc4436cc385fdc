//! Settings from each layer, merged.
//!
//! The program's defaults, the [`file`], the [`variables`] and the code are read in that order, and each
//! sets keys of the [`schema`] over the one before. Values stay text, with their origin, until they are used.

mod file;
mod paths;
mod prices;
pub(crate) mod schema;
mod variables;
pub mod yaml;

use std::collections::BTreeMap;
use std::time::Duration;

use spanbus::internal::text::prefix;
#[cfg(feature = "otlp")]
use spanbus_otel::emit::{EmitterSpec, Emitters};
use spanbus_sink::settings::{Env, Setting};

use self::schema::Key;
use crate::backends::{known_types, none};
use crate::{Backend, BackendType, ConfigError};

/// Where a setting was made. Later ones win.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Layer {
    Defaults,
    File,
    Environment,
    Code,
}

/// A setting, and the layer that made it.
#[derive(Clone)]
struct Layered {
    layer: Layer,
    setting: Setting,
}

#[derive(Clone, Default)]
pub(crate) struct Config {
    values: BTreeMap<&'static str, Layered>,
    pub(crate) types: Vec<BackendType>,
    pub(crate) backends: Vec<Backend>,
    /// By model, and later ones win.
    pub(crate) prices: Vec<(String, spanbus_genai::Price)>,
    /// Each rate of the file's prices as it was written, for `spanbus doctor` to show.
    pub(crate) rates: Vec<Setting>,
    /// The layer that last named the backends.
    listed_by: Option<Layer>,
    pub(crate) env: Env,
    /// Whether a backend of an unknown type is passed over, and no error.
    pub(crate) skips_unknown_types: bool,
    /// What OpenTelemetry's variables for capture choose. Our own settings for it are read over that.
    pub(crate) standard_place: Option<spanbus_genai::ContentPlace>,
    /// Where the file was looked for, if there was none.
    pub(crate) no_file: Option<String>,
}

impl Config {
    /// With no setting yet.
    pub(crate) fn new(env: Env, own_types: Vec<BackendType>) -> Result<Self, ConfigError> {
        Ok(Self { env, types: known_types(own_types)?, ..Self::default() })
    }

    /// Reads every layer but the code's.
    pub(crate) fn read_layers(
        &mut self,
        defaults: Option<&str>,
        file: Option<Setting>,
    ) -> Result<(), ConfigError> {
        if let Some(text) = defaults {
            self.read_yaml(text, "the program's defaults", Layer::Defaults)?;
        }
        match file::find(file, &self.env)? {
            file::Found::File { name, text } => self.read_yaml(&text, &name, Layer::File)?,
            file::Found::Nothing { searched } => self.no_file = Some(searched),
        }
        self.read_variables()
    }

    pub(crate) fn set(&mut self, key: &Key, layer: Layer, setting: Setting) {
        if !setting.value().is_empty() {
            self.values.insert(key.path, Layered { layer, setting });
        }
    }

    pub(crate) fn get(&self, key: &Key) -> Option<&Setting> {
        self.from(key, Layer::Defaults)
    }

    /// The setting, if it was made in `layer` or a later one.
    pub(crate) fn from(&self, key: &Key, layer: Layer) -> Option<&Setting> {
        self.values.get(key.path).filter(|value| value.layer >= layer).map(|value| &value.setting)
    }

    pub(crate) fn service(&self) -> Option<spanbus::Service> {
        let text = |key| self.get(key).map(|setting| spanbus::Text::new(setting.value()));
        let mut service = spanbus::Service::new(self.get(&schema::SERVICE_NAME)?.value());
        (service.version, service.environment) = (text(&schema::SERVICE_VERSION), text(&schema::ENVIRONMENT));
        Some(service)
    }

    pub(crate) fn flag(&self, key: &Key) -> Result<Option<bool>, ConfigError> {
        self.get(key).map(Setting::flag).transpose()
    }

    /// A time, where a bare number counts seconds.
    pub(crate) fn seconds(&self, key: &Key) -> Result<Option<Duration>, ConfigError> {
        self.get(key).map(|time| time.duration(Duration::from_secs(1))).transpose()
    }

    /// The settings that were made under `section`.
    pub(crate) fn under(&self, section: &str) -> impl Iterator<Item = &Setting> {
        self.values.iter().filter(move |(path, _)| path.starts_with(section)).map(|(_, value)| &value.setting)
    }

    /// Takes back the settings that were made under `section`.
    pub(crate) fn forget(&mut self, section: &str) {
        self.values.retain(|path, _| !path.starts_with(section));
    }

    /// Fails if any setting under `section` was made, for a build that lacks its feature.
    pub(crate) fn needs_feature(&self, section: &str, feature: &str, is_on: bool) -> Result<(), ConfigError> {
        match self.under(section).find(|setting| !setting.value().eq_ignore_ascii_case("none")) {
            Some(setting) if !is_on => Err(setting.error(lacks_feature(feature))),
            _ => Ok(()),
        }
    }

    #[cfg(feature = "otlp")]
    pub(crate) fn emitters(&self, own: &[EmitterSpec]) -> Result<Emitters, ConfigError> {
        use self::schema::{CONTENT_EMITTERS, EMITTERS, EVALUATION_EMITTERS, METRIC_EMITTERS, SPAN_EMITTERS};

        let directives = [SPAN_EMITTERS, METRIC_EMITTERS, CONTENT_EMITTERS, EVALUATION_EMITTERS];
        spanbus_otel::internal::emitters(self.get(&EMITTERS), directives.map(|key| self.get(&key)), own)
    }

    pub(crate) fn type_of(&self, backend: &Backend) -> Result<&BackendType, ConfigError> {
        self.types.iter().find(|known| known.name == backend.kind).ok_or_else(|| {
            let names = self.types.iter().map(|known| known.name);
            backend.origin.error(unknown("type of backend", &backend.kind, names))
        })
    }

    fn skips(&self, backend: &Backend) -> bool {
        self.skips_unknown_types && self.type_of(backend).is_err()
    }

    pub(crate) fn sends_nowhere(&self) -> bool {
        !self.backends.is_empty() && self.backends.iter().all(|backend| backend.kind == none::NAME)
    }

    /// Whether the deployment, and not the program's defaults, has chosen `none` alone.
    pub(crate) fn is_turned_off(&self) -> bool {
        self.sends_nowhere()
            && (self.listed_by == Some(Layer::File) || self.env.get(variables::BACKENDS).is_some())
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

/// Tells the operator of a setting that is passed over.
pub(crate) fn warn(problem: &ConfigError) {
    spanbus::diagnose(spanbus::Diagnostic::warning("config", problem.to_string()));
}

/// A size above zero, as a number of bytes or with a unit.
pub(crate) fn size(setting: &Setting) -> Result<u64, ConfigError> {
    setting.read("a size above zero, such as 65536, 500kB or 64MiB", |text| {
        parse_size::parse_size(text).ok().filter(|size| *size > 0)
    })
}

/// The filter that `setting` describes. With none, all names are kept.
pub(crate) fn filter(setting: Option<&Setting>) -> Result<spanbus::Filter, ConfigError> {
    match setting {
        Some(setting) => setting.value().parse().map_err(|problem| setting.error(problem)),
        None => Ok(spanbus::Filter::default()),
    }
}

pub(crate) fn lacks_feature(feature: &str) -> String {
    format!("this needs the `{feature}` feature of spanbus-sdk, which this program was built without")
}

/// What to say of a name that is not among `known`.
pub(crate) fn unknown<'a>(what: &str, name: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let mut known: Vec<_> = known.into_iter().collect();
    known.dedup();
    let name = prefix(name, 80).to_lowercase();
    let nearest = known.iter().min_by_key(|known| strsim::damerau_levenshtein(known, &name)).unwrap_or(&"");
    format!("unknown {what}; did you mean `{nearest}`? The known ones are {}", known.join(", "))
}
