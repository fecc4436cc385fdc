//! The settings in effect, each with its value and where it came from.

use spanbus_sdk::internal::{KeyedSetting, Setup};
use spanbus_sink::settings::{Env, Setting};

use crate::backends::{self, mask};
use crate::table::{Align, Table};
use crate::terminal::escape;

/// Besides OpenTelemetry's, the variables that change where requests go or whom they trust.
const NETWORK_VARIABLES: [&str; 6] =
    ["ALL_PROXY", "HTTP_PROXY", "HTTPS_PROXY", "NO_PROXY", "SSL_CERT_DIR", "SSL_CERT_FILE"];

pub(super) fn describe(setup: &Setup) -> String {
    let mut text = String::new();
    if let Some(searched) = setup.missing_file() {
        text += &format!("No config file: {searched}.\n\n");
    }
    text += &section("Settings (any other has its default)", &setup.settings());

    let configured = setup.backends();
    for (label, backend) in backends::labels(&configured).iter().zip(&configured) {
        text += &section(&format!("Backend {label} (from {})", origin(&backend.origin)), &backend.settings);
    }
    let others = other_variables(setup);
    if !others.is_empty() {
        text += &section("Other variables that are set", &others);
    }
    text
}

/// The variables that are under no key: a sink reads them itself, or they lose to another, or their
/// backend is not in use.
pub(super) fn other_variables(setup: &Setup) -> Vec<KeyedSetting> {
    let mut shown = setup.settings();
    shown.extend(setup.backends().into_iter().flat_map(|backend| backend.settings));

    let env = Env::process();
    let mut others = Vec::new();
    for name in env.names() {
        let is_relevant = name.starts_with("OTEL_")
            || Setup::is_backend_variable(name)
            || NETWORK_VARIABLES.contains(&&*name.to_ascii_uppercase());
        let is_shown = shown.iter().any(|keyed| env.get(name) == Some(&keyed.setting));
        if let Some(setting) = env.get(name).filter(|_| is_relevant && !is_shown) {
            others.push(KeyedSetting { key: name.to_owned(), setting: setting.clone() });
        }
    }
    others
}

fn section(heading: &str, settings: &[KeyedSetting]) -> String {
    let mut table = Table::new(Align::Left);
    for KeyedSetting { key, setting } in settings {
        let origin = origin(setting);
        table.add([
            format!("  {}", escape(&mask::key(key))),
            escape(&mask::value(key, setting.value())),
            if origin == *key { String::new() } else { escape(&origin) },
        ]);
    }
    format!("{}\n{table}\n", escape(heading))
}

/// A variable's name, or a file and line.
fn origin(setting: &Setting) -> String {
    match setting.origin() {
        "environment variable" => setting.name().to_owned(),
        place => place.to_owned(),
    }
}
