//! Settings that know where they came from, so that a bad one fails at start-up with a message
//! that says what to change.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::time::Duration;

use spanbus::{Diagnostic, Sampler, diagnose};

/// A setting that cannot be used. It never holds a header's value, a DSN or a URL's password.
#[derive(Clone, PartialEq, Eq)]
pub struct ConfigError(String);

impl ConfigError {
    /// `problem` should say what is accepted.
    pub fn new(setting: &str, origin: &str, problem: impl Display) -> Self {
        let message = format!("`{setting}` ({origin}): {problem}");
        Self(
            message
                .chars()
                .map(|letter| {
                    if letter.is_control() { letter.escape_default().collect() } else { String::from(letter) }
                })
                .collect(),
        )
    }
}

impl Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// As readable as `Display`, since `?` in `main` prints this form.
impl fmt::Debug for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for ConfigError {}

/// One value, as text, with its name and origin. `Debug` leaves the value out.
#[derive(Clone, PartialEq, Eq)]
pub struct Setting {
    name: String,
    origin: String,
    value: String,
}

impl Setting {
    /// `origin` reads as in "`name` (origin)": a file and line, or `set in code`.
    pub fn new(name: impl Into<String>, origin: impl Into<String>, value: impl Display) -> Self {
        Self { name: name.into(), origin: origin.into(), value: value.to_string().trim().to_owned() }
    }

    /// A value that the program gave.
    pub fn in_code(name: impl Into<String>, value: impl Display) -> Self {
        Self::new(name, "set in code", value)
    }

    /// The value, without outer white space.
    pub fn value(&self) -> &str {
        &self.value
    }

    /// The key or variable that it was given under.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Where it was given.
    pub fn origin(&self) -> &str {
        &self.origin
    }

    /// Another value of the same name and origin, such as a part of this one.
    #[must_use]
    pub fn with_value(&self, value: impl Display) -> Self {
        Self::new(&self.name, &self.origin, value)
    }

    /// An error about this setting, which does not quote the value.
    pub fn error(&self, problem: impl Display) -> ConfigError {
        ConfigError::new(&self.name, &self.origin, problem)
    }

    /// What `read` makes of the value.
    ///
    /// # Errors
    /// If that is nothing. The error quotes the value, so this is not for secrets.
    pub fn read<T>(&self, accepted: &str, read: impl FnOnce(&str) -> Option<T>) -> Result<T, ConfigError> {
        read(&self.value).ok_or_else(|| {
            self.error(format_args!(
                "expected {accepted}, not `{:.80}`",
                spanbus::scrub_credentials(&self.value)
            ))
        })
    }

    /// The choice of this name, in any letter case.
    ///
    /// # Errors
    /// If there is none.
    pub fn one_of<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T, ConfigError> {
        let accepted =
            format!("one of {}", choices.iter().map(|(name, _)| *name).collect::<Vec<_>>().join(", "));
        self.read(&accepted, |value| {
            choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(value)).map(|(_, choice)| *choice)
        })
    }

    /// A boolean.
    ///
    /// # Errors
    /// If it is not `true`, `false`, `yes`, `no`, `on`, `off`, `1` or `0`.
    pub fn flag(&self) -> Result<bool, ConfigError> {
        self.read("true or false", |value| match value.to_ascii_lowercase().as_str() {
            "true" | "yes" | "on" | "1" => Some(true),
            "false" | "no" | "off" | "0" => Some(false),
            _ => None,
        })
    }

    /// A whole number.
    ///
    /// # Errors
    /// If it is not one, or is below `least`.
    pub fn count(&self, least: usize) -> Result<usize, ConfigError> {
        self.read(&format!("a whole number, {least} or more"), |value| {
            value.parse().ok().filter(|count| *count >= least)
        })
    }

    /// A time, given as a number of `unit`s or with units of its own, as in `250ms` or `1m30s`.
    ///
    /// # Errors
    /// If it is not one, from 0 to a year.
    pub fn duration(&self, unit: Duration) -> Result<Duration, ConfigError> {
        const YEAR: Duration = Duration::from_secs(370 * 24 * 3600);
        self.read(&format!("a time such as 250ms, 5s, 2m or 1h, or a number of {unit:?} units"), |value| {
            let time = match value.parse::<f64>() {
                Ok(number) => Duration::try_from_secs_f64(number * unit.as_secs_f64()).ok(),
                Err(_) => humantime::parse_duration(value).ok(),
            };
            time.filter(|time| *time <= YEAR)
        })
    }

    /// A sampler that keeps this share.
    ///
    /// # Errors
    /// If it is not a number from 0 to 1.
    pub fn ratio(&self) -> Result<Sampler, ConfigError> {
        self.read("a number from 0 to 1", |value| Sampler::ratio(value.parse().ok()?).ok())
    }
}

impl fmt::Debug for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{}` ({})", self.name, self.origin)
    }
}

/// Environment variables, or what stands in for them. An empty one counts as unset.
#[derive(Clone, Default)]
pub struct Env(BTreeMap<String, Setting>);

impl Env {
    /// The process's variables, as they are now. WebAssembly in a JavaScript host has none.
    pub fn process() -> Self {
        if cfg!(all(target_family = "wasm", target_os = "unknown")) {
            return Self::default();
        }
        std::env::vars_os()
            .map(|(name, value)| (name.to_string_lossy().into_owned(), value.to_string_lossy().into_owned()))
            .collect()
    }

    /// The variable of this name.
    pub fn get(&self, name: &str) -> Option<&Setting> {
        self.0.get(name)
    }

    /// Makes `setting` answer for the variable of this name.
    pub fn set(&mut self, name: impl Into<String>, setting: Setting) {
        if !setting.value.is_empty() {
            self.0.insert(name.into(), setting);
        }
    }

    /// The names of the variables that are set.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }

    /// The sampler that `OTEL_TRACES_SAMPLER` and `OTEL_TRACES_SAMPLER_ARG` describe, if any. As OpenTelemetry
    /// specifies, a value that is not understood gives a warning and counts as unset.
    pub fn sampler(&self) -> Option<Sampler> {
        let warn = |problem: &ConfigError| {
            diagnose(Diagnostic::warning("config", format!("{problem}, so it is ignored")))
        };
        let known = self.get("OTEL_TRACES_SAMPLER")?.one_of(&[
            ("always_on", (Some(Sampler::ALWAYS), false)),
            ("always_off", (Some(Sampler::NEVER), false)),
            ("traceidratio", (None, false)),
            ("parentbased_always_on", (Some(Sampler::ALWAYS), true)),
            ("parentbased_always_off", (Some(Sampler::NEVER), true)),
            ("parentbased_traceidratio", (None, true)),
        ]);
        let (fixed, follows_parent) = known.inspect_err(warn).ok()?;
        let by_ratio = || self.get("OTEL_TRACES_SAMPLER_ARG")?.ratio().inspect_err(warn).ok();
        let sampler = fixed.or_else(by_ratio).unwrap_or(Sampler::ALWAYS);
        Some(if follows_parent { sampler } else { sampler.ignore_remote_parent() })
    }
}

impl<K: Into<String>, V: Display> FromIterator<(K, V)> for Env {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(variables: I) -> Self {
        let mut env = Self::default();
        for (name, value) in variables {
            let name = name.into();
            env.set(name.clone(), Setting::new(name, "environment variable", value));
        }
        env
    }
}

impl fmt::Debug for Env {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Env").finish_non_exhaustive()
    }
}
