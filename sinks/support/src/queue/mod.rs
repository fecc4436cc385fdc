//! One line of events for all threads, so that a span's events keep their order wherever they are
//! made. The lock is held for a push or for handing over a whole chunk, never for longer.

use std::collections::VecDeque;
use std::sync::PoisonError;
#[cfg(not(test))]
use std::sync::{Condvar, Mutex, MutexGuard};
use std::time::Duration;

#[cfg(test)]
use shuttle::sync::{Condvar, Mutex, MutexGuard};
use spanbus::{OwnedEvent, SinkReport};

use crate::ledger::Counts;
use crate::{Options, WhenFull};

const MAX_CHUNK_EVENTS: usize = 1024;

#[derive(Default)]
pub(crate) struct Chunk {
    pub(crate) events: Vec<OwnedEvent>,
    bytes: usize,
}

pub(crate) enum Job {
    Events(Chunk),
    Flush(Ticket),
    Shutdown,
}

/// Flushes are numbered, and finish in order.
pub(crate) type Ticket = u64;
/// Reached when the sink has shut down.
pub(crate) const LAST_TICKET: Ticket = Ticket::MAX;

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Pushed {
    Queued,
    /// The first to be dropped for want of room.
    FirstDropped,
    Dropped,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Worker {
    #[default]
    Busy,
    /// Wakes by itself when the batch delay is over.
    Napping,
    /// Has nothing at all, and waits for the first event.
    Idle,
}

#[derive(Default)]
struct State {
    filling: Chunk,
    spare: Vec<OwnedEvent>,
    jobs: VecDeque<Job>,
    events: usize,
    bytes: usize,
    worker: Worker,
    asked: Ticket,
    reached: Ticket,
    /// The last ticket whose flush failed.
    spoilt: Ticket,
    closed: bool,
    /// The counts are final: the worker's later results no longer change them.
    abandoned: bool,
    overflowed: bool,
    counts: Counts,
}

pub(crate) struct Queue {
    state: Mutex<State>,
    work: Condvar,
    /// Room was made, or a ticket was reached.
    progress: Condvar,
    max_events: usize,
    max_bytes: usize,
    chunk_events: usize,
    blocks: bool,
}

impl State {
    fn seal(&mut self) {
        if !self.filling.events.is_empty() {
            let next = Chunk { events: std::mem::take(&mut self.spare), bytes: 0 };
            self.jobs.push_back(Job::Events(std::mem::replace(&mut self.filling, next)));
        }
    }
}

impl Queue {
    pub(crate) fn new(options: &Options) -> Self {
        let max_events = options.queue_events.max(1);
        Self {
            state: Mutex::default(),
            work: Condvar::new(),
            progress: Condvar::new(),
            max_events,
            max_bytes: options.queue_bytes,
            chunk_events: options
                .batch_spans
                .saturating_mul(2)
                .min(max_events / 4)
                .clamp(1, MAX_CHUNK_EVENTS),
            blocks: options.when_full == WhenFull::Block && options.worker_thread,
        }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Unlocks, and wakes the worker if it sleeps. Only that costs a system call.
    fn wake(&self, mut state: MutexGuard<'_, State>) {
        let asleep = std::mem::take(&mut state.worker) != Worker::Busy;
        drop(state);
        if asleep {
            self.work.notify_one();
        }
    }

    #[inline]
    pub(crate) fn push(&self, event: OwnedEvent, bytes: usize) -> Pushed {
        let reserved =
            |max: usize| if self.blocks || event.outcome().is_some() { max } else { max - max / 8 };
        let (max_events, max_bytes) = (reserved(self.max_events), reserved(self.max_bytes));
        let mut state = self.lock();
        while state.closed || state.events >= max_events || state.bytes + bytes > max_bytes {
            state.seal();
            if state.closed || !self.blocks || bytes > max_bytes {
                state.counts.given += 1;
                state.counts.dropped += 1;
                let first = !state.closed && !std::mem::replace(&mut state.overflowed, true);
                self.wake(state);
                return if first { Pushed::FirstDropped } else { Pushed::Dropped };
            }
            self.work.notify_one();
            state = self.progress.wait(state).unwrap_or_else(PoisonError::into_inner);
        }
        state.counts.given += 1;
        state.events += 1;
        state.bytes += bytes;
        state.filling.bytes += bytes;
        state.filling.events.push(event);
        let full =
            state.filling.events.len() >= self.chunk_events || state.filling.bytes >= self.max_bytes / 16;
        if full {
            state.seal();
        }
        if full || state.worker == Worker::Idle {
            self.wake(state);
        }
        Pushed::Queued
    }

    /// Asks for all that is queued to be delivered, and with `close` for nothing more to be taken.
    pub(crate) fn request(&self, close: bool) -> Ticket {
        let mut state = self.lock();
        if state.closed {
            return LAST_TICKET;
        }
        state.seal();
        state.closed = close;
        state.asked += 1;
        let ticket = if close { LAST_TICKET } else { state.asked };
        // Flushes of a stuck sink must not pile up.
        state.jobs.pop_back_if(|job| matches!(job, Job::Flush(_)));
        state.jobs.push_back(if close { Job::Shutdown } else { Job::Flush(ticket) });
        self.wake(state);
        self.progress.notify_all();
        ticket
    }

    /// The next job. With `due`, events that fill no chunk make one too.
    pub(crate) fn pop(&self, due: bool) -> Option<Job> {
        let mut state = self.lock();
        if due && state.jobs.is_empty() {
            state.seal();
        }
        let job = state.jobs.pop_front()?;
        if let Job::Events(chunk) = &job {
            state.events -= chunk.events.len();
            state.bytes -= chunk.bytes;
            if self.blocks {
                self.progress.notify_all();
            }
        }
        Some(job)
    }

    /// Sleeps until there is a job or `timeout` has passed.
    pub(crate) fn nap(&self, timeout: Duration) {
        let mut state = self.lock();
        if state.jobs.is_empty() {
            state.worker = Worker::Napping;
            self.work.wait_timeout(state, timeout).unwrap_or_else(PoisonError::into_inner).0.worker =
                Worker::Busy;
        }
    }

    /// Sleeps until there is anything at all.
    pub(crate) fn idle(&self) {
        let mut state = self.lock();
        while state.jobs.is_empty() && state.filling.events.is_empty() {
            state.worker = Worker::Idle;
            state = self.work.wait(state).unwrap_or_else(PoisonError::into_inner);
        }
        state.worker = Worker::Busy;
    }

    pub(crate) fn has_jobs(&self) -> bool {
        !self.lock().jobs.is_empty()
    }

    /// Takes back an emptied chunk's memory.
    pub(crate) fn give_back(&self, chunk: Chunk) {
        let _older = std::mem::replace(&mut self.lock().spare, chunk.events);
    }

    pub(crate) fn count(&self, change: impl FnOnce(&mut Counts)) {
        let mut state = self.lock();
        if !state.abandoned {
            change(&mut state.counts);
        }
    }

    pub(crate) fn reach(&self, ticket: Ticket, flushed: bool) {
        let mut state = self.lock();
        (state.reached, state.spoilt) = (ticket, if flushed { state.spoilt } else { ticket });
        self.progress.notify_all();
    }

    /// Whether the ticket's flush went well, once it is over.
    pub(crate) fn result(&self, ticket: Ticket) -> Option<bool> {
        let state = self.lock();
        (state.reached >= ticket).then_some(state.spoilt < ticket)
    }

    pub(crate) fn wait_for(&self, ticket: Ticket, timeout: Duration) -> bool {
        let waited = self.progress.wait_timeout_while(self.lock(), timeout, |state| state.reached < ticket);
        waited.unwrap_or_else(PoisonError::into_inner).0.reached >= ticket
    }

    /// Gives up on a shutdown that missed its deadline. Returns whether this call did so.
    pub(crate) fn abandon(&self) -> bool {
        let mut state = self.lock();
        if state.reached == LAST_TICKET || std::mem::replace(&mut state.abandoned, true) {
            return false;
        }
        state.counts.write_off();
        let _unsent = std::mem::replace(&mut state.jobs, VecDeque::from([Job::Shutdown]));
        drop(state);
        true
    }

    pub(crate) fn is_abandoned(&self) -> bool {
        self.lock().abandoned
    }

    pub(crate) fn report(&self, name: &str) -> SinkReport {
        self.lock().counts.report(name)
    }
}

#[cfg(test)]
mod model;
