//! The spool's folder, which any number of processes and destinations may share.
//!
//! A file is named `DESTINATION-TIME-RANDOM-{urgent,ordinary}.spool`. It is written under another
//! name and then renamed, so a `.spool` file is whole. Writers take turns by a lock on the file `lock`,
//! which makes the bound hold for all of them, and makes any unfinished file a dead writer's. Whoever
//! sends or deletes a file holds that file's own lock. The system frees locks when a process dies.

use std::fs::{self, DirBuilder, File, OpenOptions, TryLockError};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use sha2::{Digest, Sha256};

use super::{Spool, format};
use crate::delivery::request::Request;
use crate::lock;

const FINISHED: &str = ".spool";
const UNFINISHED: &str = ".spool-part";
const URGENT: &str = "-urgent";
const ORDINARY: &str = "-ordinary";
/// A writer that is stopped, as in a debugger, must not hold the others up for longer.
const MAX_LOCK_WAIT: Duration = Duration::from_secs(2);

/// One destination's view of the folder.
pub(in crate::delivery) struct Folder {
    spool: Spool,
    /// How this destination's file names begin.
    prefix: String,
}

/// A file that this process has locked, in order to send its records. It is deleted when all are done.
struct Claim {
    file: Mutex<File>,
    path: PathBuf,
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
    pub(in crate::delivery) name: String,
    pub(in crate::delivery) requests: Vec<(Request, Stored)>,
    pub(in crate::delivery) damaged_bytes: usize,
}

/// A file that was deleted to make room.
pub(in crate::delivery) struct Evicted {
    pub(in crate::delivery) name: String,
    pub(in crate::delivery) requests: Vec<Request>,
}

impl Stored {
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

impl Folder {
    /// `destination` is any text that tells this destination from all others.
    pub(in crate::delivery) fn new(spool: Spool, destination: &str) -> Self {
        let hash: String =
            Sha256::digest(destination)[..12].iter().map(|byte| format!("{byte:02x}")).collect();
        Self { spool, prefix: format!("{hash}-") }
    }

    /// The bytes that fill a file: enough for few files, and small enough to evict a little at a time.
    pub(in crate::delivery) fn file_bytes(&self) -> usize {
        (self.spool.max_bytes / 16).clamp(1, 2 << 20) as usize
    }

    /// Writes `requests` as one file, and returns its name. Older files may go to `evicted` to make room.
    pub(in crate::delivery) fn write(
        &self,
        requests: &[&Request],
        evicted: &mut Vec<Evicted>,
    ) -> io::Result<String> {
        let mut bytes = format::HEADER.to_vec();
        for request in requests {
            format::write_record(&mut bytes, request);
        }
        let is_urgent = requests.iter().any(|request| request.is_urgent);
        create(&self.spool.dir)?;
        let _turn = self.wait_for_turn()?;
        self.make_room(bytes.len() as u64, is_urgent, evicted)?;

        let time = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros();
        let random = RandomState::new().hash_one(std::process::id());
        let stem =
            format!("{}{time:016x}-{random:016x}{}", self.prefix, if is_urgent { URGENT } else { ORDINARY });
        let (unfinished, name) =
            (self.spool.dir.join(format!("{stem}{UNFINISHED}")), format!("{stem}{FINISHED}"));
        let written = private().create_new(true).open(&unfinished).and_then(|mut file| {
            file.write_all(&bytes)?;
            file.sync_data()?;
            fs::rename(&unfinished, self.spool.dir.join(&name))
        });
        if written.is_err() {
            let _ = fs::remove_file(&unfinished);
        }
        written.map(|()| name)
    }

    /// Claims and reads this destination's next file that no one else is sending: the oldest, urgent ones first.
    pub(in crate::delivery) fn load(&self) -> io::Result<Option<Loaded>> {
        let mut names = self.names()?;
        names.retain(|name| name.starts_with(&self.prefix) && name.ends_with(FINISHED));
        names.sort_by_cached_key(|name| (!is_urgent(name), age(name)));
        for name in names {
            let Some((claim, contents)) = self.claim(&name) else { continue };
            let claim = Arc::new(claim);
            let stored = |offset| Stored { claim: claim.clone(), offset, parts: AtomicUsize::new(1) };
            let requests =
                contents.waiting.into_iter().map(|(offset, request)| (request, stored(offset))).collect();
            return Ok(Some(Loaded { name, requests, damaged_bytes: contents.damaged_bytes }));
        }
        Ok(None)
    }

