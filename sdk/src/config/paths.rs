//! Paths as people type them, where no shell has read them first.

use std::path::{Path, PathBuf, is_separator};

use spanbus_sink::settings::{Env, Setting};

use super::Config;
use super::schema::SPOOL_DIR;
use crate::ConfigError;

/// The backends' keys that name a file.
const KEYS: [&str; 4] = ["path", "certificate", "client_certificate", "client_key"];
/// The variables that do.
const JSON_PATH: &str = "SPANBUS_JSON_PATH";
const OTLP_ENDINGS: [&str; 2] = ["_CERTIFICATE", "_CLIENT_KEY"];

pub(super) fn home(env: &Env) -> Option<PathBuf> {
    Some(env.get("HOME").or_else(|| env.get("USERPROFILE"))?.value().into())
}

/// `path` with the home folder for a `~` at its start. A variable that nothing has replaced is an error,
/// since it would make a folder of its own name.
pub(super) fn expand(path: &Setting, env: &Env) -> Result<Setting, ConfigError> {
    if let Some(name) = variable_in(path.value()) {
        return Err(path.error(format_args!(
            "this path has the variable {name} in it, unread; in a config file write `${{{name}}}`, \
             and elsewhere its value. `~` is the home folder everywhere"
        )));
    }
    let Some(rest) = path.value().strip_prefix('~') else { return Ok(path.clone()) };
    if !rest.is_empty() && !rest.starts_with(is_separator) {
        return Err(path.error(
            "`~` can stand only for your own home folder; for a name that begins with it, write `./~`",
        ));
    }
    let home = home(env).or_else(std::env::home_dir);
    let home = home.ok_or_else(|| path.error("`~` stands for the home folder, but HOME is not set"))?;
    Ok(path.with_value(home.join(Path::new(rest.trim_start_matches(is_separator))).display()))
}

/// The first `$NAME`, `${NAME}` or `%NAME%`. A real name may have these signs too, so only capitals count.
fn variable_in(path: &str) -> Option<&str> {
    for (at, sign) in path.match_indices(['$', '%']) {
        let after = path[at + 1..].trim_start_matches('{');
        let rest = after.trim_start_matches(|letter: char| letter.is_ascii_uppercase() || letter == '_');
        let name = &after[..after.len() - rest.len()];
        let is_whole =
            if sign == "%" { rest.starts_with('%') } else { !rest.starts_with(char::is_lowercase) };
        if name.len() > 2 && is_whole {
            return Some(name);
        }
    }
    None
}

impl Config {
    /// Expands every path that the layers have set.
    pub(crate) fn expand_paths(&mut self) -> Result<(), ConfigError> {
        let env = self.env.clone();
        if let Some(folder) = self.values.get_mut(SPOOL_DIR.path) {
            folder.setting = expand(&folder.setting, &env)?;
        }
        for backend in &mut self.backends {
            for value in backend.values.iter_mut().filter(|value| KEYS.contains(&value.name.as_str())) {
                value.setting = expand(&value.setting, &env)?;
            }
        }
        for name in env.names() {
            let is_otlp =
                name.starts_with("OTEL_EXPORTER_OTLP_") && OTLP_ENDINGS.iter().any(|end| name.ends_with(end));
            if let Some(path) = env.get(name).filter(|_| is_otlp || name == JSON_PATH) {
                self.env.set(name, expand(path, &env)?);
            }
        }
        Ok(())
    }
}
