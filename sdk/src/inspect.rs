//! The settings and sinks that `init` would use, for the `spanbus` command to show and to feed.
//!
//! A [`Setup`] is the file's and the environment's layers, merged as at start-up. Its sinks are built
//! by the same code as a program's, but are left off the bus.

use std::path::Path;

use spanbus::Filter;
use spanbus_sink::Sink;
use spanbus_sink::settings::{Env, Setting};

use crate::backends::{Sinks, known_types, none};
use crate::config::schema::*;
use crate::config::{Config, Layer};
use crate::policy::{Installed, Policy};
use crate::{Backend, ConfigError};

const OTLP_VARIABLES: &str = "OTEL_EXPORTER_OTLP_";

/// The defaults that decide what leaves a program, and so are worth showing.
const DEFAULTS: [(Key, &str); 7] = [
    (CAPTURE, "false"),
    (CONTENT_PLACE, "events"),
    (ERROR_MESSAGES, "true"),
    (RATIO, "1"),
    (TEST_MODE, "false"),
    (SHUTDOWN_TIMEOUT, "5s"),
    (FLUSH_ON_SIGNAL, "true"),
];

/// The settings that a program would have here, before anything is started.
#[derive(Clone)]
pub struct Setup {
    config: Config,
    is_turned_off: bool,
}

/// A setting under its key in the config file, whichever layer it came from. Nothing is masked.
pub struct KeyedSetting {
    /// Such as `service.name`.
    pub key: String,
    /// Its value and origin.
    pub setting: Setting,
}

/// One backend, as it is configured.
pub struct BackendSettings {
    /// Its type, which is also the name of its sink.
    pub kind: &'static str,
    /// Where it was named.
    pub origin: Setting,
    /// A single header has the key `headers.NAME`.
    pub settings: Vec<KeyedSetting>,
}

/// Running sinks, in the order of their backends. One that `OTEL_SDK_DISABLED` turns off is missing.
pub struct Detached {
    /// Each with the filter that it would have on the bus.
    pub sinks: Vec<(Sink, Filter)>,
    _policy: Installed,
}

impl Setup {
    /// Reads `file`, or else the usual one, and the process's variables.
    pub fn load(file: Option<&Path>) -> Result<Self, ConfigError> {
        Self::read(Config::new(Env::process(), Vec::new())?, file)
    }

    /// The same, without the backends of types that only that program knows.
    pub fn load_for_another_program(file: Option<&Path>) -> Result<Self, ConfigError> {
        let mut config = Config::new(Env::process(), Vec::new())?;
        config.skips_unknown_types = true;
        Self::read(config, file)
    }

    fn read(mut config: Config, file: Option<&Path>) -> Result<Self, ConfigError> {
        config.read_layers(
            None,
            file.map(|path| Setting::new("config file", "the command line", path.display())),
        )?;
        config.expand_paths()?;
        let is_turned_off = config.sends_nowhere();
        config.backends.retain(|backend| backend.kind != none::NAME);
        Ok(Self { config, is_turned_off })
    }

    /// Whether `none` is the only backend.
    pub fn is_turned_off(&self) -> bool {
        self.is_turned_off
    }

    /// Where a file was looked for, if there was none.
    pub fn missing_file(&self) -> Option<&str> {
        self.config.no_file.as_deref()
    }

    /// The settings other than the backends': those that were made, and the chief defaults.
    pub fn settings(&self) -> Vec<KeyedSetting> {
        let mut settings = Vec::new();
        for key in SETTINGS {
            if key.path == RATIO.path && self.has_standard_sampler() {
                continue;
            }
            if let Some(setting) = self.config.get(key) {
                settings.push(KeyedSetting { key: key.path.into(), setting: setting.clone() });
            } else if let Some((_, value)) = DEFAULTS.iter().find(|(known, _)| known.path == key.path) {
                settings.push(by_default(key.path, value));
            }
        }
        for rate in &self.config.rates {
            settings.push(KeyedSetting { key: rate.name().into(), setting: rate.clone() });
        }
        settings
    }

    /// OpenTelemetry's variable wins over a ratio in the file, but not over our own variable.
    fn has_standard_sampler(&self) -> bool {
        self.config.env.sampler().is_some() && self.config.from(&RATIO, Layer::Environment).is_none()
    }

    /// Whether some type of backend reads this variable.
    pub fn is_backend_variable(name: &str) -> bool {
        let types = known_types(Vec::new()).unwrap_or_default();
        types.iter().flat_map(|kind| kind.variable_names()).any(|variable| variable == name)
    }

    /// Each backend, with its variables applied.
    pub fn backends(&self) -> Vec<BackendSettings> {
        let mut shown: Vec<BackendSettings> = Vec::new();
        for backend in &self.config.backends {
            let Ok(its_type) = self.config.type_of(backend) else { continue };
            let mut backend = backend.clone();
            let is_first = shown.iter().all(|earlier| earlier.kind != backend.kind);
            if is_first {
                its_type.read_variables(&mut backend, &self.config.env);
            }
            if is_first && backend.kind == "otlp" {
                add_otlp_variables(&mut backend, &self.config.env);
            }
            let settings = settings_in_effect(&backend, its_type.default_endpoint);
            shown.push(BackendSettings { kind: its_type.name, origin: backend.origin, settings });
        }
        shown
    }

