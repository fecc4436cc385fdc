//! The hand-over from callers to a sink's worker.
//!
//! A caller appends its event, as a flat record, to the open chunk of a shard. A full chunk is *sealed*: sent to
//! the worker as a [`Job`], and reused once it has been read. Room for a whole chunk is taken from the bounds at
//! once, so most events cost one uncontended lock and a copy.
//!
//! | file | job |
//! |---|---|
//! | [`push`] | a caller adds an event, waits, or drops it |
//! | [`shards`] | the open chunks, and which one an event goes to |
//! | [`room`] | the bounds, and waiting for room |
//! | this one | sealing, flushing and closing, and the worker's side |

mod push;
mod room;
mod shards;

use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use spanbus::internal::flat::Chunk;

pub(crate) use self::push::Pushed;
use self::room::Room;
use self::shards::{SHARDS, Shard, Shards};
use crate::ledger::{Intake, LAST_TICKET, Ticket};
use crate::sync::{AtomicBool, Mutex, MutexGuard, channel, unpoisoned};
use crate::{Options, WhenFull};

const MAX_CHUNK_EVENTS: usize = 1024;
const MAX_CHUNK_BYTES: usize = 128 << 10;
/// What a sealed chunk takes beside its records: its place in the channel, and malloc's headers.
const CHUNK_OVERHEAD: usize = 128;
/// What a million spans a second fill during the worker's nap and its round after it.
const MAX_SPARE_CHUNKS: usize = 32;

pub(crate) enum Job {
    Events(Chunk),
    /// Events have come since the worker went idle.
    Wake,
    /// A failure has come, which is not to wait out the batch delay.
    Hurry,
    /// The batch delay is over.
    Tick,
    Flush(Ticket),
    Shutdown,
}

pub(crate) struct Queue {
    shards: Shards,
    /// Changes only under every shard's lock.
    is_closed: AtomicBool,
    /// Whether an event was dropped since the last tick.
    has_overflowed: AtomicBool,
    /// Whether a [`Job::Hurry`] was sent since the last tick.
    is_hurried: AtomicBool,
    worker_is_idle: AtomicBool,
    /// It begins as true, since there is no flush yet that a new one could join.
    sealed_since_flush: AtomicBool,
    last_ticket: Mutex<Ticket>,
    room: Room,
    spares: Mutex<Vec<Chunk>>,
    sender: channel::Sender<Job>,
    receiver: channel::Receiver<Job>,
    chunk_events: usize,
    chunk_bytes: usize,
    when_full: WhenFull,
}

impl Queue {
    pub(crate) fn new(options: &Options) -> Self {
        let max_events = options.queue_events.max(1);
        let chunk_events = options.batch_events().min(max_events / 4).clamp(1, MAX_CHUNK_EVENTS);
        // In a small queue, the shards' open chunks would hold all of the room between them.
        let can_spread = max_events >= 4 * SHARDS * chunk_events;
        let (sender, receiver) = channel::unbounded();
        Self {
            shards: Shards::new(can_spread),
            is_closed: AtomicBool::new(false),
            has_overflowed: AtomicBool::new(false),
            is_hurried: AtomicBool::new(false),
            worker_is_idle: AtomicBool::new(false),
            sealed_since_flush: AtomicBool::new(true),
            last_ticket: Mutex::new(0),
            room: Room::new(max_events, options.queue_bytes),
            spares: Mutex::default(),
            sender,
            receiver,
            chunk_events,
            chunk_bytes: MAX_CHUNK_BYTES.min(options.queue_bytes / 64),
            when_full: if options.worker_thread { options.when_full } else { WhenFull::Drop },
        }
    }

    /// Sends the shard's chunk to the worker, and charges the bounds with what it really holds.
    fn seal(&self, shard: &mut Shard) {
        shard.collisions = 0;
        if shard.chunk.is_empty() {
            return;
        }
        let mut chunk = std::mem::take(&mut shard.chunk);
        shard.intake.queued += chunk.len() as u64;
        if chunk.size() < chunk.capacity() / 4 {
            let tight_copy = chunk.clone();
            self.reuse(std::mem::replace(&mut chunk, tight_copy));
        }
        self.room.bytes.add(chunk.memory() + CHUNK_OVERHEAD);
        self.room.bytes.release(std::mem::take(&mut shard.bytes_taken));
        self.room.events.release(std::mem::take(&mut shard.event_credit));
        shard.byte_credit = 0;
        self.sealed_since_flush.store(true, SeqCst);
        self.send(Job::Events(chunk));
    }

