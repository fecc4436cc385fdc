//! Describing a JSON sink.

use std::fmt;
use std::io::{self, Write};
use std::path::Path;
use std::time::Duration;

use spanbus::Service;
use spanbus_sink::internal::stage::{link, start};
use spanbus_sink::{Options, Sink, WhenFull};

use crate::encode::Encoder;
use crate::file::{LogFile, Rotation};
use crate::lines::Lines;

/// Describes a sink that writes one JSON object per event, each on a line.
///
/// When a write fails part of the way, the lines that did not arrive count as failed.
#[must_use = "call `build`, and pass the sink to `spanbus::attach`"]
pub struct JsonSink {
    out: Output,
    options: Options,
    service: Option<Service>,
}

enum Output {
    File(LogFile),
    Other(Box<dyn Write + Send>),
}

impl JsonSink {
    /// Appends to a file, which is created with its folders if need be. If the file ends in a torn
    /// line, the first new event starts a line of its own. If it is renamed or deleted, as by
    /// logrotate, the sink goes on in a new file at `path`.
    ///
    /// On Unix only its owner can read a new log, and one that exists keeps its [`mode`](Self::mode).
    /// Callers that outrun a regular file [wait for it](WhenFull::Wait).
    ///
    /// # Errors
    /// If the file cannot be opened, or is UTF-16.
    pub fn file(path: impl AsRef<Path>) -> io::Result<Self> {
        Ok(Self::log_file(LogFile::open(path.as_ref(), None)?))
    }

    /// Like [`file`](Self::file), but before the file would pass `max_bytes` it becomes `PATH.1`, that
    /// one `PATH.2`, and so on. `keep` older files are kept. No line is ever split between two.
    ///
    /// A line that is over the size gets a file to itself. A log that cannot be renamed goes on growing. A pipe or
    /// a device is neither followed nor rotated.
    ///
    /// # Errors
    /// If the file cannot be opened, or is UTF-16.
    pub fn rotating_file(path: impl AsRef<Path>, max_bytes: u64, keep: usize) -> io::Result<Self> {
        Ok(Self::log_file(LogFile::open(path.as_ref(), Some(Rotation { max_bytes, keep }))?))
    }

    /// Writes to standard output, or in a JavaScript host to `console.log`.
    /// On Unix, if that is redirected to a regular file, callers that outrun it wait.
    pub fn stdout() -> Self {
        let out = spanbus_sink::stdout();
        Self::new(out.when_full(), Output::Other(Box::new(out)))
    }

    /// Writes to `out`, and flushes it after each batch.
    pub fn writer(out: impl Write + Send + 'static) -> Self {
        Self::new(WhenFull::Drop, Output::Other(Box::new(out)))
    }

    fn log_file(file: LogFile) -> Self {
        Self::new(if file.is_regular() { WhenFull::Wait } else { WhenFull::Drop }, Output::File(file))
    }

    fn new(when_full: WhenFull, out: Output) -> Self {
        // A log is read as it grows, and is what remains after a crash, so it waits little.
        let delay = Duration::from_millis(if cfg!(target_family = "wasm") { 0 } else { 200 });
        Self { out, options: Options::new().batch_delay(delay).when_full(when_full), service: None }
    }

    /// Gives the log's file this Unix mode, such as `0o640` for a shipper in its group. The files after it
    /// keep that mode. It does nothing for other outputs, or on other systems.
    ///
    /// # Errors
    /// If the mode cannot be changed.
    pub fn mode(self, mode: u32) -> io::Result<Self> {
        if let Output::File(file) = &self.out {
            file.set_mode(mode)?;
        }
        Ok(self)
    }

    /// Names the program on each line, so that any part of the log says where it came from.
    pub fn service(self, service: Service) -> Self {
        Self { service: Some(service), ..self }
    }

    /// Changes how the sink queues and batches. Its batch delay starts at 200 ms.
    pub fn options(self, change: impl FnOnce(Options) -> Options) -> Self {
        Self { options: change(self.options), ..self }
    }

    /// Starts the sink.
    pub fn build(self) -> Sink {
        let link = link("json", self.options);
        let out = match self.out {
            Output::File(file) => Box::new(file),
            Output::Other(out) => out,
        };
        start(link.clone(), Lines::new(link, out, Encoder::new(self.service.as_ref())))
    }
}

impl fmt::Debug for JsonSink {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JsonSink").field("options", &self.options).finish_non_exhaustive()
    }
}
