//! The spool: requests that could not be delivered, kept on disk for this process or a later one.
//!
//! [`format`] is what a file holds, and [`name`] what it is called. Processes share the [`folder`] by taking a
//! [`turn`] to write, and a [`claim`] on a file to send it. [`accounts`] says whose a refused key's files become.

mod accounts;
mod claim;
mod folder;
pub(crate) mod format;
mod name;
mod turn;
mod users;

use std::path::PathBuf;

pub(super) use self::accounts::KeyStatus;
pub(super) use self::claim::{Loaded, Stored};
pub(super) use self::folder::{Evicted, Folder, Review};
pub(super) use self::name::FileName;
use crate::settings::{ConfigError, Setting};

/// A folder where a sink keeps what it cannot deliver, to send it later in this run or another.
///
/// It holds encoded requests, without credentials, in files that only their owner can read. Processes
/// and sinks can share one folder: each sends only what was meant for its own destination. What waits
/// because a key was refused is sent once the key is corrected.
///
/// A backlog starts with one request alone, and then has at most 2,048 records or one request in flight. A shutdown
/// waits for the answers to requests in flight, for as long as its timeout allows.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Spool {
    dir: PathBuf,
    max_bytes: u64,
}

impl Spool {
    /// A spool in `dir`, which is created if need be.
    pub fn new(dir: impl Into<PathBuf>) -> Self {
        Self { dir: dir.into(), max_bytes: 256 << 20 }
    }

    /// Bounds the whole folder. Past that the oldest files go, those with failures last. Default 256 MiB.
    pub fn max_bytes(self, max_bytes: u64) -> Self {
        Self { max_bytes, ..self }
    }
}

/// Creates the folder, and fixes its path so that a later change of directory does not move it.
pub fn prepare(spool: Spool) -> Result<Spool, ConfigError> {
    prepare_named(spool, &Setting::in_code("spool", ""))
}

/// The same, for a spool that `setting` asked for.
pub fn prepare_named(spool: Spool, setting: &Setting) -> Result<Spool, ConfigError> {
    let created = std::path::absolute(&spool.dir).and_then(|dir| folder::create(&dir).map(|()| dir));
    match created {
        Ok(dir) => Ok(Spool { dir, ..spool }),
        Err(error) => {
            let problem = format!("cannot create the folder {}: {error}", spool.dir.display());
            Err(setting.error(problem))
        }
    }
}
