//! A temporary file, for what would not fit in memory.
//!
//! The logs themselves cannot serve: a pipe or a gzip file cannot be read at a place, and a log can be rotated away or
//! overwritten while its traces are on the screen. The file has no name, and goes when the process does.

use std::cell::RefCell;
use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, SeekFrom, Write};

use crate::Error;

const BUFFER_BYTES: usize = 256 << 10;

pub(super) struct Scratch {
    file: RefCell<BufWriter<File>>,
    length: u64,
}

/// Where some bytes are in a [`Scratch`].
#[derive(Clone, Copy)]
pub(super) struct Extent {
    offset: u64,
    pub(super) length: usize,
}

impl Scratch {
    pub(super) fn new() -> Result<Self, Error> {
        let file = tempfile::tempfile().map_err(failed)?;
        Ok(Self { file: RefCell::new(BufWriter::with_capacity(BUFFER_BYTES, file)), length: 0 })
    }

    pub(super) fn append(&mut self, bytes: &[u8]) -> Result<Extent, Error> {
        self.file.get_mut().write_all(bytes).map_err(failed)?;
        let extent = Extent { offset: self.length, length: bytes.len() };
        self.length += bytes.len() as u64;
        Ok(extent)
    }

    pub(super) fn text(&self, extent: Extent) -> Result<String, Error> {
        self.read_from(extent.offset, |file| io::read_to_string(file.take(extent.length as u64)))
    }

    /// Gives `read` all that was appended.
    pub(super) fn scan(&self, read: impl FnOnce(BufReader<&File>) -> io::Result<()>) -> Result<(), Error> {
        self.read_from(0, |file| read(BufReader::with_capacity(BUFFER_BYTES, file)))
    }

    fn read_from<T>(&self, offset: u64, read: impl FnOnce(&File) -> io::Result<T>) -> Result<T, Error> {
        let mut file = self.file.borrow_mut();
        file.seek(SeekFrom::Start(offset)).map_err(failed)?;
        let result = read(file.get_ref());
        file.seek(SeekFrom::End(0)).and(result).map_err(failed)
    }
}

fn failed(error: io::Error) -> Error {
    let folder = std::env::temp_dir();
    Error::new(format!(
        "cannot keep the events in {}: {error}; set TMPDIR to a folder with room",
        folder.display()
    ))
}
