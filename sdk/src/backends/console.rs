//! The `console` backend.

#[cfg(not(feature = "console"))]
use super::lacks_feature as build;
use super::{Backend, BackendType};

const NAME: &str = "console";

impl Backend {
    /// Prints each trace as a tree, on standard error.
    pub fn console() -> Self {
        Self::of_type(NAME)
    }
}

pub(super) fn describe() -> BackendType {
    BackendType::new(NAME, build).keys(["stream", "color"])
}

#[cfg(feature = "console")]
fn build(config: &super::BackendConfig<'_>) -> Result<spanbus_sink::Sink, crate::ConfigError> {
    use spanbus_console::ConsoleSink;

    let is_stdout = match config.get("stream") {
        Some(stream) => stream.one_of(&[("stdout", true), ("stderr", false)])?,
        None => false,
    };
    let mut sink = if is_stdout { ConsoleSink::stdout() } else { ConsoleSink::stderr() };
    if let Some(color) = config.get("color") {
        sink = sink.color(color.flag()?);
    }
    Ok(sink.options(|options| config.options(options)).build())
}
