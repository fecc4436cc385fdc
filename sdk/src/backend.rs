use std::fmt::Display;
use std::path::Path;

use spanbus_sink::settings::{Env, Setting};

use crate::ConfigError;
use crate::config::{Layer, unknown};

/// A type of backend.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Kind {
    /// Also the name of its feature.
    pub(crate) name: &'static str,
    /// Its keys, each with the variable that overrides it on the first backend of the type. OTLP's
    /// variables are the OpenTelemetry sink's to read.
    pub(crate) keys: &'static [(&'static str, Option<&'static str>)],
    /// Variables that add such a backend by being set.
    pub(crate) receiver_variables: &'static [&'static str],
}

macro_rules! kinds {
    ($($constant:ident = $name:literal { $($key:ident $(= $variable:literal)?),* } [$($receiver:literal),*];)*) => {
        $(const $constant: &Kind = &Kind {
            name: $name,
            keys: &[$((stringify!($key), kinds!(@variable $($variable)?))),*],
            receiver_variables: &[$($receiver),*],
        };)*

        pub(crate) const KINDS: &[&Kind] = &[$($constant),*];
    };
    (@variable) => { None };
    (@variable $variable:literal) => { Some($variable) };
}

kinds! {
    CONSOLE = "console" { stream, color } [];
    JSON = "json" { path = "SPANBUS_JSON_PATH" } ["SPANBUS_JSON_PATH"];
    OTLP = "otlp" { endpoint, protocol, headers, compression, timeout, certificate }
        ["OTEL_EXPORTER_OTLP_ENDPOINT", "OTEL_EXPORTER_OTLP_TRACES_ENDPOINT"];
    PHOENIX = "phoenix" { endpoint = "SPANBUS_PHOENIX_ENDPOINT", project = "SPANBUS_PHOENIX_PROJECT", headers, timeout, certificate }
        ["SPANBUS_PHOENIX_ENDPOINT"];
    MLFLOW = "mlflow" { endpoint = "SPANBUS_MLFLOW_ENDPOINT", experiment_id = "SPANBUS_MLFLOW_EXPERIMENT_ID", headers, timeout, certificate }
        ["SPANBUS_MLFLOW_ENDPOINT"];
    SENTRY = "sentry" {
        dsn = "SENTRY_DSN", release = "SENTRY_RELEASE", environment = "SENTRY_ENVIRONMENT", sample_rate = "SENTRY_TRACES_SAMPLE_RATE", timeout
    } ["SENTRY_DSN"];
}

/// A place for events to go, named in code. It overrides the settings of the first backend of its
/// type from the file or the environment, or else is added to them.
#[derive(Clone, Debug)]
#[must_use = "pass it to `Builder::backend`"]
pub struct Backend {
    pub(crate) kind: &'static Kind,
    /// Where it was named.
    pub(crate) origin: Setting,
    pub(crate) values: Vec<(Layer, String, Setting)>,
    pub(crate) headers: Vec<(Layer, String, Setting)>,
}

impl Backend {
    /// Prints each trace as a tree.
    pub fn console() -> Self {
        Self::in_code(CONSOLE)
    }

    /// Appends JSON lines to a file.
    pub fn json(path: impl AsRef<Path>) -> Self {
        Self::in_code(JSON).set("path", path.as_ref().display())
    }

    /// Sends OTLP to a base URL.
    pub fn otlp(endpoint: impl Display) -> Self {
        Self::in_code(OTLP).set("endpoint", endpoint)
    }

    /// Sends traces to Arize Phoenix at a base URL.
    pub fn phoenix(endpoint: impl Display) -> Self {
        Self::in_code(PHOENIX).set("endpoint", endpoint)
    }

    /// Sends traces to MLflow at a base URL.
    pub fn mlflow(endpoint: impl Display) -> Self {
        Self::in_code(MLFLOW).set("endpoint", endpoint)
    }

    /// Sends transactions and errors to Sentry.
    pub fn sentry(dsn: impl Display) -> Self {
        Self::in_code(SENTRY).set("dsn", dsn)
    }

    /// Sets a key that this type has in the config file, such as `protocol` or `project`. An unknown
    /// one fails at start-up.
    pub fn set(mut self, key: &str, value: impl Display) -> Self {
        self.put(Layer::Code, key, Setting::in_code(format!("{}.{key}", self.kind.name), value));
        self
    }

    /// Adds a header to its requests.
    pub fn header(mut self, name: &str, value: impl Display) -> Self {
        self.headers.push((
            Layer::Code,
            name.to_owned(),
            Setting::in_code(format!("{}.headers", self.kind.name), value),
        ));
        self
    }

    fn in_code(kind: &'static Kind) -> Self {
        Self {
            kind,
            origin: Setting::in_code(format!("backend {}", kind.name), ""),
            values: Vec::new(),
            headers: Vec::new(),
        }
    }

    pub(crate) fn named(name: Setting) -> Result<Self, ConfigError> {
        let kind = KINDS.iter().find(|kind| kind.name.eq_ignore_ascii_case(name.value()));
        let kind = kind.ok_or_else(|| {
            name.error(unknown("type of backend", name.value(), KINDS.iter().map(|kind| kind.name)))
        })?;
        Ok(Self { origin: name, ..Self::in_code(kind) })
    }

    pub(crate) fn check_key(&self, key: &str, at: &Setting) -> Result<(), ConfigError> {
        let keys = self.kind.keys.iter().map(|(key, _)| *key);
        if keys.clone().any(|known| known == key) {
            Ok(())
        } else {
            Err(at.error(unknown(&format!("key for {}", self.kind.name), key, keys)))
        }
    }

    pub(crate) fn check_keys(&self) -> Result<(), ConfigError> {
        let headers = self.headers.iter().map(|(.., setting)| ("headers", setting));
        self.values
            .iter()
            .map(|(_, key, setting)| (key.as_str(), setting))
            .chain(headers)
            .try_for_each(|(key, at)| self.check_key(key, at))
    }

    pub(crate) fn put(&mut self, layer: Layer, key: &str, setting: Setting) {
        if layer == Layer::Code || !setting.value().is_empty() {
            self.values.push((layer, key.to_owned(), setting));
        }
    }

    pub(crate) fn merge(&mut self, later: Self) {
        self.values.extend(later.values);
        self.headers.extend(later.headers);
    }

    pub(crate) fn read_variables(&mut self, env: &Env) {
        for (key, setting) in
            self.kind.keys.iter().filter_map(|(key, variable)| Some((key, env.get((*variable)?)?)))
        {
            self.put(Layer::Environment, key, setting.clone());
        }
    }

    #[allow(dead_code, reason = "a build may have no backend")]
    pub(crate) fn get(&self, key: &str) -> Option<&Setting> {
        self.values
            .iter()
            .filter(|(_, known, _)| known == key)
            .max_by_key(|(layer, ..)| *layer)
            .map(|(.., setting)| setting)
    }

    #[allow(dead_code, reason = "a build may have no backend that needs a key")]
    pub(crate) fn required(&self, key: &str) -> Result<&Setting, ConfigError> {
        self.get(key)
            .ok_or_else(|| self.origin.error(format_args!("a {} backend needs `{key}`", self.kind.name)))
    }
}
