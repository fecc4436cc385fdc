//! The types of backend with their keys, and one backend's settings from every layer.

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

/// The keys that every type has.
const QUEUE_KEYS: [&str; 3] = ["queue.events", "queue.bytes", "queue.when_full"];

const CONSOLE: &Kind =
    &Kind { name: "console", keys: &[("stream", None), ("color", None)], receiver_variables: &[] };

const JSON: &Kind = &Kind {
    name: "json",
    keys: &[("path", Some("SPANBUS_JSON_PATH")), ("rotate.max_bytes", None), ("rotate.keep", None)],
    receiver_variables: &["SPANBUS_JSON_PATH"],
};

const OTLP: &Kind = &Kind {
    name: "otlp",
    keys: &[
        ("endpoint", None),
        ("protocol", None),
        ("headers", None),
        ("compression", None),
        ("timeout", None),
        ("certificate", None),
        ("client_certificate", None),
        ("client_key", None),
        ("insecure", None),
    ],
    receiver_variables: &["OTEL_EXPORTER_OTLP_ENDPOINT", "OTEL_EXPORTER_OTLP_TRACES_ENDPOINT"],
};

const PHOENIX: &Kind = &Kind {
    name: "phoenix",
    keys: &[
        ("endpoint", Some("SPANBUS_PHOENIX_ENDPOINT")),
        ("project", Some("SPANBUS_PHOENIX_PROJECT")),
        ("headers", None),
        ("timeout", None),
        ("certificate", None),
        ("client_certificate", None),
        ("client_key", None),
    ],
    receiver_variables: &["SPANBUS_PHOENIX_ENDPOINT"],
};

const MLFLOW: &Kind = &Kind {
    name: "mlflow",
    keys: &[
        ("endpoint", Some("SPANBUS_MLFLOW_ENDPOINT")),
        ("experiment_id", Some("SPANBUS_MLFLOW_EXPERIMENT_ID")),
        ("headers", None),
        ("timeout", None),
        ("certificate", None),
        ("client_certificate", None),
        ("client_key", None),
    ],
    receiver_variables: &["SPANBUS_MLFLOW_ENDPOINT"],
};

const LANGFUSE: &Kind = &Kind {
    name: "langfuse",
    keys: &[
        ("endpoint", Some("LANGFUSE_HOST")),
        ("endpoint", Some("LANGFUSE_BASE_URL")),
        ("public_key", Some("LANGFUSE_PUBLIC_KEY")),
        ("secret_key", Some("LANGFUSE_SECRET_KEY")),
        ("release", Some("LANGFUSE_RELEASE")),
        ("environment", Some("LANGFUSE_TRACING_ENVIRONMENT")),
        ("headers", None),
        ("timeout", None),
        ("certificate", None),
    ],
    // Programs that were built without the feature may have the variable for another reason.
    receiver_variables: if cfg!(feature = "langfuse") { &["LANGFUSE_SECRET_KEY"] } else { &[] },
};

const SENTRY: &Kind = &Kind {
    name: "sentry",
    keys: &[
        ("dsn", Some("SENTRY_DSN")),
        ("release", Some("SENTRY_RELEASE")),
        ("environment", Some("SENTRY_ENVIRONMENT")),
        ("sample_rate", Some("SENTRY_TRACES_SAMPLE_RATE")),
        ("timeout", None),
    ],
    receiver_variables: &["SENTRY_DSN"],
};

pub(crate) const KINDS: &[&Kind] = &[CONSOLE, JSON, OTLP, PHOENIX, MLFLOW, LANGFUSE, SENTRY];

/// One value that a backend was given.
#[derive(Clone, Debug)]
pub(crate) struct Given {
    pub(crate) layer: Layer,
    /// A key, or a header's name.
    pub(crate) name: String,
    pub(crate) setting: Setting,
}

/// A place for events to go, named in code. It overrides the settings of the first backend of its
/// type from the file or the environment, or else is added to them.
#[derive(Clone, Debug)]
#[must_use = "pass it to `Builder::backend`"]
pub struct Backend {
    pub(crate) kind: &'static Kind,
    /// Where it was named.
    pub(crate) origin: Setting,
    pub(crate) values: Vec<Given>,
    pub(crate) headers: Vec<Given>,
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

    /// Sends traces and scores to the Langfuse project of these keys. Set `endpoint` for a server other than
    /// `https://cloud.langfuse.com`.
    pub fn langfuse(public_key: impl Display, secret_key: impl Display) -> Self {
        Self::in_code(LANGFUSE).set("public_key", public_key).set("secret_key", secret_key)
    }

    /// Sends transactions and errors to Sentry.
    pub fn sentry(dsn: impl Display) -> Self {
        Self::in_code(SENTRY).set("dsn", dsn)
    }

    /// Sets a key that this type has in the config file, such as `protocol` or `queue.bytes`. An unknown
    /// one fails at start-up.
    pub fn set(mut self, key: &str, value: impl Display) -> Self {
        self.put(Layer::Code, key, Setting::in_code(format!("{}.{key}", self.kind.name), value));
        self
    }

    /// Adds a header to its requests.
    pub fn header(mut self, name: &str, value: impl Display) -> Self {
        let setting = Setting::in_code(format!("{}.headers", self.kind.name), value);
        self.headers.push(Given { layer: Layer::Code, name: name.to_owned(), setting });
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

    fn keys(&self) -> impl Iterator<Item = &'static str> {
        self.kind.keys.iter().map(|(key, _)| *key).chain(QUEUE_KEYS)
    }

    /// Whether it has keys that begin with `name` and a dot.
    pub(crate) fn has_section(&self, name: &str) -> bool {
        self.keys().any(|key| key.split_once('.').is_some_and(|(section, _)| section == name))
    }

    pub(crate) fn check_key(&self, key: &str, at: &Setting) -> Result<(), ConfigError> {
        if self.keys().any(|known| known == key) {
            return Ok(());
        }
        Err(at.error(unknown(&format!("key for {}", self.kind.name), key, self.keys())))
    }

    pub(crate) fn check_keys(&self) -> Result<(), ConfigError> {
        for value in &self.values {
            self.check_key(&value.name, &value.setting)?;
        }
        for header in &self.headers {
            self.check_key("headers", &header.setting)?;
        }
        Ok(())
    }

    pub(crate) fn put(&mut self, layer: Layer, key: &str, setting: Setting) {
        if layer == Layer::Code || !setting.value().is_empty() {
            self.values.push(Given { layer, name: key.to_owned(), setting });
        }
    }

    pub(crate) fn merge(&mut self, later: Self) {
        self.values.extend(later.values);
        self.headers.extend(later.headers);
    }

    pub(crate) fn read_variables(&mut self, env: &Env) {
        for (key, variable) in self.kind.keys {
            if let Some(setting) = variable.and_then(|name| env.get(name)) {
                self.put(Layer::Environment, key, setting.clone());
            }
        }
    }

    /// The value of `key` in the latest layer that has one.
    pub(crate) fn given(&self, key: &str) -> Option<&Given> {
        self.values.iter().filter(|value| value.name == key).max_by_key(|value| value.layer)
    }

    pub(crate) fn get(&self, key: &str) -> Option<&Setting> {
        self.given(key).map(|value| &value.setting)
    }

    #[allow(dead_code, reason = "a build may have no backend that needs a key")]
    pub(crate) fn required(&self, key: &str) -> Result<&Setting, ConfigError> {
        self.get(key)
            .ok_or_else(|| self.origin.error(format_args!("a {} backend needs `{key}`", self.kind.name)))
    }
}
