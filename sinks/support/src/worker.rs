//! The worker: takes jobs from the queue, through tail sampling, to the stage.
//!
//! It keeps the batch delay. When that is over it has the queue seal its open chunks and send a tick
//! behind them, so the stage hears of the delay only after the events that it covers. A failure shortens
//! the delay for a while, since the process may not live long after it.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use spanbus::internal::callback::isolate;

use crate::ledger::{LAST_TICKET, Ledger};
use crate::queue::Job;
use crate::stage::{Link, Stage};
use crate::tail::{Decided, Tail};
use crate::{fork, lock};

/// The batch delay after a failure: time for it to pass up through its parents, and to go with them.
pub(crate) const HURRIED_DELAY: Duration = Duration::from_millis(200);
/// How long that lasts. It covers a stage's wait for the failure's root to close.
const HURRY: Duration = crate::assembly::trace::FAILURE_WAIT.saturating_mul(2);

/// Holds the worker between jobs. Whoever does a job takes it out, so no lock is held meanwhile.
/// It stays empty after shutdown.
pub(crate) type Slot = Mutex<Option<Worker>>;

pub(crate) struct Worker {
    link: Link,
    pub(crate) stage: Box<dyn Stage>,
    tail: Option<Tail>,
    now: Duration,
    timer: Timer,
    hurries_until: Duration,
    had_events_since_tick: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Timer {
    /// Nothing is held, so only an event starts it.
    Stopped,
    Until(Duration),
    /// A tick is in the queue.
    Rung,
}

/// The worker thread's whole life.
pub(crate) fn run(link: &Link, slot: &Slot) {
    let origin = Instant::now();
    let (mut timer, mut longest_sleep) = (Timer::Stopped, None);
    loop {
        let job = match timer {
            Timer::Stopped => link.0.queue.next_after_idling(longest_sleep),
            Timer::Until(due) => {
                link.0.queue.next_within(due.saturating_sub(origin.elapsed()).max(Duration::from_millis(1)))
            }
            Timer::Rung => link.0.queue.try_next(),
        };
        if matches!(job, Some(Job::Shutdown)) {
            // This can take until the deadline, and a forked child would have no use for the stage.
            let worker = lock(slot).take();
            if let Some(worker) = worker {
                worker.shut_down();
            }
            return;
        }
        let is_busy = matches!(job, Some(Job::Events(_) | Job::Flush(_)));
        let next = fork::between_forks(|| {
            let mut worker = lock(slot).take()?;
            worker.now = origin.elapsed();
            if let Some(job) = job {
                worker.perform(job);
            }
            worker.ring_if_due();
            let next = (worker.timer, worker.longest_sleep());
            *lock(slot) = Some(worker);
            Some(next)
        });
        let Some(next) = next else { return };
        (timer, longest_sleep) = next;
        if is_busy {
            link.0.nap.take_unless(|| link.0.queue.has_jobs());
        }
    }
}

/// Does the worker's jobs on a caller's thread, unless another call is doing them. There is no
/// clock here, so the time is that of the latest event. Says whether a later tick could send anything.
pub(crate) fn run_on_caller(link: &Link, slot: &Slot, event_time: Option<Duration>) -> bool {
    loop {
        let Some(mut worker) = lock(slot).take() else { return false };
        if let Some(time) = event_time {
            worker.now = worker.now.max(time);
            worker.start_timer();
            worker.ring_if_due();
        }
        while let Some(job) = link.0.queue.try_next() {
            if matches!(job, Job::Shutdown) {
                worker.shut_down();
                return false;
            }
            worker.perform(job);
        }
        let is_waiting = worker.timer != Timer::Stopped;
        *lock(slot) = Some(worker);
        // A job may have come after the last look, from a caller that found the slot empty.
        if !link.0.queue.has_jobs() {
            return is_waiting;
        }
    }
}

impl Worker {
    pub(crate) fn new(link: Link, stage: Box<dyn Stage>) -> Self {
        let options = &link.0.options;
        let tail = options.tail_sampling.map(|sampling| Tail::new(sampling, options));
        Self {
            link,
            stage,
            tail,
            now: Duration::ZERO,
            timer: Timer::Stopped,
            hurries_until: Duration::ZERO,
            had_events_since_tick: false,
        }
    }

