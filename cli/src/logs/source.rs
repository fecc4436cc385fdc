//! One `LOG` argument, opened: a file or standard input, unpacked if it is gzip.
//!
//! The JSON sink's [`Reader`] does the rest, so every encoding and layout that it takes is taken here.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::{Path, PathBuf};

use flate2::read::MultiGzDecoder;
use spanbus_json::Reader;

use super::{BadLine, Entry};
use crate::Error;

pub(super) const GZIP_MAGIC: &[u8] = &[0x1f, 0x8b];

/// A log that is open, and of which nothing is read yet.
pub(super) struct Source {
    /// What messages call it.
    pub(super) name: String,
    pub(super) input: Input,
}

pub(super) enum Input {
    Stdin,
    File(File),
}

/// Opens every log before any is read, so that a mistyped path fails at once.
pub(super) fn open_all(paths: &[PathBuf]) -> Result<Vec<Source>, Error> {
    let mut seen = HashSet::new();
    for path in paths {
        if !seen.insert(path.canonicalize().unwrap_or_else(|_| path.clone())) {
            return Err(Error::new(format!("{} is given twice", path.display())));
        }
    }
    paths.iter().map(|path| Source::open(path)).collect()
}

impl Source {
    fn open(path: &Path) -> Result<Self, Error> {
        if path.as_os_str() == "-" {
            return Ok(Self { name: "standard input".into(), input: Input::Stdin });
        }
        let name = path.display().to_string();
        if path.is_dir() {
            return Err(Error::new(format!("{name} is a folder; name the logs in it")));
        }
        match File::open(path) {
            Ok(file) => Ok(Self { name, input: Input::File(file) }),
            Err(error) => Err(cannot_read(&name, &error)),
        }
    }

    /// Starts to read it. On a pipe, this waits for the first bytes.
    pub(super) fn into_log(self) -> Result<Log, Error> {
        match self.input {
            Input::Stdin => Log::new(&self.name, io::stdin()),
            Input::File(file) => Log::new(&self.name, file),
        }
    }
}

/// The entries of one log, in its own order.
pub(super) struct Log {
    name: String,
    reader: Reader<'static>,
    has_events: bool,
    first_bad: Option<BadLine>,
}

impl Log {
    pub(super) fn new(name: &str, input: impl Read + Send + 'static) -> Result<Self, Error> {
        match unpack(input).and_then(Reader::new) {
            Ok(reader) => Ok(Self { name: name.to_owned(), reader, has_events: false, first_bad: None }),
            Err(error) => Err(cannot_read(name, &error)),
        }
    }
}

impl Iterator for Log {
    type Item = Entry;

    fn next(&mut self) -> Option<Self::Item> {
        match self.reader.next() {
            Some(Ok(event)) => {
                self.has_events = true;
                Some(Entry::Event(event))
            }
            Some(Err(error)) => {
                let bad = BadLine::new(&self.name, &error);
                self.first_bad.get_or_insert_with(|| bad.clone());
                Some(Entry::Bad(bad))
            }
            None => {
                let first = self.first_bad.take().filter(|_| !self.has_events)?;
                Some(Entry::Bad(BadLine { stands_for_log: true, ..first }))
            }
        }
    }
}

/// Goes by the first bytes and not the name, since standard input has none.
fn unpack(mut input: impl Read + Send + 'static) -> io::Result<Box<dyn Read + Send>> {
    let mut head = Vec::new();
    input.by_ref().take(GZIP_MAGIC.len() as u64).read_to_end(&mut head)?;
    let is_gzip = head == GZIP_MAGIC;
    let whole = Cursor::new(head).chain(input);
    Ok(if is_gzip { Box::new(MultiGzDecoder::new(whole)) } else { Box::new(whole) })
}

pub(super) fn cannot_read(name: &str, error: &io::Error) -> Error {
    Error::new(format!("cannot read {name}: {error}"))
}
