//! The settings and sinks that `init` would use, for the `spanbus` command to show and to feed.
//!
//! A [`Setup`] is the file's and the environment's layers, merged as at start-up. Its sinks are built
//! by the same code as a program's, but are left off the bus.

use std::path::Path;

use spanbus_sink::Sink;
use spanbus_sink::settings::{Env, Setting};

use crate::backend::KINDS;
use crate::config::schema::{FLUSH_ON_SIGNAL, SERVICE_NAME, SETTINGS, SHUTDOWN_TIMEOUT, TEST_MODE};
use crate::config::{Config, Layer};
use crate::policy::{Installed, Policy};
use crate::sinks::Sinks;
use crate::{Backend, ConfigError};

const OTLP_VARIABLES: &str = "OTEL_EXPORTER_OTLP_";

pub struct Setup {
    config: Config,
}

/// A setting under its key in the config file, whichever layer it came from. Nothing is masked.
pub struct KeyedSetting {
    pub key: String,
    pub setting: Setting,
}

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
    pub sinks: Vec<Sink>,
    _policy: Installed,
}

impl Setup {
    /// Reads `file`, or else the usual one, and the process's variables.
    pub fn load(file: Option<&Path>) -> Result<Self, ConfigError> {
        let file = file.map(|path| Setting::new("config file", "the command line", path.display()));
        Ok(Self { config: Config::load(None, file, Env::process())? })
    }

    /// Where a file was looked for, if there was none.
    pub fn missing_file(&self) -> Option<&str> {
        self.config.no_file.as_deref()
    }

    /// The settings that were made, other than the backends'.
    pub fn settings(&self) -> Vec<KeyedSetting> {
        let mut settings = Vec::new();
        for key in SETTINGS {
            if let Some(setting) = self.config.get(key) {
                settings.push(KeyedSetting { key: key.path.into(), setting: setting.clone() });
            }
        }
        for rate in &self.config.rates {
            settings.push(KeyedSetting { key: rate.__name().into(), setting: rate.clone() });
        }
        settings
    }

    /// Whether some type of backend reads this variable.
    pub fn is_backend_variable(name: &str) -> bool {
        KINDS.iter().flat_map(|kind| kind.keys).any(|(_, variable)| *variable == Some(name))
    }

    pub fn backends(&self) -> Vec<BackendSettings> {
        let mut shown: Vec<BackendSettings> = Vec::new();
        for backend in &self.config.backends {
            let mut backend = backend.clone();
            let is_first = shown.iter().all(|earlier| earlier.kind != backend.kind.name);
            if is_first {
                backend.read_variables(&self.config.env);
            }
            if is_first && backend.kind.name == "otlp" {
                add_otlp_variables(&mut backend, &self.config.env);
            }
            let settings = settings_in_effect(&backend);
            shown.push(BackendSettings { kind: backend.kind.name, origin: backend.origin, settings });
        }
        shown
    }

    pub fn has_service_name(&self) -> bool {
        self.config.get(&SERVICE_NAME).is_some()
    }

    pub fn is_in_test_mode(&self) -> Result<bool, ConfigError> {
        Ok(self.config.flag(&TEST_MODE)?.unwrap_or(false))
    }

    pub fn set_service_name(&mut self, name: &str) {
        self.config.set(&SERVICE_NAME, Layer::Code, Setting::in_code(SERVICE_NAME.path, name));
    }

    /// Takes back the settings under `section`, such as `spool.`.
    pub fn forget(&mut self, section: &str) {
        self.config.forget(section);
    }

    /// Overrides `key` in every backend of a type that has it.
    pub fn set_in_backends(&mut self, key: &str, value: &str) {
        let setting = Setting::in_code(key, value);
        for backend in &mut self.config.backends {
            if backend.check_key(key, &setting).is_ok() {
                backend.put(Layer::Code, key, setting.clone());
            }
        }
    }

    pub fn retain_backends(&mut self, is_wanted: impl Fn(&str) -> bool) {
        self.config.backends.retain(|backend| is_wanted(backend.kind.name));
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
        let emitters = spanbus_otel::emit::Emitters::from_env(&config.as_env(), &[])?;
        let sinks = Sinks {
            config,
            policy: &policy,
            dry,
            #[cfg(feature = "otlp")]
            emitters: &emitters,
        };
        Ok(Detached { sinks: sinks.build_all()?, _policy: policy.install() })
    }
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
fn settings_in_effect(backend: &Backend) -> Vec<KeyedSetting> {
    let mut settings = Vec::new();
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