    /// Seals every shard. Nothing can be pushed until the result drops.
    fn seal_all(&self) -> Vec<MutexGuard<'_, Shard>> {
        self.shards.seal_all(|shard| self.seal(shard))
    }

    fn send(&self, job: Job) {
        // The queue holds the receiver too, so this cannot fail.
        let _ = self.sender.send(job);
    }

    /// Tells the worker of a failure that was just pushed. False if it knows of one already.
    pub(crate) fn hurry(&self) -> bool {
        let is_first = !self.is_hurried.load(SeqCst) && !self.is_hurried.swap(true, SeqCst);
        if is_first {
            self.send(Job::Hurry);
        }
        is_first
    }

    /// Asks for all that is queued to be delivered. `reached` is the last ticket that is over.
    pub(crate) fn flush(&self, reached: Ticket) -> Ticket {
        let _shards = self.seal_all();
        if self.is_closed() {
            return LAST_TICKET;
        }
        let mut ticket = unpoisoned(self.last_ticket.lock());
        // With nothing new, a flush that is under way will do: those of a stuck sink must not pile up.
        if self.sealed_since_flush.swap(false, SeqCst) || *ticket <= reached {
            *ticket += 1;
            self.send(Job::Flush(*ticket));
        }
        *ticket
    }

    /// Asks for all that is queued to be delivered, and takes nothing more.
    pub(crate) fn close(&self) {
        let _shards = self.seal_all();
        if !self.is_closed.swap(true, SeqCst) {
            self.send(Job::Shutdown);
            self.room.announce_release();
        }
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.is_closed.load(SeqCst)
    }

    pub(crate) fn intake(&self) -> Intake {
        let mut total = Intake::default();
        for shard in self.shards.each() {
            total.queued += shard.intake.queued + shard.chunk.len() as u64;
            total.refused += shard.intake.refused;
        }
        total
    }

    /// Frees the chunks of a closed queue that no one will wait for.
    pub(crate) fn discard(&self) {
        while self.try_next().is_some() {}
        // The loop may have taken the one that the worker is waiting for.
        self.send(Job::Shutdown);
    }
}

/// The worker's side.
impl Queue {
    pub(crate) fn try_next(&self) -> Option<Job> {
        self.receiver.try_recv().ok().map(|job| self.taken(job))
    }

    pub(crate) fn next_within(&self, timeout: Duration) -> Option<Job> {
        self.receiver.recv_timeout(timeout).ok().map(|job| self.taken(job))
    }

    /// Sleeps until there is anything at all, even one event in an open chunk, or else for `longest`.
    pub(crate) fn next_after_idling(&self, longest: Option<Duration>) -> Option<Job> {
        self.worker_is_idle.store(true, SeqCst);
        if self.shards.each().any(|shard| !shard.chunk.is_empty()) {
            return Some(Job::Wake);
        }
        match longest {
            Some(longest) => self.next_within(longest).or(Some(Job::Wake)),
            None => self.receiver.recv().ok().map(|job| self.taken(job)),
        }
    }

    fn taken(&self, job: Job) -> Job {
        if let Job::Events(chunk) = &job {
            self.room.events.release(chunk.len());
            self.release_bytes(chunk.memory() + CHUNK_OVERHEAD);
        }
        job
    }

    /// Counts an event that the worker has made, as if it had been queued.
    pub(crate) fn count_made_event(&self) {
        if let Some(mut shard) = self.shards.each().next() {
            shard.intake.queued += 1;
        }
    }

    pub(crate) fn has_jobs(&self) -> bool {
        !self.receiver.is_empty()
    }

    /// Queues the events that fill no chunk, and then a tick.
    pub(crate) fn tick(&self) {
        let _shards = self.seal_all();
        self.has_overflowed.store(false, SeqCst);
        self.is_hurried.store(false, SeqCst);
        self.send(Job::Tick);
    }

    pub(crate) fn reuse(&self, mut chunk: Chunk) {
        chunk.clear();
        let mut spares = unpoisoned(self.spares.lock());
        if chunk.capacity() == self.chunk_bytes && spares.len() < MAX_SPARE_CHUNKS {
            spares.push(chunk);
        }
    }

    /// Charges the bound with requests that wait to be sent, so that one bound covers both.
    #[cfg(feature = "http")]
    pub(crate) fn add_bytes(&self, bytes: usize) {
        self.room.bytes.add(bytes);
    }

    pub(crate) fn release_bytes(&self, bytes: usize) {
        self.room.bytes.release(bytes);
        if self.when_full != WhenFull::Drop {
            self.room.announce_release();
        }
    }
}

#[cfg(all(test, spanbus_heavy_tests))]
pub(crate) mod model;
