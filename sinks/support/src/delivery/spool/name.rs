//! A spool file's name: `DESTINATION-TIME-RANDOM-LENGTHb-{urgent,ordinary}.spool`.
//!
//! The length is what shows that a file was cut at a record's end. Early releases wrote names without it.

use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::time::SystemTime;

use sha2::{Digest, Sha256};

const FINISHED: &str = ".spool";
const UNFINISHED: &str = ".spool-part";
const URGENT: &str = "-urgent";
const ORDINARY: &str = "-ordinary";

/// What stands on disk for a text that may hold a secret.
pub(super) fn hash(text: &str) -> String {
    Sha256::digest(text)[..12].iter().map(|byte| format!("{byte:02x}")).collect()
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(in crate::delivery) struct FileName(String);

impl FileName {
    pub(super) fn new(destination: &str, length: usize, is_urgent: bool) -> Self {
        let time = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros();
        let random = RandomState::new().hash_one(std::process::id());
        let urgency = if is_urgent { URGENT } else { ORDINARY };
        Self(format!("{destination}-{time:016x}-{random:016x}-{length}b{urgency}{FINISHED}"))
    }

    /// `None` if the file is not the spool's.
    pub(super) fn parse(name: String) -> Option<Self> {
        let has_urgency = name.contains(URGENT) || name.contains(ORDINARY);
        (has_urgency && (name.ends_with(FINISHED) || name.ends_with(UNFINISHED))).then_some(Self(name))
    }

    /// What the file is called while it is written.
    pub(super) fn unfinished(&self) -> Self {
        Self(self.0.replace(FINISHED, UNFINISHED))
    }

    pub(super) fn with_destination(&self, destination: &str) -> Self {
        Self(format!("{destination}-{}", self.age()))
    }

    pub(super) fn is_finished(&self) -> bool {
        self.0.ends_with(FINISHED)
    }

    pub(in crate::delivery) fn is_urgent(&self) -> bool {
        self.0.contains(URGENT)
    }

    pub(super) fn destination(&self) -> &str {
        self.0.split('-').next().unwrap_or_default()
    }

    /// The part that sorts by time.
    pub(super) fn age(&self) -> &str {
        self.0.split_once('-').map_or("", |(_, rest)| rest)
    }

    /// How many bytes were written.
    pub(super) fn length(&self) -> Option<usize> {
        self.0.split('-').nth(3)?.strip_suffix('b')?.parse().ok()
    }

    pub(super) fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for FileName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
