//! Who does a delivery's tasks where there are threads: senders, started as they are needed. In a sink
//! that is to have no threads, its caller does the same tasks.
//!
//! Only one idle sender watches the clock for the next task. If all did, each request would wake them all, and on a
//! busy machine that takes the time that the sink needs to catch up.

use std::sync::Condvar;
use std::task::{self, Poll, Waker};
use std::time::Duration;

use crate::cause::Cause;
use spanbus::internal::callback::isolate;

use super::keeper::DiskJob;
use super::outbox::{Entry, Purpose};
use super::state::{Closing, State, Task};
use super::{Inner, Locked, Pressure, Verdict};
use crate::ledger::Ticket;
use crate::stage::Outlet;
use crate::sync::unpoisoned;
use crate::thread;
use crate::waiter::Deadline;

/// A sender with nothing to do ends after this long.
const SENDER_LINGERS: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(super) struct Driver {
    /// Idle senders wait on this.
    has_work: Condvar,
    /// The worker waits on this, for room or for the shutdown's end.
    has_progressed: Condvar,
}

impl Driver {
    pub(super) fn wake_all(&self) {
        self.has_work.notify_all();
        self.has_progressed.notify_all();
    }
}

impl Inner {
    /// Wakes a sender, or starts one if all are busy.
    pub(super) fn call_sender(&self, state: &mut State) {
        if state.idle_senders > 0 {
            return self.driver.has_work.notify_one();
        }
        // One more than the requests in flight, for the disk.
        if self.link.0.options.worker_thread
            && state.senders <= state.outbox.limits.in_flight
            && let Some(this) = self.this.upgrade()
            && thread::spawn("send", move || this.be_a_sender()).is_ok()
        {
            state.senders += 1;
            state.idle_senders += 1;
        }
    }

    /// The same for one who is done with the lock. A sender that woke to find it held would sleep again.
    pub(super) fn call_sender_and_unlock(&self, mut state: Locked<'_>) {
        if state.idle_senders == 0 {
            return self.call_sender(&mut state);
        }
        drop(state);
        self.driver.has_work.notify_one();
    }

    /// A sender thread's whole life. It counts as idle whenever it has no task.
    fn be_a_sender(&self) {
        let mut state = self.state();
        let mut idle_since = self.now();
        while !state.is_closed {
            let now = self.now();
            match state.next_task(now) {
                Ok(task) => {
                    state.idle_senders -= 1;
                    if state.needs_a_sender(now) {
                        self.call_sender(&mut state);
                    }
                    state = self.perform(task, state);
                    state.idle_senders += 1;
                    idle_since = self.now();
                }
                Err(Some(time)) if !state.has_alarm_by(time) => {
                    state.alarm = Some(time);
                    state = self.sleep(state, time.saturating_sub(now));
                    state.alarm.take_if(|alarm| *alarm == time);
                }
                Err(_) if now - idle_since >= SENDER_LINGERS => break,
                Err(_) => state = self.sleep(state, SENDER_LINGERS),
            }
        }
        state.senders -= 1;
        state.idle_senders -= 1;
    }

