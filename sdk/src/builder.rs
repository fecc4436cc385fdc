//! The code's layer of settings.

use std::fmt::{self, Display};
use std::path::Path;

use spanbus::Privacy;
use spanbus_genai::Price;
use spanbus_sink::settings::{Env, Setting};

use crate::config::schema::Key;
use crate::{Backend, BackendType, ConfigError, Guard};

/// Settings in code, over those of the file and the environment.
///
/// ```no_run
/// use spanbus_sdk::Backend;
///
/// let _guard = spanbus_sdk::builder().service_name("checkout").backend(Backend::console()).init()?;
/// # Ok::<(), spanbus_sdk::ConfigError>(())
/// ```
#[derive(Default)]
#[must_use = "call `init`"]
pub struct Builder {
    pub(crate) values: Vec<(&'static Key, Setting)>,
    pub(crate) backends: Vec<Backend>,
    pub(crate) backend_types: Vec<BackendType>,
    pub(crate) prices: Vec<(String, Price)>,
    pub(crate) defaults: Option<String>,
    pub(crate) file: Option<Setting>,
    pub(crate) env: Option<Env>,
    pub(crate) privacy: Option<Privacy>,
    #[cfg(feature = "log")]
    pub(crate) log_bridge: spanbus_log::Bridge,
    #[cfg(feature = "otlp")]
    pub(crate) emitter_specs: Vec<spanbus_otel::emit::EmitterSpec>,
    #[cfg(feature = "evals")]
    pub(crate) evaluator_specs: Vec<spanbus_evals::EvaluatorSpec>,
}

/// A [`Builder`] with no overrides.
pub fn builder() -> Builder {
    Builder::default()
}

impl Builder {
    /// Adds a backend, or overrides the configured one of its type.
    pub fn backend(mut self, backend: Backend) -> Self {
        self.backends.push(backend);
        self
    }

    /// Makes a type of backend known by its name, for the settings to use.
    pub fn backend_type(mut self, backend_type: BackendType) -> Self {
        self.backend_types.push(backend_type);
        self
    }

    /// Sets a model's price, over any in the file or from the `prices` feature. A final `*` stands for any ending.
    pub fn price(mut self, model: impl Into<String>, price: Price) -> Self {
        self.prices.push((model.into(), price));
        self
    }

    /// Gives settings, in the config file's form, for the file and the environment to override. Its
    /// backends are used only if those name none, or if `SPANBUS_BACKENDS` names their type.
    pub fn defaults(self, yaml: impl Into<String>) -> Self {
        Self { defaults: Some(yaml.into()), ..self }
    }

    /// Reads this config file, in the place of `SPANBUS_CONFIG` and the usual ones.
    pub fn file(self, path: impl AsRef<Path>) -> Self {
        Self { file: Some(Setting::in_code("config file", path.as_ref().display())), ..self }
    }

    /// Reads these variables in the place of the process's, as a test would.
    pub fn variables(self, variables: impl IntoIterator<Item = (impl Into<String>, impl Display)>) -> Self {
        Self { env: Some(variables.into_iter().collect()), ..self }
    }

    /// Starts from this policy, for its redaction hooks and keys. Settings for capture and error
    /// messages, from any layer, apply over it.
    pub fn privacy(self, privacy: Privacy) -> Self {
        Self { privacy: Some(privacy), ..self }
    }

    /// Gives your own logger the records of `log` from `level` up. A process has one logger, and `init` takes that
    /// place, so do not install yours.
    #[cfg(feature = "log")]
    pub fn logger(self, logger: impl log::Log + 'static, level: log::LevelFilter) -> Self {
        Self { log_bridge: self.log_bridge.beside(logger, level), ..self }
    }

    /// Makes an emitter known by its name, for the settings to choose.
    #[cfg(feature = "otlp")]
    pub fn emitter(mut self, spec: spanbus_otel::emit::EmitterSpec) -> Self {
        self.emitter_specs.push(spec);
        self
    }

    /// Makes an evaluator known by its name, for the settings to choose.
    #[cfg(feature = "evals")]
    pub fn evaluator(mut self, spec: spanbus_evals::EvaluatorSpec) -> Self {
        self.evaluator_specs.push(spec);
        self
    }

    /// Checks every setting and starts the backends. It contacts none of them.
    ///
    /// # Errors
    /// If a setting is missing or invalid, or an earlier guard is still alive.
    pub fn init(self) -> Result<Guard, ConfigError> {
        crate::start::start(self)
    }

    pub(crate) fn set(mut self, key: &'static Key, value: impl Display) -> Self {
        self.values.push((key, Setting::in_code(key.path, value)));
        self
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let values: Vec<_> = self.values.iter().map(|(_, setting)| setting).collect();
        f.debug_struct("Builder")
            .field("values", &values)
            .field("backends", &self.backends)
            .finish_non_exhaustive()
    }
}
