//! The `json` backend.

use spanbus_json::JsonSink;
use spanbus_sink::Sink;

use super::queue::Queue;
use crate::config::size;
use crate::{Backend, ConfigError};

const DEFAULT_KEEP: usize = 5;

/// A `dry` one opens no file.
pub(super) fn build(backend: &Backend, queue: Queue, dry: bool) -> Result<Sink, ConfigError> {
    let path = backend.get("path").filter(|path| path.value() != "-");
    let max_bytes = backend.get("rotate.max_bytes").map(size).transpose()?;
    if let (None, Some(setting)) = (path, backend.get("rotate.max_bytes")) {
        return Err(setting.error("only a file can be rotated, and this log goes to standard output"));
    }
    let mut keep = DEFAULT_KEEP;
    if let Some(setting) = backend.get("rotate.keep") {
        keep = setting.count(0)?;
        if max_bytes.is_none() {
            return Err(setting.error("it needs `rotate.max_bytes`"));
        }
    }
    let sink = match path {
        Some(path) if !dry => {
            let opened = match max_bytes {
                Some(max_bytes) => JsonSink::rotating_file(path.value(), max_bytes, keep),
                None => JsonSink::file(path.value()),
            };
            opened.map_err(|error| path.error(format_args!("cannot append to {error}")))?
        }
        _ => JsonSink::stdout(),
    };
    Ok(sink.options(|options| queue.apply(options)).build())
}
