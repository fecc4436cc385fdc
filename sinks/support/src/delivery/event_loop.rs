//! Who does a delivery's tasks in a JavaScript host: a task for each attempt, started by a flush or by the
//! delivery's own task in the background. See [`crate::host`].

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use super::outbox::{Entry, Next, Purpose};
use super::state::State;
use super::{Inner, Locked, Verdict};
use crate::host::alarm::Alarm;
use crate::host::{lifecycle, tasks};
use crate::http::fetch::keepalive_room;
use crate::ledger::Ticket;
use crate::stage::Outlet;
use crate::waiter::Deadline;

/// How long past its timeout an attempt is taken to have died with the Worker's request that began it.
const GRACE: Duration = Duration::from_secs(1);
/// With less room than this, it is not worth cutting a request up to outlive a page.
const MIN_KEEPALIVE_BYTES: usize = 8 << 10;

#[derive(Default)]
pub(super) struct Driver {
    /// What the task in the background sleeps on.
    alarm: Alarm,
    has_task: AtomicBool,
}

impl Driver {
    pub(super) fn wake_all(&self) {
        self.alarm.ring();
    }
}

/// Whether it is a small trial, or could outlive a hidden page if it were smaller.
fn should_be_smaller(entry: &Entry) -> bool {
    let is_worth_it = |room| room >= MIN_KEEPALIVE_BYTES && entry.request.body.len() > room;
    match entry.purpose {
        Purpose::Probe => false,
        Purpose::SmallTrial => true,
        Purpose::Delivery | Purpose::Trial => keepalive_room().is_some_and(is_worth_it),
    }
}

impl Inner {
    /// Nothing can start under the lock. A tick follows.
    pub(super) fn call_sender(&self, _: &mut State) {}

    pub(super) fn call_sender_and_unlock(&self, _: Locked<'_>) {}

    /// Nothing can wait here.
    pub(super) fn wait_for_room<'a>(&'a self, state: Locked<'a>) -> Locked<'a> {
        state
    }

    /// Nothing can wait here.
    pub(super) fn drain<'a>(&'a self, state: Locked<'a>) -> Locked<'a> {
        state
    }

    fn take_back_dead_attempts(&self) {
        let now = self.now();
        let Some(time) = now.checked_sub(self.timeout.saturating_add(GRACE)) else { return };
        let mut state = self.state();
        for entry in state.outbox.sent_by(time) {
            state.sent(&entry, &Verdict::Retry { pause: None, cause: None }, None, now);
        }
    }

    fn start(&self, entry: Entry, alarm: &Alarm) {
        let Some(this) = self.this.upgrade() else { return };
        let hold = alarm.hold();
        tasks::spawn(async move {
            let verdict = this.attempt(&entry).await;
            if this.state().outbox.awaits(&entry) {
                this.conclude(&entry, &verdict).publish(this.now());
            }
            this.tick();
            drop(hold);
        });
    }
}

impl Outlet for Inner {
    fn hurry(&self, deadline: Deadline, last: bool) {
        self.state().hurry(deadline, last, self.now());
    }

    fn tick(&self) {
        if !lifecycle::allows_background() {
            return;
        }
        if self.driver.has_task.swap(true, Relaxed) {
            return self.driver.alarm.ring();
        }
        let Some(this) = self.this.upgrade() else { return };
        tasks::spawn(async move {
            let alarm = &this.driver.alarm;
            while lifecycle::allows_background() {
                let wait = this.start_due(alarm).unwrap_or(this.timeout);
                if !this.needs_ticks() {
                    break;
                }
                alarm.wait_in_background(wait).await;
            }
            this.driver.has_task.store(false, Relaxed);
        });
    }

    fn needs_ticks(&self) -> bool {
        let state = self.state();
        state.outbox.has_waiting() || state.outbox.has_in_flight()
    }

    fn flush(&self, ticket: Ticket) {
        let mut state = self.state();
        state.add_flush(ticket, self.now());
        state.publish(self.now());
    }

    /// The shutdown's own task goes on sending, and then closes it.
    fn finish(&self) -> bool {
        true
    }

    fn close(&self) {
        self.close_locked(self.state());
    }

    fn start_due(&self, alarm: &Alarm) -> Option<Duration> {
        self.take_back_dead_attempts();
        loop {
            let now = self.now();
            let mut state = self.state();
            state.publish(now);
            let next = if alarm.has_room() { state.outbox.next(now) } else { Next::Nothing };
            drop(state);
            match next {
                Next::Send(entry) if should_be_smaller(&entry) && self.halve(&entry) => {}
                Next::Send(entry) => self.start(entry, alarm),
                Next::At(time) => return Some(time.saturating_sub(now)),
                Next::Nothing => return None,
            }
        }
    }
}
