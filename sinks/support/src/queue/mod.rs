//! The hand-over from callers to a sink's worker.
//!
//! A caller appends its event, as a flat record, to the open chunk of a [`Shard`]. A full chunk is
//! sealed: sent to the worker as a [`Job`], and reused once it has been read. Room for a whole chunk
//! is taken from the bounds at once, so most events cost one uncontended lock and a copy.
//!
//! All events go to the first shard, and so keep their order, until threads collide on its lock.
//! The queue then spreads them by trace id, which keeps the order within each trace, until the
//! next flush or tick seals every shard.

#[cfg(not(all(test, spanbus_heavy_tests)))]
mod lock;
mod room;

use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use spanbus::__private::flat::{Chunk, record_size};
use spanbus::__private::rarely;
use spanbus::Event;

#[cfg(not(all(test, spanbus_heavy_tests)))]
use self::lock::{Guard, Lock};
#[cfg(all(test, spanbus_heavy_tests))]
use self::model::lock::{Guard, Lock};
use self::room::{Rank, Room};
use crate::ledger::{LAST_TICKET, Ticket};
use crate::sync::{AtomicBool, Mutex, channel, unpoisoned};
use crate::{Options, WhenFull};

/// The model check has two, so that its threads meet in them.
const SHARDS: usize = if cfg!(all(test, spanbus_heavy_tests)) { 2 } else { 8 };
const MAX_CHUNK_EVENTS: usize = 1024;
const MAX_CHUNK_BYTES: usize = 128 << 10;
/// What a sealed chunk takes beside its records: its place in the channel, and malloc's headers.
const CHUNK_OVERHEAD: usize = 128;
/// What a million spans a second fill during the worker's nap and its round after it.
const MAX_SPARE_CHUNKS: usize = 32;
const COLLISIONS_TO_SPREAD: u32 = 8;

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

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Pushed {
    Queued,
    /// The first since the last tick to be dropped for want of room.
    FirstDropped,
    Dropped,
}

/// The events that callers have brought.
#[derive(Clone, Copy, Default)]
pub(crate) struct Intake {
    pub(crate) queued: u64,
    pub(crate) refused: u64,
}

#[derive(Default)]
struct Shard {
    chunk: Chunk,
    /// The bytes that were taken from the bound for the chunk.
    bytes_taken: usize,
    /// Those of them that records and user contexts have not used yet.
    bytes_left: usize,
    /// Events that were taken from the bound, and have not come yet.
    events_left: usize,
    /// How often a caller found the lock held, since the last seal.
    collisions: u32,
    /// Without the events in its open chunk.
    intake: Intake,
}

/// Keeps each shard on cache lines of its own.
#[derive(Default)]
#[repr(align(128))]
struct Padded(Lock<Shard>);

pub(crate) struct Queue {
    shards: Box<[Padded; SHARDS]>,
    /// Changes only under the first shard's lock, and while every shard is empty.
    is_spread: AtomicBool,
    /// Changes only under every shard's lock.
    is_closed: AtomicBool,
    /// These two are about the time since the last tick.
    has_overflowed: AtomicBool,
    is_hurried: AtomicBool,
    worker_is_idle: AtomicBool,
    sealed_since_flush: AtomicBool,
    last_ticket: Mutex<Ticket>,
    room: Room,
    spares: Mutex<Vec<Chunk>>,
    sender: channel::Sender<Job>,
    receiver: channel::Receiver<Job>,
    chunk_events: usize,
    chunk_bytes: usize,
    collisions_to_spread: u32,
    when_full: WhenFull,
}

/// The callers' side.
impl Queue {
    pub(crate) fn new(options: &Options) -> Self {
        let max_events = options.queue_events.max(1);
        let chunk_events = options.batch_events().min(max_events / 4).clamp(1, MAX_CHUNK_EVENTS);
        // In a small queue, the shards' open chunks would hold all of the room between them.
        let can_spread = max_events >= 4 * SHARDS * chunk_events;
        let (sender, receiver) = channel::unbounded();
        Self {
            shards: Box::default(),
            is_spread: AtomicBool::new(false),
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
            collisions_to_spread: if can_spread { COLLISIONS_TO_SPREAD } else { u32::MAX },
            when_full: if options.worker_thread { options.when_full } else { WhenFull::Drop },
        }
    }

    #[cfg_attr(not(debug_assertions), inline)]
    pub(crate) fn push(&self, event: &Event<'_>) -> Pushed {
        let mut guard = self.shard_for(event);
        let shard = &mut *guard;
        if shard.events_left > 0 {
            let mut cost = shard.chunk.fold(event, shard.bytes_left);
            if cost.is_none() {
                cost = shard.chunk.try_push(event, shard.bytes_left);
            }
            if let Some(cost) = cost {
                self.count_in(shard, cost);
                return Pushed::Queued;
            }
        }
        std::hint::cold_path();
        self.push_sized(guard, event)
    }

