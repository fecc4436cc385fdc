//! The spool's folder, which any number of processes and destinations may share.
//!
//! A file is written under another name and then renamed, so a `.spool` file is whole. Writers take a [`Turn`],
//! which makes the bound hold for all of them, and makes any unfinished file a dead writer's.

use std::collections::BTreeMap;
use std::fs::{self, DirBuilder};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::accounts::{Accounts, KeyStatus};
use super::claim::{self, Loaded, private};
use super::name::FileName;
use super::turn::Turn;
use super::users::User;
use super::{Spool, format};
use crate::delivery::request::Request;
use crate::lock;

/// How long the noted size of the folder is trusted. Files may be copied in, or written by an early release.
const MEASURE_EVERY: Duration = Duration::from_secs(30);
/// A full spool deletes at least one file in this many, so that it need not be measured for each write.
const EVICT_ONE_IN: usize = 128;

/// One destination's view of the folder.
pub(in crate::delivery) struct Folder {
    user: Arc<User>,
    max_bytes: u64,
    measured_at: Mutex<Option<Instant>>,
    has_named_strays: AtomicBool,
}

/// A file that was deleted to make room.
pub(in crate::delivery) struct Evicted {
    pub(in crate::delivery) name: FileName,
    pub(in crate::delivery) requests: Vec<Request>,
}

/// What came of looking at the other destinations' files.
#[derive(Default)]
pub(in crate::delivery) struct Review {
    pub(in crate::delivery) has_inherited: bool,
    pub(in crate::delivery) warnings: Vec<String>,
}

impl Folder {
    /// `identity` tells this destination from all others, and `family` is what a new key leaves the same.
    pub(in crate::delivery) fn new(spool: Spool, identity: &str, family: &str) -> Self {
        Self {
            user: User::join(spool.dir, identity, family),
            max_bytes: spool.max_bytes,
            measured_at: Mutex::default(),
            has_named_strays: AtomicBool::new(false),
        }
    }

    /// The sink no longer runs.
    pub(in crate::delivery) fn leave(&self) {
        self.user.leave();
    }

    /// The bytes that fill a file: enough for few files, and small enough to evict a little at a time.
    pub(in crate::delivery) fn file_bytes(&self) -> usize {
        (self.max_bytes / 16).clamp(1, 2 << 20) as usize
    }

    pub(in crate::delivery) fn path(&self, name: &FileName) -> PathBuf {
        self.user.dir.join(name.as_str())
    }

    /// Writes `requests` as one file, and returns its name. Older files may go to `evicted` to make room.
    pub(in crate::delivery) fn write(
        &self,
        requests: &[&Request],
        evicted: &mut Vec<Evicted>,
    ) -> io::Result<FileName> {
        let mut bytes = format::HEADER.to_vec();
        for request in requests {
            format::write_record(&mut bytes, request);
        }
        let is_urgent = requests.iter().any(|request| request.is_urgent);
        create(&self.user.dir)?;
        let mut turn = Turn::wait(&self.user.dir)?;
        let is_trusted = lock(&self.measured_at).is_some_and(|time| time.elapsed() < MEASURE_EVERY);
        turn.bytes = Some(match turn.bytes.map(|noted| noted.saturating_add(bytes.len() as u64)) {
            Some(total) if is_trusted && total <= self.max_bytes => total,
            _ => self.make_room(bytes.len() as u64, is_urgent, evicted)?,
        });
        turn.save()?;

        let name = FileName::new(&self.user.destination, bytes.len(), is_urgent);
        let unfinished = self.path(&name.unfinished());
        let written = private().create_new(true).open(&unfinished).and_then(|mut file| {
            file.write_all(&bytes)?;
            file.sync_data()?;
            fs::rename(&unfinished, self.path(&name))
        });
        if written.is_err() {
            let _ = fs::remove_file(&unfinished);
        }
        written.map(|()| name)
    }

    /// This destination's files, oldest first.
    pub(in crate::delivery) fn list(&self) -> io::Result<Vec<FileName>> {
        let mut names = self.names()?;
        names.retain(|name| name.is_finished() && name.destination() == self.user.destination);
        names.sort_unstable_by(|one, other| one.age().cmp(other.age()));
        Ok(names)
    }

    /// Claims and reads a file. `None` if it is gone, or someone else is sending it.
    pub(in crate::delivery) fn load(&self, name: &FileName) -> io::Result<Option<Loaded>> {
        claim::load(&self.user.dir, name)
    }

