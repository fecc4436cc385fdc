//! What the SDK knows of a type of backend.

use std::fmt;
use std::sync::Arc;

use spanbus_sink::Sink;
use spanbus_sink::settings::{Env, Setting};

use super::{Backend, BackendConfig};
use crate::ConfigError;
use crate::config::{Layer, unknown};

/// The keys that every type has.
pub(super) const SHARED_KEYS: [&str; 5] =
    ["filter", "queue.events", "queue.bytes", "queue.when_full", "queue.still_running_after"];

/// `None` is a backend that a setting has turned off.
type Build = dyn Fn(&BackendConfig<'_>) -> Result<Option<Sink>, ConfigError> + Send + Sync;

/// A type of backend, which the config file can name and configure as it does a built-in one.
///
/// Give it to [`Builder::backend_type`](crate::Builder::backend_type), or to
/// [`register_backend!`](crate::register_backend) in a crate of its own. It has `filter` and the `queue`
/// keys without asking.
/// It takes the place of a built-in type of its name, so a new built-in type breaks no program.
#[derive(Clone)]
#[must_use = "pass it to `Builder::backend_type`"]
pub struct BackendType {
    pub(crate) name: &'static str,
    keys: Vec<&'static str>,
    variables: Vec<Variable>,
    /// Variables that add such a backend by being set.
    pub(crate) added_by: Vec<&'static str>,
    /// Where it sends if it is given no endpoint, for `spanbus doctor` to show.
    pub(crate) default_endpoint: Option<&'static str>,
    pub(super) build: Arc<Build>,
}

#[derive(Clone)]
struct Variable {
    name: &'static str,
    key: &'static str,
}

impl BackendType {
    /// A type whose sinks `build` makes, once for each backend. It should check its settings, and contact
    /// nothing. The name and the keys are in lower case, with digits and underscores.
    pub fn new(
        name: &'static str,
        build: impl Fn(&BackendConfig<'_>) -> Result<Sink, ConfigError> + Send + Sync + 'static,
    ) -> Self {
        Self::that_may_be_off(name, move |config| build(config).map(Some))
    }

    pub(super) fn that_may_be_off(
        name: &'static str,
        build: impl Fn(&BackendConfig<'_>) -> Result<Option<Sink>, ConfigError> + Send + Sync + 'static,
    ) -> Self {
        Self {
            name,
            keys: Vec::new(),
            variables: Vec::new(),
            added_by: Vec::new(),
            default_endpoint: None,
            build: Arc::new(build),
        }
    }

    /// Adds keys. `a.b` is `b` in a section `a`, and `headers` takes names with their values.
    pub fn keys(mut self, keys: impl IntoIterator<Item = &'static str>) -> Self {
        self.keys.extend(keys);
        self
    }

    /// Adds a key that `variable` overrides, in the first backend of this type. Of two for one key, the
    /// later wins.
    pub fn key_with_variable(mut self, key: &'static str, variable: &'static str) -> Self {
        self.variables.push(Variable { name: variable, key });
        self.keys([key])
    }

    /// Has `variable` add such a backend by being set, as `SENTRY_DSN` does.
    pub fn added_by(mut self, variable: &'static str) -> Self {
        self.added_by.push(variable);
        self
    }

    /// Other spellings could never be matched, since the file's keys are read in this one.
    pub(super) fn check_names(&self) -> Result<(), ConfigError> {
        let is_word = |word: &str| {
            !word.is_empty() && word.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_'))
        };
        let at = Setting::in_code(format!("backend type {}", self.name.escape_debug()), "");
        if !is_word(self.name) {
            return Err(at.error("a name may hold only lower-case letters, digits and underscores"));
        }
        for key in &self.keys {
            if *key == "type" || SHARED_KEYS.contains(key) || !key.splitn(2, '.').all(is_word) {
                let rule = "it must be its own, in lower case, with digits, underscores and at most one dot";
                return Err(at.error(format_args!("{key:?} cannot be a key: {rule}")));
            }
        }
        Ok(())
    }

    fn all_keys(&self) -> impl Iterator<Item = &'static str> {
        self.keys.iter().copied().chain(SHARED_KEYS)
    }

    /// Whether it has keys that begin with `name` and a dot.
    pub(crate) fn has_section(&self, name: &str) -> bool {
        self.all_keys().any(|key| key.split_once('.').is_some_and(|(section, _)| section == name))
    }

    pub(crate) fn check_key(&self, key: &str, at: &Setting) -> Result<(), ConfigError> {
        if self.all_keys().any(|known| known == key) {
            return Ok(());
        }
        Err(at.error(unknown(&format!("key for {}", self.name), key, self.all_keys())))
    }

    pub(super) fn check_keys(&self, backend: &Backend) -> Result<(), ConfigError> {
        for value in &backend.values {
            self.check_key(&value.name, &value.setting)?;
        }
        for header in &backend.headers {
            self.check_key("headers", &header.setting)?;
        }
        Ok(())
    }

    fn filter_variable(&self) -> String {
        format!("SPANBUS_{}_FILTER", self.name.to_ascii_uppercase())
    }

    /// The variables that override its keys.
    pub(crate) fn variable_names(&self) -> impl Iterator<Item = String> {
        self.variables.iter().map(|variable| variable.name.to_owned()).chain([self.filter_variable()])
    }

    pub(crate) fn read_variables(&self, backend: &mut Backend, env: &Env) {
        let filter = self.filter_variable();
        let own = self.variables.iter().map(|variable| (variable.key, variable.name));
        for (key, name) in own.chain([("filter", filter.as_str())]) {
            if let Some(setting) = env.get(name) {
                backend.put(Layer::Environment, key, setting.clone());
            }
        }
    }
}

impl fmt::Debug for BackendType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BackendType")
            .field("name", &self.name)
            .field("keys", &self.keys)
            .finish_non_exhaustive()
    }
}

/// What the macro below submits.
#[derive(Debug)]
pub struct Registration(pub fn() -> BackendType);

inventory::collect!(Registration);

/// Lets a config file name the [`BackendType`] that a function returns. The application only has to link
/// the crate: `use the_crate as _;`.
#[macro_export]
macro_rules! register_backend {
    ($describe:path) => {
        $crate::__private::inventory::submit! { $crate::__private::Registration($describe) }
    };
}
