//! All that a delivery's threads share under its one lock, and each change that they make to it.
//!
//! Nothing here blocks, but for the last writes to the spool when the delivery closes.

use std::collections::VecDeque;
use std::time::Duration;

use super::keeper::{DiskJob, Keeper};
use super::outbox::{Entry, Next, Outbox, Purpose};
use super::request::{Fault, Request, Verdict};
use super::spool::KeyStatus;
use super::tally::{self, Fate};
use crate::ledger::{LAST_TICKET, Ticket};
use crate::stage::Link;
use crate::waiter::Deadline;

/// The most of a shutdown's time that is kept for writing the spool and reporting.
const MAX_CLOSING_TIME: Duration = Duration::from_secs(1);

/// A destination that has let nothing in since the start, for this long, is taken to be set up wrongly.
const LOCKED_OUT_AFTER: Duration = Duration::from_secs(3);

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
    /// Whether the last attempt found the destination out of order.
    pub(super) is_failing: bool,
    has_delivered: bool,
    first_barred_at: Option<Duration>,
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
            is_failing: false,
            has_delivered: false,
            first_barred_at: None,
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
        // If there is a backlog, a probe goes before any request.
        let may_send = self.keeper.as_ref().is_none_or(Keeper::has_listed);
        let next = if may_send { self.outbox.next(now) } else { Next::Nothing };
        let send_at = match next {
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
        if !self.outbox.awaits(entry) {
            return;
        }
        self.note_standing(entry, verdict, now);
        if entry.purpose == Purpose::Probe {
            return self.probed(entry, verdict, now);
        }
        if let Some(parts) = parts {
            self.outbox.note_well(entry);
            return self.outbox.split(entry.place, parts);
        }
        let ended = match verdict {
            Verdict::Postponed { pause, .. } => return self.outbox.postponed(entry, *pause, now),
            Verdict::Retry { pause, .. } => self.outbox.failed(entry.place, *pause, now),
            Verdict::Down(fault, _) if self.keeps(*fault) => {
                self.outbox.note_down();
                self.outbox.failed(entry.place, None, now)
            }
            Verdict::Down(..) if !self.has_given_up(now) => self.outbox.refused(entry.place, now),
            _ => self.outbox.answered(entry.place),
        };
        if let Some(entry) = ended {
            self.settle(&entry, Fate::of(verdict));
        }
    }

    fn probed(&mut self, probe: &Entry, verdict: &Verdict, now: Duration) {
        match verdict {
            Verdict::Postponed { pause, .. } => self.outbox.postponed(probe, *pause, now),
            Verdict::Retry { pause, .. } => self.outbox.probe_failed(probe, *pause, now),
            Verdict::Down(..) if !self.has_given_up(now) => self.outbox.probe_failed(probe, None, now),
            _ => self.outbox.probe_passed(probe),
        }
    }

    /// What an answer says of the destination and of our key.
    fn note_standing(&mut self, entry: &Entry, verdict: &Verdict, now: Duration) {
        self.is_failing = matches!(verdict, Verdict::Retry { .. } | Verdict::Down(..));
        let mut key = None;
        match verdict {
            Verdict::Accepted | Verdict::PartlyAccepted { .. } if entry.purpose != Purpose::Probe => {
                self.has_delivered = true;
                key = Some(KeyStatus::Accepted);
            }
            Verdict::Down(fault, _) if fault.bars_entry() => {
                self.first_barred_at.get_or_insert(now);
                key = (*fault == Fault::Key).then_some(KeyStatus::Refused);
            }
            _ => {}
        }
        if let (Some(keeper), Some(key)) = (&mut self.keeper, key) {
            keeper.note_key(key);
        }
    }

    /// Whether a request that meets this fault is kept for later.
    pub(super) fn keeps(&self, fault: Fault) -> bool {
        self.keeper.is_some() && fault.bars_entry()
    }

    /// A wrong key must not hold up every exit for the whole timeout. With no spool, what is left is then sent,
    /// to fail as it may.
    fn has_given_up(&self, now: Duration) -> bool {
        let is_locked_out = self.first_barred_at.is_some_and(|time| now >= time + LOCKED_OUT_AFTER);
        is_locked_out && !self.has_delivered && self.closing.is_some() && self.keeper.is_none()
    }

    /// Whether no attempt can begin by `time`. With a spool, a closed gate still leaves other files to send.
    pub(super) fn is_stuck_until(&self, time: Duration) -> bool {
        self.outbox.health.resumes_at() > time
            || (self.keeper.is_none() && self.outbox.gates_resume_at() > time)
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
        self.outbox.hurry_until(until);
        if last && self.closing.is_none() {
            let last_attempt = until.saturating_sub((deadline.timeout / 5).min(MAX_CLOSING_TIME));
            self.closing = Some(Closing { asked_at: now, last_attempt, deadline: until });
        }
    }

    pub(super) fn add_flush(&mut self, ticket: Ticket, now: Duration) {
        let number = self.outbox.last_number();
        // Flushes that wait for the same requests are one, so those of an outage do not pile up.
        if self.flushes.back().is_some_and(|earlier| earlier.number == number) {
            self.flushes.pop_back();
        }
        self.flushes.push_back(Flush { ticket, number, asked_at: now });
        if let Some(keeper) = &mut self.keeper {
            keeper.look_again(false);
        }
    }

    pub(super) fn has_flushes(&self) -> bool {
        !self.flushes.is_empty()
    }

    /// Whether the requests up to `number` are settled or on disk, and the spool has been emptied or
    /// the destination tried since `asked_at`.
    pub(super) fn is_flushed(&self, number: u64, asked_at: Duration, now: Duration) -> bool {
        let has_backlog = self.outbox.has_backlog_to_try(asked_at, now)
            || self.keeper.as_ref().is_some_and(|keeper| keeper.has_more_to_read(&self.outbox, now));
        self.is_closed
            || (!self.outbox.holds_any_up_to(number)
                && (!has_backlog || self.outbox.health.is_surely_down_since(asked_at, now)))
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
                && keeper.store_now(&self.link, file, now)
            {
                continue;
            }
            for entry in file {
                self.settle(entry, if entry.attempts > 0 { Fate::Failed } else { Fate::Dropped });
            }
        }
        if cfg!(not(target_family = "wasm"))
            && let Some(keeper) = &mut self.keeper
        {
            keeper.close();
        }
        self.publish(now);
        self.link.0.ledger.reach(self.party, LAST_TICKET);
    }

    fn entries_in_a_file(&self, entries: &[Entry]) -> usize {
        let most_bytes = self.keeper.as_ref().map_or(usize::MAX, |keeper| keeper.folder.file_bytes());
        let mut bytes = 0;
        let alike = entries.iter().take_while(|entry| {
            let has_room = bytes < most_bytes;
            bytes += entry.bytes();
            has_room && entry.request.is_urgent == entries[0].request.is_urgent
        });
        alike.count()
    }
}
