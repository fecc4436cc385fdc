//! A program that `spanbus run` has started posts its events there, whatever else its settings say.
//!
//! The command gives them to the backends that it finds configured, so the program leaves those to it. The OTLP
//! variables that point at the command are meant for other SDKs, unless this one cannot write JSON.

use spanbus_sink::settings::{Env, Setting};

use crate::Backend;
use crate::config::schema::SERVICE_NAME;
use crate::config::{Config, Layer};

/// The variable with the command's address.
pub const ADDRESS: &str = "SPANBUS_RUN_ADDRESS";
/// The variable with the types of backend that the command feeds, set apart by commas.
pub const FED_BACKENDS: &str = "SPANBUS_RUN_BACKENDS";
/// Where the command takes lines of a log, under its address.
pub const EVENTS_PATH: &str = "/events";

const SENDS_BY_OTLP: bool = cfg!(all(feature = "otlp", not(feature = "json")));

/// `env` as the program's settings are to be read from it.
pub(crate) fn variables(env: Env) -> Env {
    let Some(address) = env.get(ADDRESS).filter(|_| !SENDS_BY_OTLP) else { return env };
    let mut own = Env::default();
    for name in env.names() {
        let is_for_others =
            |setting: &&Setting| name.starts_with("OTEL_") && setting.value().starts_with(address.value());
        if let Some(setting) = env.get(name).filter(|setting| !is_for_others(setting)) {
            own.set(name, setting.clone());
        }
    }
    own
}

/// Adds the command as a backend, in the place of those that it feeds. It knows nothing of those `in_code`, or of
/// a file that the code names.
pub(crate) fn redirect(config: &mut Config, in_code: &[Backend], has_own_file: bool) {
    let Some(address) = config.env.get(ADDRESS).cloned() else { return };
    if config.get(&SERVICE_NAME).is_none() {
        let program = std::env::current_exe().unwrap_or_default();
        let name = program.file_stem().unwrap_or_default().display();
        config.set(&SERVICE_NAME, Layer::Defaults, address.with_value(name));
    }
    if !cfg!(any(feature = "json", feature = "otlp")) {
        return;
    }
    let fed = config.env.get(FED_BACKENDS).filter(|_| !has_own_file).map_or("", Setting::value);
    config.backends.retain(|backend| {
        let is_fed = fed.split(',').any(|kind| kind == backend.kind);
        !is_fed
            || (SENDS_BY_OTLP && backend.kind == "otlp")
            || in_code.iter().any(|own| own.kind == backend.kind)
    });
    #[cfg(feature = "json")]
    {
        config.types.push(crate::backends::run::describe(address));
        config.backends.push(Backend::of_type(crate::backends::run::NAME));
    }
}
