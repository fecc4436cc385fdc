//! The `console` backend.

use spanbus_console::ConsoleSink;
use spanbus_sink::Sink;

use super::queue::Queue;
use crate::{Backend, ConfigError};

pub(super) fn build(backend: &Backend, queue: Queue) -> Result<Sink, ConfigError> {
    let is_stdout = match backend.get("stream") {
        Some(stream) => stream.one_of(&[("stdout", true), ("stderr", false)])?,
        None => true,
    };
    let mut sink = if is_stdout { ConsoleSink::stdout() } else { ConsoleSink::stderr() };
    if let Some(color) = backend.get("color") {
        sink = sink.color(color.flag()?);
    }
    Ok(sink.options(|options| queue.apply(options)).build())
}
