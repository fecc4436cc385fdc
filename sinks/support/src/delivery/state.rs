//! All that a delivery's threads share under its one lock, and each change that they make to it.
//!
//! Nothing here blocks, but for the last writes to the spool when the delivery closes.

use std::collections::VecDeque;
use std::time::Duration;

use super::keeper::{self, DiskJob, Keeper};
use super::outbox::{Entry, Next, Outbox};
use super::request::{Request, Verdict};
use super::tally::{self, Fate};
use crate::ledger::{LAST_TICKET, Ticket};
use crate::stage::Link;
use crate::waiter::Deadline;

/// The most of a shutdown's time that is kept for writing the spool and reporting.
const MAX_CLOSING_TIME: Duration = Duration::from_secs(1);

pub(super) enum Task {
    Send(Entry),
    Disk(DiskJob),
}

/// A flush that waits for the requests up to `number`.
struct Flush {
    ticket: Ticket,
    number: u64,
    asked_at: Duration,
}

/// A shutdown that is under way.
#[derive(Clone, Copy)]
pub(super) struct Closing {
    pub(super) asked_at: Duration,
    /// After this no attempt begins, which leaves time to write the spool and to report.
    pub(super) last_attempt: Duration,
    pub(super) deadline: Duration,
}

pub(super) struct State {
    link: Link,
    /// Its number among those that the ledger's tickets wait for.
    party: usize,
    pub(super) outbox: Outbox,
    pub(super) keeper: Option<Keeper>,
    flushes: VecDeque<Flush>,
    pub(super) closing: Option<Closing>,
    pub(super) is_closed: bool,
    /// The part of the queue's bound that the outbox has been charged.
    bytes_charged: usize,
    pub(super) senders: usize,
    pub(super) idle_senders: usize,
    /// When an idle sender will wake by itself. The others sleep until they are called.
    pub(super) alarm: Option<Duration>,
    /// The threads that wait for the senders to get further.
    pub(super) waiting_for_progress: usize,
}

impl State {
    pub(super) fn new(link: &Link, outbox: Outbox, keeper: Option<Keeper>) -> Self {
        Self {
            link: link.clone(),
            party: link.0.ledger.add_party(),
            outbox,
            keeper,
            flushes: VecDeque::new(),
            closing: None,
            is_closed: false,
            bytes_charged: 0,
            senders: 0,
            idle_senders: 0,
            alarm: None,
            waiting_for_progress: 0,
        }
    }

    /// What to do now, or else when to ask again.
    pub(super) fn next_task(&mut self, now: Duration) -> Result<Task, Option<Duration>> {
        if self.is_closed {
            return Err(None);
        }
        let send_at = match self.outbox.next(now) {
            Next::Send(entry) => return Ok(Task::Send(entry)),
            Next::At(time) => Some(time),
            Next::Nothing => None,
        };
        let Some(keeper) = &mut self.keeper else { return Err(send_at) };
        match keeper.next(&mut self.outbox, now) {
            Ok(job) => Ok(Task::Disk(job)),
            Err(disk_at) => Err(send_at.into_iter().chain(disk_at).min()),
        }
    }

    /// Whether a sender will wake by itself at `time` or before.
    pub(super) fn has_alarm_by(&self, time: Duration) -> bool {
        self.alarm.is_some_and(|alarm| alarm <= time)
    }

    /// Whether what is waiting would be late unless a sender is called. One that is busy looks when it is done.
    pub(super) fn needs_a_sender(&self, now: Duration) -> bool {
        let may_go_to_disk = self.keeper.is_some() && self.outbox.has_waiting();
        may_go_to_disk || self.outbox.next_send_at(now).is_some_and(|time| !self.has_alarm_by(time))
    }

    /// Notes the verdict on a request in flight. `parts` are its halves, if it was too large and has any.
    pub(super) fn sent(
        &mut self,
        entry: &Entry,
        verdict: &Verdict,
        parts: Option<[Request; 2]>,
        now: Duration,
    ) {
        if let Verdict::Retry { pause, .. } = verdict {
            if let Some(hopeless) = self.outbox.failed(entry.place, *pause, now) {
                self.settle(&hopeless, Fate::Failed);
            }
            return;
        }
        let Some(entry) = self.outbox.answered(entry.place) else { return };
        self.outbox.health.answered();
        let Some(parts) = parts else { return self.settle(&entry, Fate::of(verdict)) };
        if let Some(stored) = &entry.stored {
            stored.add_part();
        }
        for part in parts {
            self.outbox.add_part(&entry, part);
        }
    }

