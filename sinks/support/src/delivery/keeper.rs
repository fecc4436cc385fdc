//! When requests move between an outbox and the spool, and what that does to the counts.
//!
//! Requests go to disk while the destination is failing or the outbox is crowded. They come back one
//! file at a time, while the outbox has room. An event in the spool stays pending in the counts of
//! the sink that wrote it; to any other, the request has records but no events.
//!
//! The keeper decides under the delivery's lock, and a [`DiskJob`] is run outside it.

use std::collections::{HashMap, VecDeque};
use std::io;
use std::sync::Arc;
use std::time::Duration;

use super::outbox::{Entry, Outbox, Pressure};
use super::request::Request;
use super::spool::{Evicted, FileName, Folder, KeyStatus, Loaded, Review};
use super::tally::{self, Fate};
use crate::stage::Link;

/// Time for small requests to gather into one file.
const STORE_EVERY: Duration = Duration::from_millis(250);
/// How long a disk that failed is left alone.
const REST_AFTER_ERROR: Duration = Duration::from_secs(1);
/// How often a busy sink looks for files that other processes have left.
const LOOK_EVERY: Duration = Duration::from_secs(30);
/// Time for a program to start all its sinks, so that the review knows which keys are side by side.
const FIRST_REVIEW_AFTER: Duration = Duration::from_secs(1);

pub(super) enum DiskJob {
    Store(Vec<Entry>),
    Review(KeyStatus),
    List,
    Load(FileName),
}

/// What came of a [`DiskJob`].
pub(super) enum DiskResult {
    Stored(Vec<Entry>, Written),
    Reviewed(io::Result<Review>),
    Listed(io::Result<Vec<FileName>>),
    Loaded(FileName, io::Result<Option<Loaded>>),
}

/// What came of writing one file.
pub(super) struct Written {
    name: io::Result<FileName>,
    evicted: Vec<Evicted>,
}

impl DiskJob {
    pub(super) fn run(self, folder: &Folder) -> DiskResult {
        match self {
            Self::Store(entries) => {
                let written = write(folder, &entries);
                DiskResult::Stored(entries, written)
            }
            Self::Review(key) => DiskResult::Reviewed(folder.review(key)),
            Self::List => DiskResult::Listed(folder.list()),
            Self::Load(name) => {
                let loaded = folder.load(&name);
                DiskResult::Loaded(name, loaded)
            }
        }
    }
}

pub(super) struct Keeper {
    pub(super) folder: Arc<Folder>,
    /// Whether a thread is at the disk.
    pub(super) is_busy: bool,
    /// `None` until it is known whether there is a backlog.
    last_listing: Option<Duration>,
    wants_listing: bool,
    /// The files to read, oldest first. One listing serves for all of them.
    urgent_files: VecDeque<FileName>,
    ordinary_files: VecDeque<FileName>,
    key: KeyStatus,
    /// What the last review was told of the key.
    reviewed_key: Option<KeyStatus>,
    next_review: Duration,
    next_store: Duration,
    disk_rests_until: Duration,
    /// The events in each file that this sink wrote and has not read back.
    own_files: HashMap<FileName, u64>,
    /// Why files could not be read. Each reason is told once, since it may hold for thousands.
    told_errors: Vec<io::ErrorKind>,
    /// For the operator. The diagnostics hook must not run under the lock that guards this.
    pub(super) warnings: Vec<String>,
}

impl Keeper {
    pub(super) fn new(folder: Folder) -> Self {
        Self {
            folder: Arc::new(folder),
            is_busy: false,
            last_listing: None,
            wants_listing: false,
            urgent_files: VecDeque::new(),
            ordinary_files: VecDeque::new(),
            key: KeyStatus::Untried,
            reviewed_key: None,
            next_review: FIRST_REVIEW_AFTER,
            next_store: Duration::ZERO,
            disk_rests_until: Duration::ZERO,
            own_files: HashMap::new(),
            told_errors: Vec::new(),
            warnings: Vec::new(),
        }
    }

    pub(super) fn has_listed(&self) -> bool {
        self.last_listing.is_some()
    }

    /// Whether the spool may hold requests that this sink could send now.
    pub(super) fn has_more_to_read(&self, outbox: &Outbox, now: Duration) -> bool {
        let has_file = (!self.urgent_files.is_empty() && !outbox.holds_up_files(true))
            || (!self.ordinary_files.is_empty() && !outbox.holds_up_files(false));
        self.is_busy
            || self.next_review <= now
            || self.should_list(now)
            || (has_file && outbox.has_room_for_a_file(now))
    }

