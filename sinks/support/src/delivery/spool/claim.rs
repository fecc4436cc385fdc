//! One file in the hands of whoever sends or deletes it, who holds that file's lock. The system frees
//! locks when a process dies.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use super::format;
use super::name::FileName;
use crate::delivery::request::Request;
use crate::lock;

/// A file that this process has locked. It is deleted when all its records are done.
struct Claim {
    file: Mutex<File>,
    path: PathBuf,
    is_urgent: bool,
    waiting: AtomicUsize,
    /// A forked child shares the lock, but not the claim.
    process: u32,
}

/// One record of a claimed file.
pub(in crate::delivery) struct Stored {
    claim: Arc<Claim>,
    offset: usize,
    /// A record that was split is done when all of its parts are.
    parts: AtomicUsize,
}

/// What was read from one file.
pub(in crate::delivery) struct Loaded {
    pub(in crate::delivery) requests: Vec<(Request, Stored)>,
    /// What is wrong with it, in words for the operator.
    pub(in crate::delivery) damage: Option<String>,
}

impl Loaded {
    /// Deletes the file, and gives the requests that were waiting in it.
    pub(super) fn discard(self) -> Vec<Request> {
        let mut requests = Vec::new();
        for (request, stored) in self.requests {
            stored.claim.waiting.store(0, SeqCst);
            requests.push(request);
        }
        requests
    }
}

impl Stored {
    pub(in crate::delivery) fn is_in_urgent_file(&self) -> bool {
        self.claim.is_urgent
    }

    pub(in crate::delivery) fn add_part(&self) {
        self.parts.fetch_add(1, SeqCst);
    }

    /// If the mark cannot be written, the worst that follows is that the record is sent again.
    pub(in crate::delivery) fn mark_done(&self) {
        if self.parts.fetch_sub(1, SeqCst) == 1 {
            self.claim.waiting.fetch_sub(1, SeqCst);
            let mut file = lock(&self.claim.file);
            let _ =
                file.seek(SeekFrom::Start(self.offset as u64)).and_then(|_| file.write_all(&[format::DONE]));
        }
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        if self.process != std::process::id() {
            return;
        }
        if *self.waiting.get_mut() == 0 {
            let _ = fs::remove_file(&self.path);
        }
        let _ = lock(&self.file).unlock();
    }
}

/// Claims and reads a file. `None` if it is gone, or someone else has it.
///
/// A file that cannot be written is an error too. Nothing could mark its records as done, so every run would
/// send them again.
pub(super) fn load(dir: &Path, name: &FileName) -> io::Result<Option<Loaded>> {
    let path = dir.join(name.as_str());
    let mut file = match open(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        file => file?,
    };
    match file.try_lock() {
        Ok(()) => {}
        Err(TryLockError::WouldBlock) => return Ok(None),
        Err(TryLockError::Error(error)) => return Err(error),
    }
    // Its last holder may have deleted it between our opening and our locking.
    if !path.exists() {
        return Ok(None);
    }
    let mut bytes = Vec::new();
    (&mut file).take(u32::MAX.into()).read_to_end(&mut bytes)?;
    if format::is_of_another_version(&bytes) {
        return Err(io::Error::new(io::ErrorKind::InvalidData, "a later release wrote it"));
    }
    let contents = format::read(&bytes);
    let claim = Arc::new(Claim {
        file: Mutex::new(file),
        path,
        is_urgent: name.is_urgent(),
        waiting: AtomicUsize::new(contents.waiting.len()),
        process: std::process::id(),
    });
    let mut requests = Vec::new();
    for (offset, request) in contents.waiting {
        requests.push((request, Stored { claim: claim.clone(), offset, parts: AtomicUsize::new(1) }));
    }
    Ok(Some(Loaded { requests, damage: damage(name, bytes.len(), contents.damaged_bytes) }))
}

fn damage(name: &FileName, length: usize, damaged_bytes: usize) -> Option<String> {
    if let Some(written) = name.length().filter(|written| *written > length) {
        Some(format!("it was cut short, to {length} of its {written} bytes"))
    } else if length <= format::HEADER.len() {
        Some("it was cut short, before its first record".into())
    } else {
        (damaged_bytes > 0).then(|| format!("{damaged_bytes} bytes of it were passed over"))
    }
}

/// Whether a running sink has claimed the file.
pub(super) fn is_claimed(path: &Path) -> bool {
    let Ok(file) = open(path) else { return false };
    let is_claimed = matches!(file.try_lock(), Err(TryLockError::WouldBlock));
    let _ = file.unlock();
    is_claimed
}

fn open(path: &Path) -> io::Result<File> {
    if !path.symlink_metadata()?.is_file() {
        return Err(io::Error::new(io::ErrorKind::InvalidInput, "it is not a regular file"));
    }
    private().open(path)
}

/// Options for a file that only its owner can read.
pub(super) fn private() -> OpenOptions {
    let mut options = File::options();
    options.read(true).write(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options
}
