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
/// The variable with what `OTEL_EXPORTER_OTLP_PROTOCOL` was before the command set it.
pub const EARLIER_PROTOCOL: &str = "SPANBUS_RUN_EARLIER_PROTOCOL";
/// The header with the types of backend that the program feeds itself, and the command must not.
pub const OWN_BACKENDS_HEADER: &str = "spanbus-own-backends";
/// Where the command takes lines of a log, under its address.
pub const EVENTS_PATH: &str = "/events";

const ENDPOINT: &str = "OTEL_EXPORTER_OTLP_ENDPOINT";
const PROTOCOL: &str = "OTEL_EXPORTER_OTLP_PROTOCOL";
const SENDS_BY_OTLP: bool = cfg!(all(feature = "otlp", not(feature = "json")));

/// `env` as the program's settings are to be read from it.
pub(crate) fn variables(env: Env) -> Env {
    let Some(address) = env.get(ADDRESS).filter(|_| !SENDS_BY_OTLP) else { return env };
    let points_at_run = |setting: &Setting| setting.value().starts_with(address.value());
    if !env.get(ENDPOINT).is_some_and(points_at_run) {
        return env;
    }
    let mut own = Env::default();
    for name in env.names().filter(|name| *name != ENDPOINT) {
        if let Some(setting) = env.get(if name == PROTOCOL { EARLIER_PROTOCOL } else { name }) {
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
        let own: Vec<&str> = config.backends.iter().chain(in_code).map(|backend| &*backend.kind).collect();
        config.types.push(crate::backends::run::describe(address, own.join(",")));
        config.backends.push(Backend::of_type(crate::backends::run::NAME));
    }
}