    /// A flush needs no new listing while the last has files left.
    fn should_list(&self, now: Duration) -> bool {
        let is_used_up = self.urgent_files.is_empty() && self.ordinary_files.is_empty();
        (self.wants_listing && is_used_up) || self.last_listing.is_none_or(|time| now >= time + LOOK_EVERY)
    }

    /// For a flush, or with `last` for the shutdown.
    pub(super) fn look_again(&mut self, last: bool) {
        self.wants_listing = true;
        if last || self.reviewed_key.is_none() {
            self.next_review = Duration::ZERO;
        }
    }

    pub(super) fn note_key(&mut self, key: KeyStatus) {
        if key != self.key && [key, self.key].contains(&KeyStatus::Refused) {
            self.next_review = Duration::ZERO;
        }
        self.key = key;
    }

    /// What to do at the disk now, or else when to ask again.
    pub(super) fn next(&mut self, outbox: &mut Outbox, now: Duration) -> Result<DiskJob, Option<Duration>> {
        if self.is_busy {
            return Err(None);
        }
        let mut ask_again = self.reviewed_key.is_none().then_some(self.next_review);
        if outbox.has_any_to_store(now) {
            let is_crowded = outbox.pressure() > Pressure::Low;
            let due =
                if is_crowded { self.disk_rests_until } else { self.disk_rests_until.max(self.next_store) };
            if due <= now {
                self.is_busy = true;
                let entries = outbox.begin_storing(self.folder.file_bytes(), now);
                if !outbox.has_any_to_store(now) {
                    self.next_store = now + STORE_EVERY;
                }
                return Ok(DiskJob::Store(entries));
            }
            ask_again = Some(ask_again.map_or(due, |review| review.min(due)));
        }
        let job = self.next_reading(outbox, now).ok_or(ask_again)?;
        self.is_busy = true;
        Ok(job)
    }

    fn next_reading(&mut self, outbox: &Outbox, now: Duration) -> Option<DiskJob> {
        if self.next_review <= now {
            self.next_review = now + LOOK_EVERY;
            self.reviewed_key = Some(self.key);
            return Some(DiskJob::Review(self.key));
        }
        if self.should_list(now) {
            self.wants_listing = false;
            return Some(DiskJob::List);
        }
        if !outbox.has_room_for_a_file(now) {
            return None;
        }
        for (files, is_urgent) in [(&mut self.urgent_files, true), (&mut self.ordinary_files, false)] {
            if !outbox.holds_up_files(is_urgent)
                && let Some(name) = files.pop_front()
            {
                return Some(DiskJob::Load(name));
            }
        }
        None
    }

    pub(super) fn finished(&mut self, result: DiskResult, link: &Link, outbox: &mut Outbox, now: Duration) {
        self.is_busy = false;
        match result {
            DiskResult::Stored(entries, written) => {
                let was_written = self.stored(link, &entries, written, now);
                for entry in entries {
                    outbox.end_storing(entry.place, was_written);
                }
            }
            DiskResult::Reviewed(Ok(review)) => {
                self.wants_listing |= review.has_inherited;
                self.warnings.extend(review.warnings);
            }
            // A folder that cannot be written is named when there is something to store or to send.
            DiskResult::Reviewed(Err(_)) => {}
            DiskResult::Listed(names) => self.listed(names, outbox, now),
            DiskResult::Loaded(name, Ok(Some(loaded))) => self.loaded(&name, loaded, link, outbox, now),
            DiskResult::Loaded(_, Ok(None)) => {}
            DiskResult::Loaded(name, Err(error)) => {
                if !self.told_errors.contains(&error.kind()) {
                    self.told_errors.push(error.kind());
                    let path = self.folder.path(&name);
                    self.warnings.push(format!(
                        "the spool's file {} is not sent, nor any like it: {error}",
                        path.display()
                    ));
                }
            }
        }
    }

    /// Writes a file at once, for a delivery that is closing. Says whether it could.
    pub(super) fn store_now(&mut self, link: &Link, entries: &[Entry], now: Duration) -> bool {
        let written = write(&self.folder, entries);
        self.stored(link, entries, written, now)
    }

    /// A later run must know if the key was refused, and that this sink is gone.
    pub(super) fn close(&mut self) {
        if self.key != KeyStatus::Untried
            && self.reviewed_key != Some(self.key)
            && let Ok(review) = self.folder.review(self.key)
        {
            self.warnings.extend(review.warnings);
        }
        self.folder.leave();
    }

