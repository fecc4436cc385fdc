use std::fmt;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use spanbus::OwnedEvent;

use crate::encoding;

/// Reads a log one event at a time.
///
/// It takes UTF-8 or UTF-16, with or without a byte-order mark, any line ending, blank lines and
/// unknown fields. A bad line gives an error and reading goes on; an I/O error ends it.
pub struct Reader<'a> {
    /// `None` after an I/O error.
    input: Option<BufReader<Box<dyn Read + Send + 'a>>>,
    line: Vec<u8>,
    number: u64,
    after_return: bool,
    max_line_bytes: usize,
}

/// A line that could not be read as an event.
#[derive(Debug)]
pub struct ReadError {
    line: u64,
    cause: Cause,
}

#[derive(Debug)]
enum Cause {
    Io(io::Error),
    Invalid(String),
}

impl Reader<'static> {
    /// Reads the file at `path`.
    ///
    /// # Errors
    /// If it cannot be opened, or is in an encoding that is not supported.
    pub fn open(path: impl AsRef<Path>) -> io::Result<Self> {
        File::open(&path).and_then(Self::new).map_err(|error| crate::at(path.as_ref(), &error))
    }
}

impl<'a> Reader<'a> {
    /// Reads from `input`, which needs no buffer of its own.
    ///
    /// # Errors
    /// If its first bytes cannot be read, or show an encoding that is not supported.
    pub fn new(input: impl Read + Send + 'a) -> io::Result<Self> {
        let input = Some(BufReader::with_capacity(64 << 10, encoding::decode(input)?));
        Ok(Self { input, line: Vec::new(), number: 0, after_return: false, max_line_bytes: 64 << 20 })
    }

    /// A line of more bytes than this is reported and passed over. Default 64 MiB.
    #[must_use]
    pub fn max_line_bytes(self, max_line_bytes: usize) -> Self {
        Self { max_line_bytes, ..self }
    }

    /// Fills `self.line` up to the limit, and returns the line's full length, or `None` at the end.
    fn read_line(&mut self) -> io::Result<Option<usize>> {
        let Some(input) = &mut self.input else { return Ok(None) };
        self.line.clear();
        let mut length = 0;
        loop {
            let bytes = match input.fill_buf() {
                Ok([]) => return Ok(Some(length).filter(|length| *length > 0)),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                bytes => bytes?,
            };
            if std::mem::take(&mut self.after_return) && bytes[0] == b'\n' {
                input.consume(1);
                continue;
            }
            let end = bytes.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
            let piece = &bytes[..end.unwrap_or(bytes.len())];
            length += piece.len();
            if length <= self.max_line_bytes {
                self.line.extend_from_slice(piece);
            }
            self.after_return = end.is_some_and(|end| bytes[end] == b'\r');
            let used = piece.len() + usize::from(end.is_some());
            input.consume(used);
            if end.is_some() {
                return Ok(Some(length));
            }
        }
    }

    /// The event on the line just read, unless it is blank.
    fn parse(&self, length: usize) -> Result<Option<OwnedEvent>, String> {
        if length > self.max_line_bytes {
            return Err(format!("it has {length} bytes, over the limit of {}", self.max_line_bytes));
        }
        let text = match str::from_utf8(&self.line) {
            Ok(text) => text,
            Err(error) if error.error_len().is_none() => return Err(TORN.into()),
            Err(error) => {
                return Err(format!("byte {} is not UTF-8; save the log as UTF-8", error.valid_up_to() + 1));
            }
        };
        // Joined files have marks in the middle, and a crash can leave zeros.
        let text = text.trim_matches(|letter: char| {
            letter.is_whitespace() || matches!(letter, '\u{feff}' | '\0' | '\u{1a}')
        });
        if text.is_empty() {
            return Ok(None);
        }
        serde_json::from_str(text).map(Some).map_err(|error| match error.classify() {
            serde_json::error::Category::Eof => TORN.into(),
            _ => error.to_string().replace(" at line 1 column ", " at column "),
        })
    }
}

const TORN: &str = "it is torn: the JSON stops before its end";

impl Iterator for Reader<'_> {
    type Item = Result<OwnedEvent, ReadError>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            self.number += 1;
            let cause = match self.read_line().transpose()?.map(|length| self.parse(length)) {
                Ok(Ok(None)) => continue,
                Ok(Ok(Some(event))) => return Some(Ok(event)),
                Ok(Err(fault)) => Cause::Invalid(fault),
                Err(error) => {
                    self.input = None;
                    Cause::Io(error)
                }
            };
            return Some(Err(ReadError { line: self.number, cause }));
        }
    }
}

impl ReadError {
    /// The line's number, from 1.
    pub fn line(&self) -> u64 {
        self.line
    }

    /// The I/O error, if it was one that ended the reading.
    pub fn io_error(&self) -> Option<&io::Error> {
        if let Cause::Io(error) = &self.cause { Some(error) } else { None }
    }
}

impl fmt::Display for ReadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.cause {
            Cause::Io(error) => write!(f, "line {}: {error}", self.line),
            Cause::Invalid(fault) => write!(f, "line {}: {fault}", self.line),
        }
    }
}

impl std::error::Error for ReadError {}

impl fmt::Debug for Reader<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader").field("line", &self.number).finish_non_exhaustive()
    }
}