    pub(super) fn settle(&self, entry: &Entry, fate: Fate) {
        if let Some(stored) = &entry.stored {
            stored.mark_done();
            self.link.count(|counts| counts.spooled -= entry.request.events);
        }
        tally::count(&self.link, &entry.request, fate);
    }

    /// Someone waits for a flush, or with `last` for the shutdown, until `deadline`.
    pub(super) fn hurry(&mut self, deadline: Deadline, last: bool, now: Duration) {
        let until = now.saturating_add(deadline.left());
        self.outbox.health.hurry_until(until);
        if last && self.closing.is_none() {
            let last_attempt = until.saturating_sub((deadline.timeout / 5).min(MAX_CLOSING_TIME));
            self.closing = Some(Closing { asked_at: now, last_attempt, deadline: until });
        }
    }

    pub(super) fn add_flush(&mut self, ticket: Ticket, now: Duration) {
        let number = self.outbox.last_number();
        // Flushes that wait for the same requests are one, so those of an outage do not pile up.
        self.flushes.pop_back_if(|earlier| earlier.number == number);
        self.flushes.push_back(Flush { ticket, number, asked_at: now });
        if let Some(keeper) = &mut self.keeper {
            keeper.look_again();
        }
    }

    pub(super) fn has_flushes(&self) -> bool {
        !self.flushes.is_empty()
    }

    /// Whether the requests up to `number` are settled or on disk, and the spool has been emptied or
    /// the destination tried since `asked_at`.
    pub(super) fn is_flushed(&self, number: u64, asked_at: Duration, now: Duration) -> bool {
        let has_backlog = self.keeper.as_ref().is_some_and(|keeper| keeper.has_backlog(&self.outbox));
        self.is_closed
            || (!self.outbox.holds_any_up_to(number)
                && (!has_backlog || self.outbox.health.is_down_since(asked_at, now)))
    }

    /// Passes a change on to the queue's bound and to the flushes that waited for it.
    pub(super) fn publish(&mut self, now: Duration) {
        let (queue, bytes) = (&self.link.0.queue, self.outbox.bytes());
        if bytes > self.bytes_charged {
            queue.add_bytes(bytes - self.bytes_charged);
        } else if bytes < self.bytes_charged {
            queue.release_bytes(self.bytes_charged - bytes);
        }
        self.bytes_charged = bytes;
        while let Some(flush) = self.flushes.front()
            && self.is_flushed(flush.number, flush.asked_at, now)
        {
            self.link.0.ledger.reach(self.party, flush.ticket);
            self.flushes.pop_front();
        }
    }

    /// Puts what is left in the spool. Without one, what was tried has failed and the rest is dropped.
    pub(super) fn close(&mut self, now: Duration) {
        self.is_closed = true;
        let mut left = self.outbox.take_all();
        left.retain(|entry| entry.stored.is_none());
        let mut rest = &left[..];
        while !rest.is_empty() {
            let (file, later) = rest.split_at(self.entries_in_a_file(rest));
            rest = later;
            if cfg!(not(target_family = "wasm"))
                && let Some(keeper) = &mut self.keeper
            {
                let written = keeper::write(&keeper.folder, file);
                keeper.stored(&self.link, file, &written, now);
                if written.name.is_ok() {
                    continue;
                }
            }
            for entry in file {
                self.settle(entry, if entry.attempts > 0 { Fate::Failed } else { Fate::Dropped });
            }
        }
        self.publish(now);
        self.link.0.ledger.reach(self.party, LAST_TICKET);
    }

    fn entries_in_a_file(&self, entries: &[Entry]) -> usize {
        let most_bytes = self.keeper.as_ref().map_or(usize::MAX, |keeper| keeper.folder.file_bytes());
        let mut bytes = 0;
        let last = entries.iter().position(|entry| {
            bytes += entry.bytes();
            bytes >= most_bytes
        });
        last.map_or(entries.len(), |last| last + 1)
    }
}
