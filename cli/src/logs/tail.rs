//! One log file, read as it grows and across rotations.
//!
//! A [`Tail`] is a file whose reads wait at its end, so a line that is half written is not taken for a
//! torn one. It ends only once another file has taken its path or it was cut short or overwritten. [`follow`] then goes
//! on with the file that came after it.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};
use std::sync::mpsc::SyncSender;
use std::thread;
use std::time::{Duration, Instant};

use same_file::Handle;

use super::follow::hand_over;
use super::source::{Log, cannot_read};
use super::{Followed, Message};
use crate::Error;

const POLL_INTERVAL: Duration = Duration::from_millis(50);
/// An editor may save a log without its last line break. After this long, none is expected.
const LINE_BREAK_WAIT: Duration = Duration::from_secs(1);
/// A half-written line in a file that has not changed for this long was torn by a crash.
const TORN_AGE: Duration = Duration::from_secs(30);
/// Enough to hold an id or a time, which a new log would not have in the same place.
const COMPARED_BYTES: usize = 4096;
/// A rotation frees one number at a time, and a search may meet several rotations.
const MAX_FREE_NUMBERS: usize = 8;

/// Whether a sink could append to the file, which it cannot if that is gzip or UTF-16.
pub(super) fn can_grow(path: &Path) -> bool {
    File::open(path).is_ok_and(spanbus_json::can_append_to)
}

/// Sends the entries of `file`, and of each file that follows it at `path`, until no one receives them.
pub(super) fn follow(
    name: &str,
    path: &Path,
    mut file: File,
    sender: &SyncSender<Message>,
) -> Result<(), Error> {
    loop {
        // `file` stays open, so that a new one cannot be given its identity.
        let tail = Tail::new(&file, path, sender).map_err(|error| cannot_read(name, &error))?;
        for entry in Log::new(name, tail)? {
            if !hand_over(sender, entry) {
                return Ok(());
            }
        }
        file = open_next(path, &file).map_err(|error| cannot_read(name, &error))?;
    }
}

/// The sink renames `log` to `log.1`, that to `log.2`, and so on. It may have done so more than once
/// while `finished` was read, and then the next file is not the one at `path`.
///
/// It may also be renaming them now. Files only move to higher numbers, so a search upwards passes none, if it looks
/// past the numbers that are free for a moment and holds each file open, whose name may change.
fn open_next(path: &Path, finished: &File) -> io::Result<File> {
    let finished = Handle::from_file(finished.try_clone()?)?;
    let mut newer = Handle::from_path(path);
    let mut free_numbers = 0;
    for number in 1.. {
        let mut older = path.as_os_str().to_owned();
        older.push(format!(".{number}"));
        match Handle::from_path(&older) {
            Ok(file) if file == finished => return newer?.as_file().try_clone(),
            Ok(file) => (newer, free_numbers) = (Ok(file), 0),
            Err(_) if free_numbers == MAX_FREE_NUMBERS => break,
            Err(_) => free_numbers += 1,
        }
    }
    File::open(path)
}

struct Tail {
    file: File,
    identity: Handle,
    path: PathBuf,
    sender: SyncSender<Message>,
    /// The bytes just before the place that reading has reached.
    last_read: Vec<u8>,
    has_added_line_break: bool,
    is_overwritten: bool,
}

impl Tail {
    fn new(file: &File, path: &Path, sender: &SyncSender<Message>) -> io::Result<Self> {
        Ok(Self {
            file: file.try_clone()?,
            identity: Handle::from_file(file.try_clone()?)?,
            path: path.to_owned(),
            sender: sender.clone(),
            last_read: Vec::new(),
            has_added_line_break: false,
            is_overwritten: false,
        })
    }

    fn was_replaced(&self) -> bool {
        Handle::from_path(&self.path).is_ok_and(|named| named != self.identity)
    }

    /// Whether what was last read is gone. The file's length cannot tell, since it may have grown again.
    fn was_overwritten(&mut self) -> io::Result<bool> {
        self.file.seek_relative(-(self.last_read.len() as i64))?;
        let mut there_now = Vec::new();
        (&self.file).take(self.last_read.len() as u64).read_to_end(&mut there_now)?;
        Ok(there_now != self.last_read)
    }

    /// Whether the file ends in a line that has no line break, and will get none.
    fn is_last_line_over(&self, waited: Duration) -> bool {
        match self.last_read.last().filter(|_| !self.has_added_line_break) {
            None | Some(b'\n') => false,
            Some(b'}') if waited >= LINE_BREAK_WAIT => true,
            Some(_) => {
                let modified = self.file.metadata().and_then(|file| file.modified());
                modified.is_ok_and(|time| time.elapsed().is_ok_and(|age| age >= TORN_AGE))
            }
        }
    }
}

impl Read for Tail {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let started = Instant::now();
        while !buffer.is_empty() {
            self.is_overwritten = self.is_overwritten || self.was_overwritten()?;
            if self.is_overwritten {
                return Ok(0);
            }
            // Asked first, so that what was written just before a rotation is still read.
            let was_replaced = self.was_replaced();
            let count = self.file.read(buffer)?;
            if count > 0 || was_replaced {
                self.last_read.extend(&buffer[count.saturating_sub(COMPARED_BYTES)..count]);
                self.last_read.drain(..self.last_read.len().saturating_sub(COMPARED_BYTES));
                self.has_added_line_break = false;
                return Ok(count);
            }
            if self.is_last_line_over(started.elapsed()) {
                self.has_added_line_break = true;
                buffer[0] = b'\n';
                return Ok(1);
            }
            if self.sender.send(Ok(Followed::CaughtUp)).is_err() {
                return Err(io::ErrorKind::BrokenPipe.into());
            }
            thread::sleep(POLL_INTERVAL);
        }
        Ok(0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_next_file_is_found_at_every_step_of_a_rotation() {
        let folder = tempfile::tempdir().unwrap();
        let path = |name: &str| folder.path().join(name);
        for name in ["log", "log.1", "log.2", "log.3"] {
            std::fs::write(path(name), name).unwrap();
        }
        let finished = File::open(path("log.3")).unwrap();
        for (from, to) in [("log.3", "log.4"), ("log.2", "log.3"), ("log.1", "log.2"), ("log", "log.1")] {
            std::fs::rename(path(from), path(to)).unwrap();
            let next = open_next(&path("log"), &finished).unwrap();
            assert_eq!(io::read_to_string(next).unwrap(), "log.2", "after {from} became {to}");
        }
    }
}