    /// For an event that must be sized before it is given room.
    #[inline(never)]
    fn push_sized<'a>(&'a self, mut shard: Guard<'a, Shard>, event: &Event<'_>) -> Pushed {
        let size = record_size(event);
        let cost = size + shard.chunk.context_cost(event);
        if shard.events_left > 0 && cost <= shard.bytes_left {
            self.append(&mut shard, event, size, cost);
            return Pushed::Queued;
        }
        self.push_past_credit(shard, event, size)
    }

    /// Locks the shard that `event` belongs in. Most often that is the first, and no one holds it.
    #[inline(always)]
    fn shard_for(&self, event: &Event<'_>) -> Guard<'_, Shard> {
        if !self.is_spread.load(SeqCst)
            && let Some(shard) = self.shards[0].0.try_lock()
            && !self.is_spread.load(SeqCst)
        {
            return shard;
        }
        std::hint::cold_path();
        self.shard_among_threads(event)
    }

    #[inline(never)]
    fn shard_among_threads(&self, event: &Event<'_>) -> Guard<'_, Shard> {
        loop {
            let is_spread = self.is_spread.load(SeqCst);
            // Each loose event has a trace id of its own, but they are read as one sequence.
            let by_trace = is_spread && event.span_id().is_some();
            let index = if by_trace { event.trace_id().get() as usize % SHARDS } else { 0 };
            let shard = match self.shards[index].0.try_lock() {
                Some(shard) => shard,
                None => self.lock_after_collision(index),
            };
            if self.is_spread.load(SeqCst) == is_spread {
                return shard;
            }
        }
    }

    #[cold]
    fn lock_after_collision(&self, index: usize) -> Guard<'_, Shard> {
        let mut shard = self.shards[index].0.lock();
        shard.collisions = shard.collisions.saturating_add(1);
        if index == 0 && shard.collisions > self.collisions_to_spread && !self.is_spread.load(SeqCst) {
            self.seal(&mut shard);
            self.is_spread.store(true, SeqCst);
        }
        shard
    }

    #[inline(always)]
    fn append(&self, shard: &mut Shard, event: &Event<'_>, size: usize, cost: usize) {
        shard.chunk.push_sized(event, size);
        self.count_in(shard, cost);
    }

    /// For an event that has just gone into the shard's chunk.
    #[inline(always)]
    fn count_in(&self, shard: &mut Shard, cost: usize) {
        shard.bytes_left -= cost;
        shard.events_left -= 1;
        let is_full = rarely(shard.events_left == 0) && shard.chunk.len() >= self.chunk_events;
        if is_full || rarely(shard.bytes_left == 0) {
            self.seal(shard);
        }
    }

    /// For an event that the shard has taken no room for: finds some, waits for it, or drops the event.
    #[inline(never)]
    fn push_past_credit<'a>(&'a self, mut shard: Guard<'a, Shard>, event: &Event<'_>, size: usize) -> Pushed {
        let mut rank = match event.outcome() {
            None => Rank::Ordinary,
            Some(_) if event.error().is_none() => Rank::Closing,
            Some(_) => Rank::Failure,
        };
        // A sink's thread would be waiting for itself, or for a sink that waits for it.
        if self.when_full != WhenFull::Drop && crate::thread::is_a_sinks() {
            rank = Rank::CannotWait;
        } else if self.when_full == WhenFull::Wait && self.room.has_backlog() {
            drop(shard);
            self.wait_out_backlog();
            shard = self.shard_for(event);
        }
        let cost_alone = size + Chunk::default().context_cost(event);
        let could_fit = size <= Chunk::MAX_RECORD_BYTES && cost_alone <= self.room.bytes.ceiling(rank);
        while could_fit && !self.is_closed() {
            let may_wait = self.when_full == WhenFull::Block && rank != Rank::CannotWait;
            let openings = if may_wait { self.room.openings() } else { 0 };
            if self.take_room(&mut shard, event, size, rank) {
                let cost = size + shard.chunk.context_cost(event);
                self.append(&mut shard, event, size, cost);
                return Pushed::Queued;
            }
            if !may_wait {
                break;
            }
            drop(shard);
            // Room is made by the worker, which can only take what is sealed.
            drop(self.seal_all());
            self.room.wait_for_opening(openings);
            shard = self.shard_for(event);
        }
        shard.intake.refused += 1;
        if self.has_overflowed.load(SeqCst) || self.is_closed() {
            return Pushed::Dropped;
        }
        if self.has_overflowed.swap(true, SeqCst) { Pushed::Dropped } else { Pushed::FirstDropped }
    }

    /// Waits for as long as the worker is behind and making progress.
    fn wait_out_backlog(&self) {
        while let Some(openings) = self.room.openings_unless_stalled()
            && self.room.has_backlog()
            && !self.is_closed()
        {
            drop(self.seal_all());
            // Sealing gives back the room that was taken ahead, which may have been all of the backlog.
            if self.room.has_backlog() {
                self.room.wait_for_opening_or_stall(openings);
            }
        }
    }

    /// Takes room for `event`, and for more while there is plenty. A refusal seals nothing, so that
    /// overload does not break the queue into small chunks.
    fn take_room(&self, shard: &mut Shard, event: &Event<'_>, size: usize, rank: Rank) -> bool {
        let Room { events, bytes, .. } = &self.room;
        if shard.events_left > 0 {
            events.release(std::mem::take(&mut shard.events_left));
        }
        let fits = size + shard.chunk.context_cost(event) <= shard.bytes_left;
        let new_bytes =
            if fits { 0 } else { self.chunk_bytes.max(size + Chunk::default().context_cost(event)) };
        if !bytes.has(new_bytes, rank) || !events.take(1, rank) {
            return false;
        }
        if !fits {
            if !bytes.take(new_bytes, rank) {
                events.release(1);
                return false;
            }
            self.seal(shard);
            self.open(shard, new_bytes);
        }
        shard.events_left = 1;
        // Inside the reserves there is no credit, so each event's rank is looked at.
        let more = self.chunk_events - shard.chunk.len() - 1;
        if bytes.has(0, Rank::Ordinary) && events.take(more, Rank::Ordinary) {
            shard.events_left += more;
        }
        true
    }

    fn open(&self, shard: &mut Shard, bytes: usize) {
        let spare = if bytes == self.chunk_bytes { unpoisoned(self.spares.lock()).pop() } else { None };
        shard.chunk = spare.unwrap_or_else(|| Chunk::with_capacity(bytes));
        shard.bytes_taken = bytes;
        shard.bytes_left = bytes;
        if self.worker_is_idle.swap(false, SeqCst) {
            self.send(Job::Wake);
        }
    }

    /// Sends the shard's chunk to the worker, and charges the bounds with what it really holds.
    #[inline(never)]
    fn seal(&self, shard: &mut Shard) {
        shard.collisions = 0;
        if shard.chunk.is_empty() {
            return;
        }
        let mut chunk = std::mem::take(&mut shard.chunk);
        shard.intake.queued += chunk.len() as u64;
        if chunk.room() > chunk.capacity() / 4 * 3 {
            let tight_copy = chunk.clone();
            self.reuse(std::mem::replace(&mut chunk, tight_copy));
        }
        self.room.bytes.add(chunk.memory() + CHUNK_OVERHEAD);
        self.room.bytes.release(std::mem::take(&mut shard.bytes_taken));
        self.room.events.release(std::mem::take(&mut shard.events_left));
        shard.bytes_left = 0;
        self.sealed_since_flush.store(true, SeqCst);
        self.send(Job::Events(chunk));
    }

    /// Seals every shard. Nothing can be pushed until the result drops.
    fn seal_all(&self) -> Vec<Guard<'_, Shard>> {
        let mut shards: Vec<_> = self.shards.iter().map(|shard| shard.0.lock()).collect();
        for shard in &mut shards {
            self.seal(shard);
        }
        self.is_spread.store(false, SeqCst);
        shards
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
            self.room.announce_opening();
        }
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.is_closed.load(SeqCst)
    }

    pub(crate) fn intake(&self) -> Intake {
        let mut total = Intake::default();
        for shard in self.shards.iter() {
            let shard = shard.0.lock();
            total.queued += shard.intake.queued + shard.chunk.len() as u64;
            total.refused += shard.intake.refused;
        }
        total
    }

    /// Frees the chunks of a closed queue that no one will wait for.
    pub(crate) fn discard(&self) {
        while self.try_next().is_some() {}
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

    /// Sleeps until there is anything at all, even one event in an open chunk.
    pub(crate) fn next_after_idling(&self) -> Option<Job> {
        self.worker_is_idle.store(true, SeqCst);
        if self.shards.iter().any(|shard| !shard.0.lock().chunk.is_empty()) {
            return Some(Job::Wake);
        }
        self.receiver.recv().ok().map(|job| self.taken(job))
    }

    fn taken(&self, job: Job) -> Job {
        if let Job::Events(chunk) = &job {
            self.room.events.release(chunk.len());
            self.release_bytes(chunk.memory() + CHUNK_OVERHEAD);
        }
        job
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
            self.room.announce_opening();
        }
    }
}

#[cfg(all(test, spanbus_heavy_tests))]
pub(crate) mod model;
