use std::fmt;
use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::time::Duration;

use spanbus::OwnedEvent;
use spanbus_sink::{Batch, ExportError, Exporter, Options, Sink};

use crate::encoding;

/// Describes a sink that writes one JSON object per event, each on a line.
#[must_use = "call `build`, and pass the sink to `spanbus::attach`"]
pub struct JsonSink {
    lines: Lines,
    options: Options,
}

impl JsonSink {
    /// Appends to a file, which is created with its folders if need be. If the file ends in a torn
    /// line, the first new event starts a line of its own.
    ///
    /// # Errors
    /// If the file cannot be opened, or is UTF-16.
    pub fn file(path: impl AsRef<Path>) -> io::Result<Self> {
        let path = path.as_ref();
        let (file, torn) = open(path).map_err(|error| crate::at(path, &error))?;
        let mut sink = Self::writer(file);
        sink.lines.torn = torn;
        Ok(sink)
    }

    /// Writes to standard output, or in a JavaScript host to `console.log`.
    pub fn stdout() -> Self {
        Self::writer(spanbus_sink::stdout())
    }

    /// Writes to `out`, and flushes it after each batch.
    pub fn writer(out: impl Write + Send + 'static) -> Self {
        // A log is read as it grows, and is what remains after a crash, so it waits little.
        let delay = Duration::from_millis(if cfg!(target_family = "wasm") { 0 } else { 200 });
        Self {
            lines: Lines { out: Box::new(out), buffer: Vec::new(), torn: false },
            options: Options::new().batch_delay(delay),
        }
    }

    /// Changes how the sink queues and batches. Its batch delay starts at 200 ms.
    pub fn options(self, change: impl FnOnce(Options) -> Options) -> Self {
        Self { options: change(self.options), ..self }
    }

    /// Starts the sink.
    pub fn build(self) -> Sink {
        Sink::new("json", self.lines, self.options)
    }
}

/// Opens the file to append to, and says whether its last line is torn.
fn open(path: &Path) -> io::Result<(File, bool)> {
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    let file = File::options().create(true).append(true).open(path)?;
    let metadata = file.metadata()?;
    if !metadata.is_file() || metadata.len() == 0 {
        return Ok((file, false));
    }
    // A file that cannot be read may be torn, and a blank line does no harm.
    let Ok(mut existing) = File::open(path) else { return Ok((file, true)) };
    if encoding::utf16_mark(&encoding::head(&mut existing)?).is_some() {
        let cause =
            "the log is UTF-16, and appending UTF-8 would spoil it; save it as UTF-8 or use another file";
        return Err(io::Error::new(io::ErrorKind::InvalidData, cause));
    }
    let mut last = [0];
    existing.seek(SeekFrom::End(-1))?;
    existing.read_exact(&mut last)?;
    Ok((file, last != *b"\n"))
}

struct Lines {
    out: Box<dyn Write + Send>,
    buffer: Vec<u8>,
    /// Whether the output ends in the middle of a line.
    torn: bool,
}

impl Lines {
    /// Writes the buffer, and on an error says how far it got.
    fn write_buffer(&mut self) -> Result<(), (usize, io::Error)> {
        let mut written = 0;
        while written < self.buffer.len() {
            match self.out.write(&self.buffer[written..]) {
                Ok(0) => return Err((written, io::ErrorKind::WriteZero.into())),
                Ok(more) => {
                    written += more;
                    self.torn = self.buffer[written - 1] != b'\n';
                }
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err((written, error)),
            }
        }
        Ok(())
    }
}

impl Exporter for Lines {
    type Item = OwnedEvent;

    fn export(&mut self, batch: &mut Batch<'_, OwnedEvent>) -> Result<(), ExportError> {
        let first = usize::from(self.torn);
        self.buffer.clear();
        self.buffer.resize(first, b'\n');
        for event in batch.items() {
            serde_json::to_writer(&mut self.buffer, event)?;
            self.buffer.push(b'\n');
        }
        if let Err((written, error)) = self.write_buffer() {
            // A line that lacks only its line feed reads whole, so it counts as delivered.
            let lost = self.buffer.iter().skip(first.max(written + 1)).filter(|byte| **byte == b'\n');
            batch.fail(lost.count() as u64, error);
        }
        Ok(self.out.flush()?)
    }
}

impl fmt::Debug for JsonSink {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JsonSink").field("options", &self.options).finish_non_exhaustive()
    }
}
