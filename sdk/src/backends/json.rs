//! The `json` backend.

use std::path::Path;

#[cfg(not(feature = "json"))]
use super::lacks_feature as build;
use super::{Backend, BackendType};

const NAME: &str = "json";

impl Backend {
    /// Appends JSON lines to a file.
    pub fn json(path: impl AsRef<Path>) -> Self {
        Self::of_type(NAME).set("path", path.as_ref().display())
    }
}

pub(super) fn describe() -> BackendType {
    BackendType::new(NAME, build)
        .key_with_variable("path", "SPANBUS_JSON_PATH")
        .key_with_variable("mode", "SPANBUS_JSON_MODE")
        .keys(["rotate.max_bytes", "rotate.keep"])
        .added_by("SPANBUS_JSON_PATH")
}

#[cfg(feature = "json")]
fn build(config: &super::BackendConfig<'_>) -> Result<spanbus_sink::Sink, crate::ConfigError> {
    use spanbus_json::JsonSink;

    const DEFAULT_KEEP: usize = 5;

    let path = config.get("path").filter(|path| path.value() != "-");
    let max_bytes = config.get("rotate.max_bytes").map(crate::config::size).transpose()?;
    if let (None, Some(setting)) = (path, config.get("rotate.max_bytes")) {
        return Err(setting.error("only a file can be rotated, and this log goes to standard output"));
    }
    let mut keep = DEFAULT_KEEP;
    if let Some(setting) = config.get("rotate.keep") {
        keep = setting.count(0)?;
        if max_bytes.is_none() {
            return Err(setting.error("it needs `rotate.max_bytes`"));
        }
    }
    let mode = config.get("mode").map(mode).transpose()?;
    let sink = match path {
        Some(path) if !config.is_dry_run() => {
            let opened = match max_bytes {
                Some(max_bytes) => JsonSink::rotating_file(path.value(), max_bytes, keep),
                None => JsonSink::file(path.value()),
            };
            let sink = opened.map_err(|error| path.error(format_args!("cannot append to {error}")))?;
            match mode {
                Some(mode) => sink
                    .mode(mode)
                    .map_err(|error| path.error(format_args!("cannot set the mode of {error}")))?,
                None => sink,
            }
        }
        _ => JsonSink::stdout(),
    };
    Ok(with_service(sink, config).options(|options| config.options(options)).build())
}

#[cfg(feature = "json")]
pub(super) fn with_service(
    sink: spanbus_json::JsonSink,
    config: &super::BackendConfig<'_>,
) -> spanbus_json::JsonSink {
    match config.all.config.service() {
        Some(service) => sink.service(service),
        None => sink,
    }
}

#[cfg(feature = "json")]
fn mode(setting: &crate::Setting) -> Result<u32, crate::ConfigError> {
    setting.read("a mode in octal that lets the owner write, such as 0640", |text| {
        let mode = u32::from_str_radix(text.strip_prefix("0o").unwrap_or(text), 8).ok()?;
        (mode <= 0o777 && mode & 0o200 != 0).then_some(mode)
    })
}
