//! Backends: the types that there are, each backend's settings, and the sinks made from those.
//!
//! A [`BackendType`] names its keys and builds a sink. The built-in ones are written as an application's
//! are, each in a file of its own, and are listed in [`known_types`]. A [`Backend`] is one backend's
//! settings from every layer, and [`Sinks`] gives each to its type, as a [`BackendConfig`].

mod backend;
mod backend_type;
mod config;
mod new_paths;
#[cfg(feature = "otlp")]
mod over_otlp;
mod queue;
mod sinks;

mod console;
mod json;
mod langfuse;
mod mlflow;
pub(crate) mod none;
mod otlp;
mod phoenix;
#[cfg(feature = "json")]
pub(crate) mod run;
mod sentry;

pub use self::backend::Backend;
pub(crate) use self::backend::Given;
pub use self::backend_type::{BackendType, Registration};
pub use self::config::BackendConfig;
pub(crate) use self::sinks::{Built, Sinks};
use crate::ConfigError;

const BUILT_IN: [fn() -> BackendType; 8] = [
    console::describe,
    json::describe,
    otlp::describe,
    phoenix::describe,
    mlflow::describe,
    langfuse::describe,
    sentry::describe,
    none::describe,
];

/// The built-in types, then those that crates have registered, then the `application`'s. A later one takes
/// the place of an earlier one of its name, so a new built-in type breaks no program.
pub(crate) fn known_types(application: Vec<BackendType>) -> Result<Vec<BackendType>, ConfigError> {
    let mut registered: Vec<BackendType> = Vec::new();
    for Registration(describe) in inventory::iter::<Registration> {
        let new = describe();
        // Which of them came later is the linker's choice.
        let is_chosen = application.iter().any(|own| own.name == new.name);
        if !is_chosen && registered.iter().any(|other| other.name == new.name) {
            let problem = "two crates register it; choose one with `Builder::backend_type`";
            return Err(ConfigError::new(&format!("backend type {}", new.name), "set in code", problem));
        }
        registered.push(new);
    }
    let mut types: Vec<BackendType> = Vec::new();
    for new in BUILT_IN.map(|describe| describe()).into_iter().chain(registered).chain(application) {
        new.check_names()?;
        types.retain(|known| known.name != new.name);
        types.push(new);
    }
    Ok(types)
}

/// How a built-in type is built in a program that lacks the feature of its name.
#[allow(dead_code, reason = "a build may have them all")]
fn lacks_feature<T>(config: &BackendConfig<'_>) -> Result<T, ConfigError> {
    Err(config.backend.origin.error(crate::config::lacks_feature(&config.backend.kind)))
}
