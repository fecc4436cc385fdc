//! The places where callers append, and which of them an event goes to.
//!
//! All events go to the first shard, and so keep their order, until threads collide on its lock. They are then
//! *spread* by trace id, which keeps the order within each trace, until every shard is next sealed.

use std::sync::atomic::Ordering::SeqCst;

use spanbus::Event;
use spanbus::internal::flat::Chunk;

use crate::ledger::Intake;
use crate::sync::{AtomicBool, Mutex, MutexGuard, unpoisoned};

/// The model check has two, so that its threads meet in them.
pub(super) const SHARDS: usize = if cfg!(all(test, spanbus_heavy_tests)) { 2 } else { 8 };

/// An open chunk, with its *credit*: the room that was taken from the queue's bounds ahead of its events.
#[derive(Default)]
pub(super) struct Shard {
    pub(super) chunk: Chunk,
    /// The bytes that were taken for the chunk.
    pub(super) bytes_taken: usize,
    /// Those of them that are not used yet.
    pub(super) byte_credit: usize,
    pub(super) event_credit: usize,
    /// How often a caller found the lock held, since the last seal.
    pub(super) collisions: u32,
    /// Without the events in its open chunk.
    pub(super) intake: Intake,
}

/// Keeps each shard on cache lines of its own.
#[derive(Default)]
#[repr(align(128))]
struct Padded(Mutex<Shard>);

pub(super) struct Shards {
    all: Box<[Padded; SHARDS]>,
    /// Changes only under the first shard's lock, and while every shard is empty.
    is_spread: AtomicBool,
    pub(super) collisions_to_spread: u32,
}

impl Shards {
    pub(super) fn new(can_spread: bool) -> Self {
        let collisions_to_spread = if can_spread { 8 } else { u32::MAX };
        Self { all: Box::default(), is_spread: AtomicBool::new(false), collisions_to_spread }
    }

    /// Locks the shard that `event` belongs in. Before spreading, it has `seal` empty the first.
    #[inline]
    pub(super) fn lock_for(&self, event: &Event<'_>, seal: impl Fn(&mut Shard)) -> MutexGuard<'_, Shard> {
        loop {
            let is_spread = self.is_spread.load(SeqCst);
            // Each event outside a span has a trace id of its own, but they are read as one sequence.
            let index = if is_spread && event.span_id().is_some() {
                event.trace_id().get() as usize % SHARDS
            } else {
                0
            };
            let shard = self.all[index].0.try_lock().ok();
            let shard = shard.unwrap_or_else(|| self.lock_after_collision(index, &seal));
            // If that changed during the wait for the lock, this may be the wrong shard.
            if self.is_spread.load(SeqCst) == is_spread {
                return shard;
            }
        }
    }

    #[cold]
    fn lock_after_collision(&self, index: usize, seal: &impl Fn(&mut Shard)) -> MutexGuard<'_, Shard> {
        let mut shard = unpoisoned(self.all[index].0.lock());
        shard.collisions = shard.collisions.saturating_add(1);
        if index == 0 && shard.collisions > self.collisions_to_spread && !self.is_spread.load(SeqCst) {
            seal(&mut shard);
            self.is_spread.store(true, SeqCst);
        }
        shard
    }

    /// Locks each in turn.
    pub(super) fn each(&self) -> impl Iterator<Item = MutexGuard<'_, Shard>> {
        self.all.iter().map(|shard| unpoisoned(shard.0.lock()))
    }

    /// Has `seal` empty every shard, and goes back to using the first. Nothing can be pushed until the result drops.
    pub(super) fn seal_all(&self, seal: impl Fn(&mut Shard)) -> Vec<MutexGuard<'_, Shard>> {
        let mut shards: Vec<_> = self.each().collect();
        for shard in &mut shards {
            seal(shard);
        }
        self.is_spread.store(false, SeqCst);
        shards
    }
}
