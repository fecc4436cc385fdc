//! The file `lock`, by which those who change the folder take turns. It also holds their notes, as lines of
//! text: `bytes N`, and one for each [`Account`]. A line that cannot be read is passed over.

use std::fs::{File, TryLockError};
use std::io::{self, Read, Seek, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use super::accounts::Account;
use super::claim::private;

/// A writer that is stopped, as in a debugger, must not hold the others up for longer.
const MAX_LOCK_WAIT: Duration = Duration::from_secs(2);
const MAX_NOTES_BYTES: u64 = 1 << 20;

pub(super) struct Turn {
    file: File,
    /// No less than the folder holds: writers add to it, and those who delete a file do not subtract.
    pub(super) bytes: Option<u64>,
    pub(super) accounts: Vec<Account>,
}

impl Turn {
    pub(super) fn wait(dir: &Path) -> io::Result<Self> {
        let file = private().create(true).truncate(false).open(dir.join("lock"))?;
        let began = Instant::now();
        loop {
            match file.try_lock() {
                Ok(()) => break,
                Err(TryLockError::Error(error)) => return Err(error),
                Err(TryLockError::WouldBlock) if began.elapsed() > MAX_LOCK_WAIT => {
                    return Err(io::Error::other("another process has held its lock for too long"));
                }
                Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(1)),
            }
        }
        let mut turn = Self { file, bytes: None, accounts: Vec::new() };
        let mut notes = Vec::new();
        (&turn.file).take(MAX_NOTES_BYTES).read_to_end(&mut notes)?;
        for line in String::from_utf8_lossy(&notes).lines() {
            if let Some(bytes) = line.strip_prefix("bytes ") {
                turn.bytes = bytes.parse().ok();
            }
            turn.accounts.extend(Account::parse(line));
        }
        Ok(turn)
    }

    pub(super) fn save(&mut self) -> io::Result<()> {
        let mut notes = self.bytes.map(|bytes| format!("bytes {bytes}\n")).unwrap_or_default();
        for account in &self.accounts {
            notes += &format!("{account}\n");
        }
        self.file.rewind()?;
        self.file.write_all(notes.as_bytes())?;
        self.file.set_len(notes.len() as u64)
    }
}

/// The lock is freed by name, since a forked child may share the open file.
impl Drop for Turn {
    fn drop(&mut self) {
        let _ = self.file.unlock();
    }
}
