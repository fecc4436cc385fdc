//! The sinks of this process that use a spool. Those that run at the same time are side by side.

use std::collections::VecDeque;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::name::hash;
use crate::lock;

/// A key that stopped longer ago, as the last one did after a rolling deploy, is no longer beside this one.
const RECENT: Duration = Duration::from_secs(3600);

static RUNNING: Mutex<Vec<Arc<User>>> = Mutex::new(Vec::new());

pub(super) struct User {
    pub(super) dir: PathBuf,
    pub(super) destination: String,
    pub(super) family: String,
    /// The recent reviews that found it running, oldest first.
    reviews: Mutex<VecDeque<(Instant, u64)>>,
}

impl User {
    pub(super) fn join(dir: PathBuf, identity: &str, family: &str) -> Arc<Self> {
        let user = Self { dir, destination: hash(identity), family: hash(family), reviews: Mutex::default() };
        let user = Arc::new(user);
        lock(&RUNNING).push(user.clone());
        user
    }

    pub(super) fn leave(self: &Arc<Self>) {
        lock(&RUNNING).retain(|user| !Arc::ptr_eq(user, self));
    }

    /// Those that use the same folder for another destination.
    pub(super) fn neighbours(&self) -> Vec<Arc<Self>> {
        let own_dir = self.dir.canonicalize().ok();
        let mut users = lock(&RUNNING).clone();
        users.retain(|user| user.destination != self.destination && user.dir.canonicalize().ok() == own_dir);
        users
    }

    /// Notes that a review found it running, and returns the first recent one that did.
    pub(super) fn seen_at(&self, review: u64) -> u64 {
        let mut reviews = lock(&self.reviews);
        while reviews.get(1).is_some_and(|(time, _)| time.elapsed() > RECENT) {
            reviews.pop_front();
        }
        reviews.push_back((Instant::now(), review));
        reviews[0].1
    }
}
