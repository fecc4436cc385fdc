//! The callers' side: putting an event into its shard's chunk, and what to do when that has no credit for it.

use std::sync::atomic::Ordering::SeqCst;

use spanbus::Event;
use spanbus::internal::flat::Chunk;

use super::room::Rank;
use super::shards::Shard;
use super::{Job, Queue};
use crate::WhenFull;
use crate::sync::{MutexGuard, unpoisoned};

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Pushed {
    Queued,
    /// The first since the last tick to be dropped for want of room.
    FirstDropped,
    Dropped,
}

impl Queue {
    #[inline]
    pub(crate) fn push(&self, event: &Event<'_>) -> Pushed {
        let mut shard = self.lock_shard_for(event);
        if self.append_on_credit(&mut shard, event) {
            Pushed::Queued
        } else {
            self.push_without_credit(shard, event)
        }
    }

    #[inline]
    fn lock_shard_for(&self, event: &Event<'_>) -> MutexGuard<'_, Shard> {
        self.shards.lock_for(event, |shard| self.seal(shard))
    }

    /// False if the shard's credit does not cover the event.
    #[inline]
    fn append_on_credit(&self, shard: &mut Shard, event: &Event<'_>) -> bool {
        if shard.event_credit == 0 {
            return false;
        }
        let Some(cost) = shard.chunk.try_push(event, shard.byte_credit) else { return false };
        shard.byte_credit -= cost;
        shard.event_credit -= 1;
        // A chunk that was made for one large event is done with too.
        if shard.chunk.len() >= self.chunk_events || shard.bytes_taken > self.chunk_bytes {
            self.seal(shard);
        }
        true
    }

    /// Finds room for the event, waits for it, or drops the event.
    #[cold]
    fn push_without_credit<'a>(&'a self, mut shard: MutexGuard<'a, Shard>, event: &Event<'_>) -> Pushed {
        // A sink's own thread would be waiting for itself, or for a sink that waits for it.
        let is_excused = self.when_full != WhenFull::Drop && crate::thread::is_sink_thread();
        let (when_full, rank) =
            if is_excused { (WhenFull::Drop, Rank::CannotWait) } else { (self.when_full, Rank::of(event)) };
        if when_full == WhenFull::Wait && self.room.has_backlog() {
            drop(shard);
            self.wait_out_backlog();
            shard = self.lock_shard_for(event);
        }

        let max_cost = Chunk::max_cost(event);
        let could_fit = max_cost <= self.room.bytes.ceiling(rank).min(Chunk::MAX_RECORD_BYTES);
        while could_fit && !self.is_closed() {
            let releases = (when_full == WhenFull::Block).then(|| self.room.releases());
            if self.take_credit(&mut shard, max_cost, rank) && self.append_on_credit(&mut shard, event) {
                return Pushed::Queued;
            }
            let Some(releases) = releases else { break };
            drop(shard);
            // Room is made by the worker, which can only take what is sealed.
            drop(self.seal_all());
            self.room.wait_for_release(releases);
            shard = self.lock_shard_for(event);
        }

        shard.intake.refused += 1;
        let is_first = !self.is_closed() && !self.has_overflowed.swap(true, SeqCst);
        if is_first { Pushed::FirstDropped } else { Pushed::Dropped }
    }

    /// Waits for as long as the worker is behind and making progress.
    fn wait_out_backlog(&self) {
        while let Some(releases) = self.room.releases_unless_stalled()
            && self.room.has_backlog()
            && !self.is_closed()
        {
            drop(self.seal_all());
            // Sealing gives back the shards' credit, which may have been all of the backlog.
            if self.room.has_backlog() {
                self.room.wait_for_release_or_stall(releases);
            }
        }
    }

    /// Gives the shard credit for one event of `max_cost`, and for more while the queue has plenty of room. A
    /// refusal seals nothing, so that overload does not break the queue into small chunks.
    ///
    /// The caller must then append its event. So an empty chunk holds no credit, which `seal` and `close` rely on.
    fn take_credit(&self, shard: &mut Shard, max_cost: usize, rank: Rank) -> bool {
        let events = &self.room.events;
        events.release(std::mem::take(&mut shard.event_credit));
        if !events.take(1, rank) {
            return false;
        }
        if !self.take_byte_credit(shard, max_cost, rank) {
            events.release(1);
            return false;
        }
        shard.event_credit = 1;
        // In the room that is kept for higher ranks there is no further credit, so each event's rank is looked at.
        let rest_of_chunk = self.chunk_events - shard.chunk.len() - 1;
        if self.room.bytes.is_within(Rank::Ordinary) && events.take(rest_of_chunk, Rank::Ordinary) {
            shard.event_credit += rest_of_chunk;
        }
        true
    }

    /// Sees to it that the shard's chunk has `max_cost` to spare, in room that this rank may use.
    fn take_byte_credit(&self, shard: &mut Shard, max_cost: usize, rank: Rank) -> bool {
        if max_cost <= shard.byte_credit {
            // The chunk may have been opened for an event of a higher rank.
            return self.room.bytes.is_within(rank);
        }
        let new_bytes = self.chunk_bytes.max(max_cost);
        let has_room = self.room.bytes.take(new_bytes, rank);
        if has_room {
            self.seal(shard);
            self.open_chunk(shard, new_bytes);
        }
        has_room
    }

    fn open_chunk(&self, shard: &mut Shard, bytes: usize) {
        let spare = if bytes == self.chunk_bytes { unpoisoned(self.spares.lock()).pop() } else { None };
        shard.chunk = spare.unwrap_or_else(|| Chunk::with_room(bytes));
        shard.bytes_taken = bytes;
        shard.byte_credit = bytes;
        if self.worker_is_idle.swap(false, SeqCst) {
            self.send(Job::Wake);
        }
    }
}
