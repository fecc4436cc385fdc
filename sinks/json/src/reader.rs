//! Reading a log: each of its [`Pieces`] as an event, or as an error that says where and why it is none.

use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use spanbus::OwnedEvent;
use spanbus_sink::internal::text::decoded;

use crate::parser::Parser;
use crate::pieces::{Piece, Pieces};

/// Reads a log one event at a time.
///
/// It takes UTF-8, UTF-16 with a byte-order mark, any line ending, blank lines and
/// unknown fields, and also a log that was saved as one array or with indentation. Text before a line's JSON object,
/// such as a container's name, is passed over. A bad line gives an error and reading goes on; an I/O error ends it.
pub struct Reader<'a> {
    /// `None` after an I/O error.
    pieces: Option<Pieces<'a>>,
    piece: Piece,
    parser: Parser,
    /// A whole event that was on one line with a torn one, and is given after that one's error.
    after_tear: Option<OwnedEvent>,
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
    /// With how the line begins.
    OtherOutput {
        fault: String,
        start: String,
    },
}

impl Reader<'static> {
    /// Reads the file at `path`.
    ///
    /// # Errors
    /// If it cannot be opened.
    pub fn open(path: impl AsRef<Path>) -> io::Result<Self> {
        File::open(&path).and_then(Self::new).map_err(|error| crate::at(path.as_ref(), &error))
    }
}

impl<'a> Reader<'a> {
    /// Reads from `input`, which needs no buffer of its own.
    ///
    /// # Errors
    /// If its first bytes cannot be read.
    pub fn new(input: impl Read + Send + 'a) -> io::Result<Self> {
        let pieces = Some(Pieces::new(Box::new(decoded(input)))?);
        Ok(Self {
            pieces,
            piece: Piece::default(),
            parser: Parser::new(),
            after_tear: None,
            max_line_bytes: 64 << 20,
        })
    }

    /// A line of more bytes than this is reported and passed over. Default 64 MiB.
    #[must_use]
    pub fn max_line_bytes(self, max_line_bytes: usize) -> Self {
        Self { max_line_bytes, ..self }
    }
}

/// The piece without the blank space around it.
fn text_of(piece: &Piece, max_line_bytes: usize) -> Result<&str, Cause> {
    let length = piece.length;
    if length > max_line_bytes {
        return Err(Cause::Invalid(format!("it has {length} bytes, over the limit of {}", max_line_bytes)));
    }
    let text = match str::from_utf8(&piece.bytes) {
        Ok(text) => text,
        Err(error) if error.error_len().is_none() => return Err(Cause::Invalid(TORN.into())),
        Err(error) => {
            let fault = format!("byte {} is not UTF-8; save the log as UTF-8", error.valid_up_to() + 1);
            return Err(cause_of(&String::from_utf8_lossy(&piece.bytes), fault));
        }
    };
    // Joined files have marks in the middle, and a crash can leave zeros.
    let is_blank = |letter: char| letter.is_whitespace() || matches!(letter, '\u{feff}' | '\0' | '\u{1a}');
    match text.trim_matches(is_blank) {
        text if text.starts_with("{\0") => {
            Err(Cause::Invalid("it has zero bytes between its letters; save the log as UTF-8".into()))
        }
        text => Ok(text),
    }
}

const TORN: &str = "it is torn: the JSON stops before its end";
const MAX_QUOTED_LETTERS: usize = 60;

fn parse(parser: &mut Parser, line: &str) -> Result<OwnedEvent, Cause> {
    if line.starts_with("[{") && line.contains("\"traceId\"") {
        return Err(Cause::Invalid("it is an array, in a log that has one event to a line".into()));
    }
    let text = if line.starts_with('{') { line } else { &line[line.find("{\"").unwrap_or(0)..] };
    parser.parse(text).map_err(|error| {
        if error.is_eof() && (text == "{" || text.starts_with("{\"")) {
            return Cause::Invalid(TORN.into());
        }
        let fault = if error.is_data() && !text.starts_with('{') {
            "an event is a JSON object".into()
        } else {
            error.to_string().replace(" at line 1 column ", " at column ")
        };
        cause_of(line, fault)
    })
}

/// Joining two logs puts the second's first event right after the first's torn end.
fn event_after_tear(line: &str) -> Option<OwnedEvent> {
    let start = line[..line.rfind(r#","traceId":""#)?].rfind(r#"{"type":""#)?;
    serde_json::from_str(&line[start..]).ok()
}

fn cause_of(line: &str, fault: String) -> Cause {
    if looks_like_event(line) {
        return Cause::Invalid(fault);
    }
    Cause::OtherOutput { fault, start: line.chars().take(MAX_QUOTED_LETTERS).collect() }
}

/// A program's own JSON lines may have some of an event's keys.
fn looks_like_event(line: &str) -> bool {
    let keys = ["\"type\"", "\"name\"", "\"traceId\"", "\"spanId\"", "\"timestamp\""];
    keys.into_iter().filter(|key| line.contains(key)).count() >= 4
        && ["\"start\"", "\"end\"", "\"event\"", "\"outcome\""].into_iter().any(|word| line.contains(word))
}

impl Iterator for Reader<'_> {
    type Item = Result<OwnedEvent, ReadError>;

    fn next(&mut self) -> Option<Self::Item> {
        if let Some(event) = self.after_tear.take() {
            return Some(Ok(event));
        }
        let cause = loop {
            match self.pieces.as_mut()?.read(&mut self.piece, self.max_line_bytes) {
                Ok(false) => return None,
                Ok(true) => match text_of(&self.piece, self.max_line_bytes) {
                    Ok("") => {}
                    Ok(text) => match parse(&mut self.parser, text) {
                        Ok(event) => return Some(Ok(event)),
                        Err(cause) => {
                            self.after_tear = event_after_tear(text);
                            break if self.after_tear.is_some() {
                                Cause::Invalid(TORN.into())
                            } else {
                                cause
                            };
                        }
                    },
                    Err(cause) => break cause,
                },
                Err(error) => {
                    self.pieces = None;
                    break Cause::Io(error);
                }
            }
        };
        Some(Err(ReadError { line: self.piece.line, cause }))
    }
}

impl ReadError {
    /// The line's number, from 1.
    pub fn line(&self) -> u64 {
        self.line
    }

    /// How the line begins, if it is not a damaged event but something else, such as the program's own output.
    pub fn other_output(&self) -> Option<&str> {
        if let Cause::OtherOutput { start, .. } = &self.cause { Some(start) } else { None }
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
            Cause::Invalid(fault) | Cause::OtherOutput { fault, .. } => {
                write!(f, "line {}: {fault}", self.line)
            }
        }
    }
}

impl std::error::Error for ReadError {}

impl fmt::Debug for Reader<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader").field("line", &self.piece.line).finish_non_exhaustive()
    }
}