    fn queue(&mut self, name: FileName) {
        let files = if name.is_urgent() { &mut self.urgent_files } else { &mut self.ordinary_files };
        files.push_back(name);
    }

    fn listed(&mut self, names: io::Result<Vec<FileName>>, outbox: &mut Outbox, now: Duration) {
        self.last_listing = Some(now);
        let names = match names {
            Ok(names) => names,
            Err(error) => return self.warnings.push(format!("cannot read the spool: {error}")),
        };
        self.urgent_files.clear();
        self.ordinary_files.clear();
        if !names.is_empty() {
            outbox.expect_backlog();
        }
        for name in names {
            self.queue(name);
        }
    }

    /// Says whether the file was written.
    fn stored(&mut self, link: &Link, entries: &[Entry], written: Written, now: Duration) -> bool {
        for Evicted { name, requests } in &written.evicted {
            self.warnings.push("the spool is full: its oldest requests are being dropped".into());
            if let Some(events) = self.own_files.remove(name) {
                let unsent: u64 = requests.iter().map(|request| request.events).sum();
                link.count(|counts| counts.spooled -= unsent.min(events));
                for request in requests {
                    tally::count(link, request, Fate::Dropped);
                }
            }
        }
        match written.name {
            Ok(name) => {
                let events = entries.iter().map(|entry| entry.request.events).sum();
                link.count(|counts| counts.spooled += events);
                self.own_files.insert(name.clone(), events);
                self.queue(name);
                true
            }
            Err(error) => {
                self.warnings.push(format!("cannot write to the spool: {error}"));
                self.disk_rests_until = now + REST_AFTER_ERROR;
                false
            }
        }
    }

    fn loaded(&mut self, name: &FileName, loaded: Loaded, link: &Link, outbox: &mut Outbox, now: Duration) {
        outbox.expect_backlog();
        let mut own_events = self.own_files.remove(name).unwrap_or(0);
        for (mut request, stored) in loaded.requests {
            request.events = request.events.min(own_events);
            own_events -= request.events;
            outbox.add(request, Some(stored), now);
        }
        if let Some(damage) = loaded.damage {
            self.warnings.push(format!("the spool's file {name} is damaged: {damage}"));
            link.count(|counts| {
                counts.spooled -= own_events;
                counts.dropped += own_events;
            });
        }
    }
}

/// Writes `entries` as one file.
fn write(folder: &Folder, entries: &[Entry]) -> Written {
    let requests: Vec<&Request> = entries.iter().map(|entry| &*entry.request).collect();
    let mut evicted = Vec::new();
    Written { name: folder.write(&requests, &mut evicted), evicted }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::delivery::outbox::{Limits, Next, Purpose};
    use crate::delivery::request::Records;
    use crate::delivery::spool::Spool;

    #[test]
    fn one_listing_serves_a_backlog_of_many_files_however_often_it_is_flushed() {
        let (dir, now) = (tempfile::tempdir().unwrap(), Duration::ZERO);
        let folder = Folder::new(Spool::new(dir.path()), "here", "here");
        let request =
            Request { kind: Records::Spans, body: vec![1], records: 1, events: 0, is_urgent: false };
        let first = folder.write(&[&request], &mut Vec::new()).unwrap();
        for copy in 1..300 {
            let name = first.to_string().replace("-ordinary", &format!("-{copy}-ordinary"));
            std::fs::copy(folder.path(&first), dir.path().join(name)).unwrap();
        }
        let link = Link::new("test".into(), crate::Options::new());
        let mut outbox = Outbox::new(Limits { bytes: 1 << 20, events: 1000, in_flight: 1 }, 0);
        let mut keeper = Keeper::new(folder);
        let (mut listings, mut sent) = (0, 0);
        while sent < 300 {
            if let Next::Send(entry) = outbox.next(now) {
                if entry.purpose == Purpose::Probe {
                    outbox.probe_passed(&entry);
                    continue;
                }
                outbox.answered(entry.place).unwrap().stored.unwrap().mark_done();
                keeper.look_again(false);
                sent += 1;
            } else {
                let job = keeper.next(&mut outbox, now).unwrap();
                listings += usize::from(matches!(job, DiskJob::List));
                keeper.finished(job.run(&keeper.folder), &link, &mut outbox, now);
            }
        }
        assert_eq!((listings, keeper.folder.list().unwrap().len()), (1, 0));
    }
}
