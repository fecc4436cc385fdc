//! A log file that keeps its path: it follows a rename or a deletion, and can rotate by size.
//!
//! A new log is for its owner alone. Each file that takes the place of another gets the same [`access`].

use std::fs::{self, File, Metadata};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use crate::{access, at};

#[derive(Clone, Copy)]
pub(crate) struct Rotation {
    pub(crate) max_bytes: u64,
    /// How many older files to keep.
    pub(crate) keep: usize,
}

/// It is given whole lines, and looks at the path before each write.
pub(crate) struct LogFile {
    /// Absolute, so that a change of directory does not move the log.
    path: PathBuf,
    file: File,
    /// Whether the file ended in the middle of a line when it was opened.
    is_torn: bool,
    rotation: Option<Rotation>,
}

impl LogFile {
    pub(crate) fn open(path: &Path, rotation: Option<Rotation>) -> io::Result<Self> {
        let opened = std::path::absolute(path).and_then(|path| {
            let (file, is_torn) = open_to_append(&path)?;
            Ok(Self { path, file, is_torn, rotation })
        });
        opened.map_err(|error| at(path, &error))
    }

    pub(crate) fn is_regular(&self) -> bool {
        self.file.metadata().is_ok_and(|about| about.is_file())
    }

    pub(crate) fn set_mode(&self, mode: u32) -> io::Result<()> {
        if !self.is_regular() {
            return Ok(());
        }
        access::set_mode(&self.file, mode).map_err(|error| at(&self.path, &error))
    }

    fn reopen(&mut self) -> io::Result<()> {
        // A file that logrotate has put there has the mode that its operator chose.
        let is_new = !self.path.exists();
        let earlier = self.file.metadata()?;
        (self.file, self.is_torn) = open_to_append(&self.path).map_err(|error| at(&self.path, &error))?;
        if is_new {
            access::inherit(&self.file, &earlier);
        }
        Ok(())
    }

    /// Opens the path again if it no longer leads to our file. If that fails, a file that was only
    /// renamed is still the better place for events than none.
    fn follow(&mut self, ours: &Metadata) -> io::Result<()> {
        if fs::metadata(&self.path).is_ok_and(|named| is_same_file(&named, ours)) {
            return Ok(());
        }
        match self.reopen() {
            Err(error) if is_deleted(ours) => Err(error),
            _ => Ok(()),
        }
    }

    /// The first of `lines` that belong in the current file, which is rotated if that is none.
    fn fit<'a>(&mut self, lines: &'a [u8], rotation: Rotation) -> io::Result<&'a [u8]> {
        let size = self.file.metadata()?.len();
        let room = rotation.max_bytes.saturating_sub(size + u64::from(self.is_torn));
        if lines.len() as u64 <= room {
            return Ok(lines);
        }
        if let Some(last) = lines[..room as usize].iter().rposition(|byte| *byte == b'\n') {
            return Ok(&lines[..=last]);
        }
        // A log that cannot be rotated grows, which loses nothing.
        if size > 0 && self.rotate(rotation.keep).is_err() {
            return Ok(lines);
        }
        // The first line goes into the empty file even if it is too long for any.
        let within = &lines[..lines.len().min(usize::try_from(rotation.max_bytes).unwrap_or(usize::MAX))];
        let is_end = |byte: &u8| *byte == b'\n';
        let last = within.iter().rposition(is_end).or_else(|| lines.iter().position(is_end));
        Ok(last.map_or(lines, |last| &lines[..=last]))
    }

    fn rotate(&mut self, keep: usize) -> io::Result<()> {
        let numbered = |number: usize| {
            let mut name = self.path.clone().into_os_string();
            name.push(format!(".{number}"));
            PathBuf::from(name)
        };
        if keep == 0 {
            fs::remove_file(&self.path)?;
            return self.reopen();
        }
        let first_free = (1..keep).find(|number| !numbered(*number).exists()).unwrap_or(keep);
        for number in (1..first_free).rev() {
            fs::rename(numbered(number), numbered(number + 1))?;
        }
        fs::rename(&self.path, numbered(1))?;
        self.reopen()
    }
}

impl Write for LogFile {
    fn write(&mut self, mut lines: &[u8]) -> io::Result<usize> {
        let ours = self.file.metadata()?;
        // A pipe or a device is neither followed nor rotated.
        if ours.is_file() {
            self.follow(&ours)?;
            if let Some(rotation) = self.rotation {
                lines = self.fit(lines, rotation)?;
            }
        }
        if self.is_torn {
            self.file.write_all(b"\n")?;
            self.is_torn = false;
        }
        self.file.write(lines)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

#[cfg(unix)]
fn is_same_file(one: &Metadata, other: &Metadata) -> bool {
    use std::os::unix::fs::MetadataExt;
    (one.dev(), one.ino()) == (other.dev(), other.ino())
}

/// The standard library gives no file id here, but a new file has a time and a size of its own.
#[cfg(not(unix))]
fn is_same_file(one: &Metadata, other: &Metadata) -> bool {
    one.created().ok() == other.created().ok() && one.len() == other.len()
}

#[cfg(unix)]
fn is_deleted(file: &Metadata) -> bool {
    std::os::unix::fs::MetadataExt::nlink(file) == 0
}

/// Nothing tells here, so events count as failed and not as written to a file that may be gone.
#[cfg(not(unix))]
fn is_deleted(_: &Metadata) -> bool {
    true
}

/// Whether `log` begins as UTF-8 text does, so that lines can be added to it. It reads the first bytes.
pub fn can_append_to(log: impl Read) -> bool {
    let mut head = Vec::new();
    let is_read = log.take(2).read_to_end(&mut head).is_ok();
    // The bytes may end inside a character.
    is_read && str::from_utf8(&head).err().is_none_or(|error| error.error_len().is_none())
}

/// Opens or creates the file, and says whether its last line is torn.
fn open_to_append(path: &Path) -> io::Result<(File, bool)> {
    if let Some(folder) = path.parent() {
        fs::create_dir_all(folder)?;
    }
    let file = access::private().create(true).append(true).open(path)?;
    let metadata = file.metadata()?;
    if !metadata.is_file() || metadata.len() == 0 {
        return Ok((file, false));
    }
    // A file that cannot be read may be torn, and a blank line does no harm.
    let Ok(mut existing) = File::open(path) else { return Ok((file, true)) };
    if !can_append_to(&existing) {
        let cause =
            "the log is UTF-16 or packed, and appending would spoil it; save it as UTF-8 or use another file";
        return Err(io::Error::new(io::ErrorKind::InvalidData, cause));
    }
    let mut last = [0];
    existing.seek(SeekFrom::End(-1))?;
    existing.read_exact(&mut last)?;
    Ok((file, last != *b"\n"))
}
