//! A busy worker's short sleep between rounds of chunks.
//!
//! A worker that waits on the channel is woken by the caller who seals the next chunk. That costs the caller a
//! system call, and often its core. While the worker naps, callers only append, and it then takes all their
//! chunks in one go. A flush cuts the nap short.

use std::sync::{Condvar, Mutex};
use std::time::Duration;

use crate::sync::unpoisoned;
use crate::{Options, lock};

const LENGTH: Duration = Duration::from_millis(10);
/// A smaller queue could fill up during a nap.
const MIN_QUEUE_EVENTS: usize = 1 << 18;
const MIN_QUEUE_BYTES: usize = 32 << 20;

pub(crate) struct Nap {
    is_allowed: bool,
    is_interrupted: Mutex<bool>,
    interrupted: Condvar,
}

impl Nap {
    pub(crate) fn new(options: &Options) -> Self {
        Self {
            is_allowed: options.queue_events >= MIN_QUEUE_EVENTS && options.queue_bytes >= MIN_QUEUE_BYTES,
            is_interrupted: Mutex::new(false),
            interrupted: Condvar::new(),
        }
    }

    /// Sleeps, unless there is work. `has_work` is asked under the lock, so no interruption is missed.
    pub(crate) fn take_unless(&self, has_work: impl FnOnce() -> bool) {
        let mut is_interrupted = lock(&self.is_interrupted);
        *is_interrupted = false;
        if self.is_allowed && !has_work() {
            drop(unpoisoned(self.interrupted.wait_timeout_while(is_interrupted, LENGTH, |is| !*is)));
        }
    }

    /// Call this after queueing a job that someone waits for.
    pub(crate) fn interrupt(&self) {
        *lock(&self.is_interrupted) = true;
        self.interrupted.notify_one();
    }
}
