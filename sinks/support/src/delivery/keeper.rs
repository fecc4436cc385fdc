//! When requests move between an outbox and the spool, and what that does to the counts.
//!
//! Requests go to disk while the destination is failing or the outbox is crowded. They come back one
//! file at a time, while the outbox has room. An event in the spool stays pending in the counts of
//! the sink that wrote it; to any other, the request has records but no events.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use super::outbox::{Entry, Outbox, Pressure};
use super::request::Request;
use super::spool::{Evicted, Folder, Loaded};
use super::tally::{self, Fate};
use crate::stage::Link;

/// Time for small requests to gather into one file.
const STORE_EVERY: Duration = Duration::from_millis(250);
/// How long a disk that failed is left alone.
const REST_AFTER_ERROR: Duration = Duration::from_secs(1);
/// How often a busy sink looks for files that other processes have left.
const LOOK_EVERY: Duration = Duration::from_secs(30);

pub(super) enum DiskJob {
    Store(Vec<Entry>),
    Load,
}

/// What came of writing one file.
pub(super) struct Written {
    pub(super) name: io::Result<String>,
    evicted: Vec<Evicted>,
}

pub(super) struct Keeper {
    pub(super) folder: Arc<Folder>,
    /// Whether a thread is at the disk.
    pub(super) is_busy: bool,
    may_have_files: bool,
    last_look: Duration,
    next_store: Duration,
    disk_rests_until: Duration,
    /// The events in each file that this sink wrote and has not read back.
    own_files: HashMap<String, u64>,
    /// For the operator. The diagnostics hook must not run under the lock that guards this.
    pub(super) warnings: Vec<String>,
}

impl Keeper {
    pub(super) fn new(folder: Folder) -> Self {
        Self {
            folder: Arc::new(folder),
            is_busy: false,
            may_have_files: true,
            last_look: Duration::ZERO,
            next_store: Duration::ZERO,
            disk_rests_until: Duration::ZERO,
            own_files: HashMap::new(),
            warnings: Vec::new(),
        }
    }

    /// Whether the spool may hold requests that this sink has yet to send.
    pub(super) fn has_backlog(&self, outbox: &Outbox) -> bool {
        self.may_have_files || self.is_busy || outbox.holds_any_from_spool()
    }

    pub(super) fn look_again(&mut self) {
        self.may_have_files = true;
    }

    /// What to do at the disk now, or else when to ask again.
    pub(super) fn next(&mut self, outbox: &mut Outbox, now: Duration) -> Result<DiskJob, Option<Duration>> {
        if self.is_busy {
            return Err(None);
        }
        let mut ask_again = None;
        let is_crowded = outbox.pressure() > Pressure::Low;
        if outbox.has_waiting_to_store() && (is_crowded || outbox.health.is_down(now)) {
            let due =
                if is_crowded { self.disk_rests_until } else { self.disk_rests_until.max(self.next_store) };
            if due <= now {
                self.is_busy = true;
                let entries = outbox.begin_storing(self.folder.file_bytes());
                if !outbox.has_waiting_to_store() {
                    self.next_store = now + STORE_EVERY;
                }
                return Ok(DiskJob::Store(entries));
            }
            ask_again = Some(due);
        }
        self.may_have_files |= now >= self.last_look + LOOK_EVERY;
        let has_enough = if outbox.health.is_down(now) { outbox.holds_any_from_spool() } else { is_crowded };
        if self.may_have_files && !has_enough && !outbox.has_waiting_from_spool() {
            self.is_busy = true;
            self.may_have_files = false;
            self.last_look = now;
            return Ok(DiskJob::Load);
        }
        Err(ask_again)
    }

    /// Notes what came of [`write`].
    pub(super) fn stored(&mut self, link: &Link, entries: &[Entry], written: &Written, now: Duration) {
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
        match &written.name {
            Ok(name) => {
                let events = entries.iter().map(|entry| entry.request.events).sum();
                link.count(|counts| counts.spooled += events);
                self.own_files.insert(name.clone(), events);
                self.may_have_files = true;
            }
            Err(error) => {
                self.warnings.push(format!("cannot write to the spool: {error}"));
                self.disk_rests_until = now + REST_AFTER_ERROR;
            }
        }
    }

    pub(super) fn loaded(
        &mut self,
        link: &Link,
        outbox: &mut Outbox,
        loaded: io::Result<Option<Loaded>>,
        now: Duration,
    ) {
        let Loaded { name, requests, damaged_bytes } = match loaded {
            Ok(Some(loaded)) => loaded,
            Ok(None) => return,
            Err(error) => return self.warnings.push(format!("cannot read the spool: {error}")),
        };
        self.may_have_files = true;
        if damaged_bytes > 0 {
            self.warnings.push(format!(
                "the spool's file {name} is damaged: {damaged_bytes} bytes of it were passed over"
            ));
        }
        let mut own_events = self.own_files.remove(&name).unwrap_or(0);
        for (mut request, stored) in requests {
            request.events = request.events.min(own_events);
            own_events -= request.events;
            outbox.add(request, Some(stored), now);
        }
        if damaged_bytes > 0 {
            link.count(|counts| {
                counts.spooled -= own_events;
                counts.dropped += own_events;
            });
        }
    }
}

/// Writes `entries` as one file.
pub(super) fn write(folder: &Folder, entries: &[Entry]) -> Written {
    let requests: Vec<&Request> = entries.iter().map(|entry| &*entry.request).collect();
    let mut evicted = Vec::new();
    Written { name: folder.write(&requests, &mut evicted), evicted }
}