    /// The prices of models, the settings' own over the bundled ones.
    pub fn prices(&self) -> spanbus_genai::Prices {
        crate::policy::prices(&self.config)
    }

    /// The service, if any layer names it.
    pub fn service(&self) -> Option<spanbus::Service> {
        self.config.service()
    }

    /// Whether `test_mode` is on.
    pub fn is_in_test_mode(&self) -> Result<bool, ConfigError> {
        Ok(self.config.flag(&TEST_MODE)?.unwrap_or(false))
    }

    /// Sets what `service` has, over all layers.
    pub fn set_service(&mut self, service: &spanbus::Service) {
        let parts = [
            (SERVICE_NAME, Some(&service.name)),
            (SERVICE_VERSION, service.version.as_ref()),
            (ENVIRONMENT, service.environment.as_ref()),
        ];
        for (key, value) in parts {
            if let Some(value) = value {
                self.config.set(&key, Layer::Code, Setting::in_code(key.path, value.as_str()));
            }
        }
    }

    /// Turns capture on, over all layers.
    pub fn capture_content(&mut self) {
        self.config.set(&CAPTURE, Layer::Code, Setting::in_code(CAPTURE.path, true));
    }

    /// Has every new trace recorded, whatever sampler is set.
    pub fn sample_all(&mut self) {
        self.config.set(&RATIO, Layer::Code, Setting::in_code(RATIO.path, 1));
    }

    /// Takes back the settings under `section`, such as `spool.`.
    pub fn forget(&mut self, section: &str) {
        self.config.forget(section);
    }

    /// Overrides `key` in every backend of a type that has it.
    pub fn set_in_backends(&mut self, key: &str, value: &str) {
        let setting = Setting::in_code(key, value);
        for backend in &mut self.config.backends {
            let its_type = self.config.types.iter().find(|known| known.name == backend.kind);
            if its_type.is_some_and(|its_type| its_type.check_key(key, &setting).is_ok()) {
                backend.put(Layer::Code, key, setting.clone());
            }
        }
    }

    /// Keeps only the backends that are wanted.
    pub fn retain_backends(&mut self, is_wanted: impl Fn(&BackendSettings) -> bool) {
        let mut shown = self.backends().into_iter();
        self.config.backends.retain(|_| shown.next().is_some_and(|backend| is_wanted(&backend)));
    }

    /// Checks the settings as test mode does, and makes no file. Those of evaluations are passed over.
    pub fn check(&self) -> Result<(), ConfigError> {
        self.build(true).map(drop)
    }

    /// Checks the settings and starts the sinks.
    pub fn start(&self) -> Result<Detached, ConfigError> {
        self.build(false)
    }

    fn build(&self, dry: bool) -> Result<Detached, ConfigError> {
        let config = &self.config;
        config.seconds(&SHUTDOWN_TIMEOUT)?;
        config.flag(&FLUSH_ON_SIGNAL)?;
        let policy = Policy::read(config, None)?;
        #[cfg(feature = "otlp")]
        let emitters = config.emitters(&[])?;
        let sinks = Sinks {
            config,
            policy: &policy,
            dry,
            #[cfg(feature = "otlp")]
            emitters: &emitters,
        };
        let filter = crate::config::filter(config.get(&FILTER))?;
        let built = sinks.build_all()?.into_iter();
        let sinks = built.map(|built| (built.sink, filter.clone().then(&built.own_filter))).collect();
        Ok(Detached { sinks, _policy: policy.install() })
    }
}

fn by_default(key: &str, value: &str) -> KeyedSetting {
    KeyedSetting { key: key.into(), setting: Setting::new(key, "default", value) }
}

/// The OpenTelemetry sink reads these itself, so the backend's own settings lack them.
fn add_otlp_variables(backend: &mut Backend, env: &Env) {
    for name in env.names() {
        if let (Some(key), Some(setting)) = (name.strip_prefix(OTLP_VARIABLES), env.get(name)) {
            backend.put(Layer::Environment, &key.to_ascii_lowercase(), setting.clone());
        }
    }
}

/// The last layer's value for each key. Headers add up, so all of them are listed.
fn settings_in_effect(backend: &Backend, default_endpoint: Option<&str>) -> Vec<KeyedSetting> {
    let mut settings = Vec::new();
    if let Some(endpoint) = default_endpoint
        && backend.get("endpoint").or(backend.get("traces_endpoint")).is_none()
    {
        settings.push(by_default("endpoint", endpoint));
    }
    for value in &backend.values {
        let is_latest = backend.given(&value.name).is_some_and(|latest| std::ptr::eq(latest, value));
        if is_latest || value.name == "headers" {
            settings.push(KeyedSetting { key: value.name.clone(), setting: value.setting.clone() });
        }
    }
    for header in &backend.headers {
        let key = format!("headers.{}", header.name);
        settings.push(KeyedSetting { key, setting: header.setting.clone() });
    }
    settings
}