    /// Notes which keys are in use, takes over the files of one that this sink's key replaces, and names the
    /// files that no one is sending.
    pub(in crate::delivery) fn review(&self, key: KeyStatus) -> io::Result<Review> {
        let own = self.user.destination.as_str();
        let mut turn = Turn::wait(&self.user.dir)?;
        let mut accounts = Accounts::new(&mut turn.accounts);
        let started = self.user.seen_at(accounts.now);
        let mut files = self.files_by_destination()?;
        let with_files: Vec<String> = files.keys().cloned().collect();
        files.remove(own);
        self.pass_over_those_in_use(&mut files, &mut accounts);

        // A key that returns after a mistaken one was not in use between its runs.
        accounts.introduce(own, &self.user.family);
        if started < accounts.now {
            accounts.note_in_use(own);
        }
        let mut review = Review::default();
        for old in accounts.replaced_by(own, started) {
            for name in files.remove(&old).unwrap_or_default() {
                review.has_inherited |=
                    fs::rename(self.path(&name), self.path(&name.with_destination(own))).is_ok();
            }
            accounts.merge(&old, own);
        }
        accounts.note_in_use(own);
        accounts.note_key(own, key, started);
        if !self.has_named_strays.swap(true, Relaxed) {
            review
                .warnings
                .extend(files.iter().map(|(other, names)| self.describe_strays(other, names.len())));
        }
        accounts.forget_oldest(|destination| with_files.iter().any(|known| known == destination));
        turn.save()?;
        Ok(review)
    }

    /// A sink of another process is known by its claim, which it always has on some file of a backlog.
    fn pass_over_those_in_use(
        &self,
        files: &mut BTreeMap<String, Vec<FileName>>,
        accounts: &mut Accounts<'_>,
    ) {
        for user in self.user.neighbours() {
            user.seen_at(accounts.now);
            accounts.introduce(&user.destination, &user.family);
            accounts.note_in_use(&user.destination);
            files.remove(&user.destination);
        }
        files.retain(|destination, names| {
            let is_in_use = names.iter().any(|name| claim::is_claimed(&self.path(name)));
            if is_in_use {
                accounts.note_in_use(destination);
            }
            !is_in_use
        });
    }

    fn describe_strays(&self, other: &str, count: usize) -> String {
        format!(
            "the spool in {} has files for another address or key, which are not sent: {count} named {other}-*. \
             If they are meant for this backend, rename them to {}-*",
            self.user.dir.display(),
            self.user.destination
        )
    }

    fn files_by_destination(&self) -> io::Result<BTreeMap<String, Vec<FileName>>> {
        let mut files: BTreeMap<String, Vec<FileName>> = BTreeMap::new();
        for name in self.names()? {
            if name.is_finished() {
                files.entry(name.destination().to_owned()).or_default().push(name);
            }
        }
        Ok(files)
    }

    /// Deletes the oldest files of any destination until `needed` fits, and returns the total with it. Urgent files
    /// go last, and only for another urgent one.
    fn make_room(&self, needed: u64, is_for_urgent: bool, evicted: &mut Vec<Evicted>) -> io::Result<u64> {
        *lock(&self.measured_at) = Some(Instant::now());
        let mut files = Vec::new();
        for name in self.names()? {
            if !name.is_finished() {
                let _ = fs::remove_file(self.path(&name));
            } else if let Ok(metadata) = self.path(&name).symlink_metadata() {
                files.push((name, metadata.len()));
            }
        }
        let mut total = needed + files.iter().map(|(_, size)| size).sum::<u64>();
        files.retain(|(name, _)| is_for_urgent || !name.is_urgent());
        files.sort_by_cached_key(|(name, _)| (name.is_urgent(), name.age().to_owned()));
        let could_fit = total - files.iter().map(|(_, size)| size).sum::<u64>() <= self.max_bytes;
        let fewest = if total > self.max_bytes { files.len() / EVICT_ONE_IN } else { 0 };
        for (name, size) in files {
            if (total <= self.max_bytes && evicted.len() >= fewest) || !could_fit {
                break;
            }
            if let Ok(Some(loaded)) = self.load(&name) {
                total -= size;
                evicted.push(Evicted { name, requests: loaded.discard() });
            }
        }
        if total > self.max_bytes {
            return Err(io::Error::other("it has reached its `max_bytes`"));
        }
        Ok(total)
    }

    fn names(&self) -> io::Result<Vec<FileName>> {
        let entries = match fs::read_dir(&self.user.dir) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
            entries => entries?,
        };
        Ok(entries.filter_map(|entry| FileName::parse(entry.ok()?.file_name().into_string().ok()?)).collect())
    }
}

/// For a sink that failed to start, and so never closed.
impl Drop for Folder {
    fn drop(&mut self) {
        self.leave();
    }
}

/// Makes the folder, if need be, for its owner alone.
pub(super) fn create(dir: &Path) -> io::Result<()> {
    let mut builder = DirBuilder::new();
    builder.recursive(true);
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.create(dir)
}
