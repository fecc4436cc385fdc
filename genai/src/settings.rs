//! The process's settings for typed operations, and the warnings that they govern.

use std::collections::BTreeSet;
use std::sync::Mutex;

use arc_swap::ArcSwapOption;
use spanbus::{Diagnostic, Text, diagnose};

use crate::fingerprint::HashKey;
use crate::{Prices, lock};

static SETTINGS: ArcSwapOption<Settings> = ArcSwapOption::const_empty();
static DEFAULTS: Settings = Settings::new();

/// How closely operations are checked. A warning goes to the diagnostics hook; the traced code
/// never notices.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Validation {
    /// Warns of an unknown kind, which becomes a custom span, and of an invalid value, which is
    /// skipped.
    #[default]
    Permissive,
    /// Makes an unknown kind a violation, which the test capture or the shutdown report then lists. Also
    /// warns of a model call with no model and of a tool with no name.
    Strict,
}

/// The application's choices for this crate. Capture is part of [`spanbus::Privacy`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use = "pass it to `spanbus_genai::configure`"]
pub struct Settings {
    pub(crate) namespace: Text,
    pub(crate) validation: Validation,
    fail_on_warnings: bool,
    pub(crate) withhold_all: bool,
    pub(crate) prices: Prices,
    pub(crate) fingerprint_key: Option<HashKey>,
    #[cfg(feature = "exchange")]
    pub(crate) routes: Vec<crate::exchange::Route>,
}

impl Settings {
    /// The defaults.
    pub const fn new() -> Self {
        Self {
            namespace: Text::from_static("custom"),
            validation: Validation::Permissive,
            fail_on_warnings: false,
            withhold_all: false,
            prices: Prices::by_default(),
            fingerprint_key: None,
            #[cfg(feature = "exchange")]
            routes: Vec::new(),
        }
    }

    /// The settings in force.
    pub fn current() -> Self {
        with_settings(Self::clone)
    }

    /// Withholds typed operations' content even where a call or an operation asks to capture it.
    pub fn withhold_all(self, withhold_all: bool) -> Self {
        Self { withhold_all, ..self }
    }

    /// What goes before the keys of custom attributes and metadata. Default `custom`.
    pub fn namespace(self, namespace: impl Into<Text>) -> Self {
        Self { namespace: namespace.into(), ..self }
    }

    /// Gives model calls their cost by these prices. Default: the list of the `prices` feature, if that is on.
    pub fn prices(self, prices: Prices) -> Self {
        Self { prices, ..self }
    }

    /// Keys the fingerprints of prompts, so that those of all processes with this key can be compared. Keep it secret,
    /// and make it long and random. Default: a random key for each process.
    pub fn fingerprint_key(self, key: impl AsRef<str>) -> Self {
        Self { fingerprint_key: Some(HashKey::from_text(key.as_ref())), ..self }
    }

    /// Tells the [exchange reader](crate::exchange) what an unusual host or path is. Later routes win.
    #[cfg(feature = "exchange")]
    pub fn route(mut self, route: crate::exchange::Route) -> Self {
        self.routes.push(route);
        self
    }

    /// How closely operations are checked.
    pub fn validation(self, validation: Validation) -> Self {
        Self { validation, ..self }
    }

    /// Makes each warning a violation, which the test capture or the shutdown report then lists.
    pub fn fail_on_warnings(self, fail_on_warnings: bool) -> Self {
        Self { fail_on_warnings, ..self }
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self::new()
    }
}

/// Replaces the settings for the whole process.
pub fn configure(settings: Settings) {
    SETTINGS.store(Some(settings.into()));
}

pub(crate) fn with_settings<R>(f: impl FnOnce(&Settings) -> R) -> R {
    f(SETTINGS.load().as_deref().unwrap_or(&DEFAULTS))
}

/// A warning, which strict validation makes a violation.
#[cold]
pub(crate) fn warn_or_violate(message: String) {
    if with_settings(|settings| settings.validation) == Validation::Strict {
        diagnose(Diagnostic::violation("genai", message));
    } else {
        warn(message);
    }
}

/// A plain warning is given once, and only so many of them, since a faulty call site repeats.
#[cold]
pub(crate) fn warn(message: String) {
    static GIVEN: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
    if with_settings(|settings| settings.fail_on_warnings) {
        return diagnose(Diagnostic::violation("genai", message));
    }
    let mut given = lock(&GIVEN);
    if given.len() < 100 && given.insert(message.clone()) {
        drop(given);
        diagnose(Diagnostic::warning("genai", message));
    }
}
