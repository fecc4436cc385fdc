//! Telling a corrected key from another account's. It has no clock or I/O.
//!
//! A file belongs to the key that it was written with, since many services know an account by its key alone.
//! Keys that one service uses at one address are a family. A key inherits the files of another in its family if
//! the receiver refused that one, and nothing suggests that the two are different accounts:
//!
//! - they were never in use side by side, or by turns;
//! - each key that was in use beside the refused one is still in use, and so is not the one that was replaced;
//! - no other new key could be the replacement.
//!
//! Time is counted in reviews of the folder, so a change of the clock does not matter.

use std::fmt;

/// Keys that have no files are forgotten beyond this many, the longest unused first.
const MAX_ACCOUNTS: usize = 256;

/// What the receiver last said of a sink's key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::delivery) enum KeyStatus {
    Untried,
    Accepted,
    Refused,
}

/// What is known of one key.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Account {
    /// The hash that begins its files' names.
    pub(super) destination: String,
    family: String,
    first_seen: u64,
    last_seen: u64,
    refused_since: Option<u64>,
}

impl Account {
    pub(super) fn parse(line: &str) -> Option<Self> {
        let ["key", destination, family, first, last, refused] = line.split(' ').collect::<Vec<_>>()[..]
        else {
            return None;
        };
        Some(Self {
            destination: destination.into(),
            family: family.into(),
            first_seen: first.parse().ok()?,
            last_seen: last.parse().ok()?,
            refused_since: refused.parse().ok(),
        })
    }

    fn overlaps(&self, other: &Self) -> bool {
        self.first_seen <= other.last_seen && other.first_seen <= self.last_seen
    }
}

impl fmt::Display for Account {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { destination, family, first_seen, last_seen, refused_since } = self;
        let refused = refused_since.map_or("-".into(), |time| time.to_string());
        write!(f, "key {destination} {family} {first_seen} {last_seen} {refused}")
    }
}

/// The folder's accounts during one review.
pub(super) struct Accounts<'a> {
    all: &'a mut Vec<Account>,
    pub(super) now: u64,
}

impl<'a> Accounts<'a> {
    pub(super) fn new(all: &'a mut Vec<Account>) -> Self {
        let last_review = all.iter().map(|account| account.last_seen).max().unwrap_or(0);
        Self { all, now: last_review.saturating_add(1) }
    }

    fn find(&mut self, destination: &str) -> Option<&mut Account> {
        self.all.iter_mut().find(|account| account.destination == destination)
    }

    /// Adds a key if it is new.
    pub(super) fn introduce(&mut self, destination: &str, family: &str) {
        let (first_seen, last_seen) = (self.now, self.now);
        if let Some(known) = self.find(destination) {
            known.family = family.into();
        } else {
            let (destination, family) = (destination.into(), family.into());
            self.all.push(Account { destination, family, first_seen, last_seen, refused_since: None });
        }
    }

    pub(super) fn note_in_use(&mut self, destination: &str) {
        let now = self.now;
        if let Some(account) = self.find(destination) {
            account.last_seen = now;
        }
    }

    /// A refusal dates from when its sink `started`, so that it covers the keys that stopped just before it.
    pub(super) fn note_key(&mut self, destination: &str, key: KeyStatus, started: u64) {
        let Some(account) = self.find(destination) else { return };
        match key {
            KeyStatus::Untried => {}
            KeyStatus::Accepted => account.refused_since = None,
            KeyStatus::Refused => account.refused_since = account.refused_since.or(Some(started)),
        }
    }

    /// The keys that `heir` replaces. Its sink has been running since `started`.
    pub(super) fn replaced_by(&self, heir: &str, started: u64) -> Vec<String> {
        let Some(heir) = self.all.iter().find(|account| account.destination == heir) else {
            return Vec::new();
        };
        let others = || self.all.iter().filter(|other| other.family == heir.family && *other != heir);
        let mut replaced = Vec::new();
        for old in others() {
            let Some(refused_since) = old.refused_since else { continue };
            let casts_doubt = |other: &Account| {
                let is_rival = other.first_seen > old.last_seen;
                let was_beside_old = other.overlaps(old) && other.last_seen >= refused_since;
                is_rival || (was_beside_old && other.last_seen < started)
            };
            if old.last_seen < started
                && !old.overlaps(heir)
                && !others().filter(|other| *other != old).any(casts_doubt)
            {
                replaced.push(old.destination.clone());
            }
        }
        replaced
    }

    /// From now on `heir` stands for `old`, and has been beside every key that `old` has.
    pub(super) fn merge(&mut self, old: &str, heir: &str) {
        let Some(first_seen) = self.find(old).map(|old| old.first_seen) else { return };
        self.all.retain(|account| account.destination != old);
        if let Some(heir) = self.find(heir) {
            heir.first_seen = heir.first_seen.min(first_seen);
        }
    }

    pub(super) fn forget_oldest(&mut self, has_files: impl Fn(&str) -> bool) {
        self.all.sort_by_key(|account| (!has_files(&account.destination), u64::MAX - account.last_seen));
        self.all.truncate(MAX_ACCOUNTS);
    }
}