    /// Waits to be called, with the lock released.
    fn sleep<'a>(&self, state: Locked<'a>, at_most: Duration) -> Locked<'a> {
        unpoisoned(self.driver.has_work.wait_timeout(state, at_most)).0
    }

    /// Does `task` with the lock released.
    fn perform<'a>(&'a self, task: Task, state: Locked<'a>) -> Locked<'a> {
        let mut state = match task {
            Task::Send(entry) => {
                drop(state);
                self.send(&entry)
            }
            Task::Disk(job) => self.visit_disk(job, state),
        };
        state.publish(self.now());
        // Each notice is a system call, and only a full outbox or a shutdown has anyone waiting.
        if state.waiting_for_progress > 0 {
            self.driver.has_progressed.notify_all();
        }
        state
    }

    fn send(&self, entry: &Entry) -> Locked<'_> {
        if entry.purpose == Purpose::SmallTrial && self.halve(entry) {
            return self.state();
        }
        let mut task = task::Context::from_waker(Waker::noop());
        let verdict = match isolate("a sink", || self.attempt(entry).as_mut().poll(&mut task)) {
            Some(Poll::Ready(verdict)) => verdict,
            _ => Verdict::Refused(Cause::other("the sender panicked")),
        };
        self.conclude(entry, &verdict)
    }

    fn visit_disk<'a>(&'a self, job: DiskJob, state: Locked<'a>) -> Locked<'a> {
        let Some(folder) = state.keeper.as_ref().map(|keeper| keeper.folder.clone()) else { return state };
        drop(state);
        let result = job.run(&folder);
        let mut state = self.state();
        if let State { keeper: Some(keeper), outbox, is_closed: false, .. } = &mut *state {
            keeper.finished(result, &self.link, outbox, self.now());
        }
        self.warn_of_disk(state);
        self.state()
    }

    /// Waits for the senders to get further, or does their next task if there are none.
    fn advance<'a>(&'a self, mut state: Locked<'a>, until: Duration) -> Locked<'a> {
        let mut wake_at = until;
        if state.senders == 0 {
            match state.next_task(self.now()) {
                Ok(task) => return self.perform(task, state),
                Err(time) => wake_at = time.unwrap_or(until).min(until),
            }
        }
        state.waiting_for_progress += 1;
        state =
            unpoisoned(self.driver.has_progressed.wait_timeout(state, wake_at.saturating_sub(self.now()))).0;
        state.waiting_for_progress -= 1;
        state
    }

    pub(super) fn wait_for_room<'a>(&'a self, mut state: Locked<'a>) -> Locked<'a> {
        while state.outbox.pressure() == Pressure::Full && state.closing.is_none() {
            state = self.advance(state, Duration::MAX);
        }
        state
    }

    pub(super) fn drain<'a>(&'a self, mut state: Locked<'a>) -> Locked<'a> {
        let Some(Closing { asked_at, last_attempt, deadline }) = state.closing else { return state };
        // With a spool, the last of the time is for writing what is still in flight.
        let give_up_at = if state.keeper.is_some() { last_attempt } else { deadline };
        loop {
            let now = self.now();
            let is_at_disk = state.keeper.as_ref().is_some_and(|keeper| keeper.is_busy);
            let is_hopeless = state.is_stuck_until(last_attempt);
            let has_no_more_to_send = state.is_flushed(u64::MAX, asked_at, now) || is_hopeless;
            // Even a request that is on disk too is waited for. If it arrived unheard, a later run would repeat it.
            let is_over = (has_no_more_to_send && !state.outbox.has_in_flight()) || now >= give_up_at;
            if state.is_closed || now >= deadline || (is_over && !is_at_disk) {
                return state;
            }
            state = self.advance(state, if is_over { deadline } else { give_up_at });
        }
    }
}

impl Outlet for Inner {
    fn hurry(&self, deadline: Deadline, last: bool) {
        let mut state = self.state();
        state.hurry(deadline, last, self.now());
        if last {
            self.driver.has_progressed.notify_all();
        }
        self.driver.has_work.notify_one();
    }

    fn tick(&self) {
        let mut state = self.state();
        if state.senders == 0 && state.keeper.is_some() && !state.is_closed {
            self.call_sender(&mut state);
        }
        while state.senders == 0
            && let Ok(task) = state.next_task(self.now())
        {
            state = self.perform(task, state);
        }
    }

    fn needs_ticks(&self) -> bool {
        let state = self.state();
        state.senders == 0 && state.outbox.has_waiting()
    }

    fn flush(&self, ticket: Ticket) {
        let mut state = self.state();
        state.add_flush(ticket, self.now());
        state.publish(self.now());
        if state.has_flushes() {
            self.call_sender(&mut state);
        }
        while state.senders == 0 && state.has_flushes() && self.now() < state.outbox.health.hurried_until() {
            let until = state.outbox.health.hurried_until();
            state = self.advance(state, until);
        }
    }

    fn finish(&self) -> bool {
        let mut state = self.state();
        if let Some(keeper) = &mut state.keeper {
            keeper.look_again(true);
            self.call_sender(&mut state);
        }
        let state = self.drain(state);
        let was_cut_short = state.is_closed || (state.outbox.has_in_flight() && state.keeper.is_none());
        self.close_locked(state);
        !was_cut_short
    }

    fn close(&self) {
        self.close_locked(self.state());
    }
}