    /// Starts the timer, or brings it forward if the delay has become shorter.
    fn start_timer(&mut self) {
        let mut delay = self.link.0.options.batch_delay;
        if self.now < self.hurries_until {
            delay = delay.min(HURRIED_DELAY);
        }
        // In a Worker only a flush sends, so a batch that is cut sooner would be one more subrequest.
        #[cfg(all(feature = "http", target_family = "wasm"))]
        if crate::host::lifecycle::is_request_scoped() && !self.link.outlets().is_empty() {
            delay = delay.max(Duration::from_secs(300));
        }
        let due = self.now.saturating_add(delay);
        self.timer = match self.timer {
            Timer::Stopped => Timer::Until(due),
            Timer::Until(earlier) => Timer::Until(earlier.min(due)),
            Timer::Rung => Timer::Rung,
        };
    }

    /// How long the timer may stay stopped. A tick comes one batch delay after that.
    fn longest_sleep(&self) -> Option<Duration> {
        if self.timer != Timer::Stopped {
            return None;
        }
        let of_tail = self.tail.as_ref().and_then(|tail| tail.due_in(self.now));
        let soonest = self.stage.due_in().into_iter().chain(of_tail).min()?;
        Some(soonest.saturating_sub(self.link.0.options.batch_delay).max(Duration::from_millis(10)))
    }

    fn ring_if_due(&mut self) {
        if matches!(self.timer, Timer::Until(due) if due <= self.now) {
            self.timer = Timer::Rung;
            self.link.0.queue.tick();
        }
    }

    fn perform(&mut self, job: Job) {
        match job {
            Job::Events(chunk) => {
                self.had_events_since_tick = true;
                self.start_timer();
                if let Some(tail) = &mut self.tail {
                    let decided = tail.add(&chunk, self.now);
                    self.pass_on(&decided);
                } else {
                    self.stage.take(&chunk, self.now);
                }
                self.link.0.queue.reuse(chunk);
            }
            Job::Wake => self.start_timer(),
            Job::Hurry => {
                self.hurries_until = self.now.saturating_add(HURRY);
                self.start_timer();
            }
            Job::Tick => self.tick(),
            Job::Flush(ticket) => {
                if !self.stage.flush(false) {
                    self.link.0.ledger.fail_flush(ticket);
                }
                for outlet in self.link.outlets() {
                    outlet.flush(ticket);
                }
                self.link.0.ledger.reach(Ledger::WORKER, ticket);
            }
            Job::Shutdown => unreachable!("it needs the worker by value"),
        }
    }

    fn tick(&mut self) {
        if let Some(tail) = &mut self.tail {
            let decided = tail.tick(self.now);
            self.pass_on(&decided);
        }
        self.stage.tick(self.now);
        let mut is_waiting = self.stage.is_waiting() || self.tail.as_ref().is_some_and(Tail::is_waiting);
        for outlet in self.link.outlets() {
            outlet.tick();
            is_waiting |= outlet.needs_ticks();
        }
        self.timer = Timer::Stopped;
        // After a whole delay without events, the worker sleeps until the next one.
        if std::mem::take(&mut self.had_events_since_tick) || is_waiting {
            self.start_timer();
        }
    }

    fn pass_on(&mut self, decided: &Decided) {
        if !decided.left_out.is_empty() {
            self.link.count(|counts| counts.skipped += decided.left_out.len() as u64);
            self.stage.left_out(&decided.left_out);
        }
        self.stage.take(&decided.kept, self.now);
    }

    fn shut_down(mut self) {
        if let Some(tail) = self.tail.take() {
            self.pass_on(&tail.finish());
        }
        let Self { link, mut stage, .. } = self;
        let mut finished = stage.flush(true);
        let outlets = link.outlets();
        for outlet in &outlets {
            finished &= outlet.finish();
        }
        // A JavaScript host is still sending, and sums up when it is done.
        let is_still_sending = cfg!(target_family = "wasm") && !outlets.is_empty();
        drop(outlets);
        isolate("a sink", || drop(stage));
        if !link.is_abandoned() && !is_still_sending {
            link.0.warnings.sum_up(&link.report());
        }
        if !finished {
            link.0.ledger.fail_flush(LAST_TICKET);
        }
        link.0.ledger.reach(Ledger::WORKER, LAST_TICKET);
    }
}