    /// `None` if the file is gone, in use, unreadable, or of another version.
    fn claim(&self, name: &str) -> Option<(Claim, format::Contents)> {
        let path = self.spool.dir.join(name);
        if !path.symlink_metadata().ok()?.is_file() {
            return None;
        }
        let mut file = private().open(&path).ok()?;
        file.try_lock().ok()?;
        let mut bytes = Vec::new();
        (&mut file).take(u32::MAX.into()).read_to_end(&mut bytes).ok()?;
        // Its last holder may have deleted it between our opening and our locking.
        if !path.exists() || format::is_of_another_version(&bytes) {
            return None;
        }
        let contents = format::read(&bytes);
        let waiting = AtomicUsize::new(contents.waiting.len());
        Some((Claim { file: Mutex::new(file), path, waiting, process: std::process::id() }, contents))
    }

    fn wait_for_turn(&self) -> io::Result<Turn> {
        let file = private().create(true).truncate(false).open(self.spool.dir.join("lock"))?;
        let began = Instant::now();
        loop {
            match file.try_lock() {
                Ok(()) => return Ok(Turn(file)),
                Err(TryLockError::Error(error)) => return Err(error),
                Err(TryLockError::WouldBlock) if began.elapsed() > MAX_LOCK_WAIT => {
                    return Err(io::Error::other("another process has held its lock for too long"));
                }
                Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(1)),
            }
        }
    }

    /// Deletes the oldest files of any destination until `needed` fits. Urgent files go last, and only
    /// for another urgent one.
    fn make_room(&self, needed: u64, is_for_urgent: bool, evicted: &mut Vec<Evicted>) -> io::Result<()> {
        let mut files = Vec::new();
        for name in self.names()? {
            let path = self.spool.dir.join(&name);
            if name.ends_with(UNFINISHED) {
                let _ = fs::remove_file(path);
            } else if name.ends_with(FINISHED)
                && let Ok(metadata) = path.symlink_metadata()
            {
                files.push((name, metadata.len()));
            }
        }
        let mut total = needed + files.iter().map(|(_, size)| size).sum::<u64>();
        files.retain(|(name, _)| is_for_urgent || !is_urgent(name));
        files.sort_by_cached_key(|(name, _)| (is_urgent(name), age(name)));
        let could_fit = total - files.iter().map(|(_, size)| size).sum::<u64>() <= self.spool.max_bytes;
        for (name, size) in files {
            if total <= self.spool.max_bytes || !could_fit {
                break;
            }
            if let Some((claim, contents)) = self.claim(&name) {
                claim.waiting.store(0, SeqCst);
                total -= size;
                let requests = contents.waiting.into_iter().map(|(_, request)| request).collect();
                evicted.push(Evicted { name, requests });
            }
        }
        if total > self.spool.max_bytes {
            return Err(io::Error::other("it has reached its `max_bytes`"));
        }
        Ok(())
    }

    fn names(&self) -> io::Result<Vec<String>> {
        let entries = match fs::read_dir(&self.spool.dir) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
            entries => entries?,
        };
        let names = entries.filter_map(|entry| entry.ok()?.file_name().into_string().ok());
        Ok(names.filter(|name| name.contains(URGENT) || name.contains(ORDINARY)).collect())
    }
}

/// The folder's lock. It is freed by name, since a forked child may share the open file.
struct Turn(File);

impl Drop for Turn {
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}

fn is_urgent(name: &str) -> bool {
    name.contains(URGENT)
}

/// The part of a name that sorts by time.
fn age(name: &str) -> String {
    name.split_once('-').map_or(name, |(_, rest)| rest).to_owned()
}

/// Options for a file that only its owner can read.
fn private() -> OpenOptions {
    let mut options = File::options();
    options.read(true).write(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options
}

/// Makes the folder, if need be, for its owner alone.
pub(super) fn create(dir: &Path) -> io::Result<()> {
    let mut builder = DirBuilder::new();
    builder.recursive(true);
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.create(dir)
}
