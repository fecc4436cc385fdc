//! When each evaluation runs, and when its results go out.
//!
//! An operation that is offered becomes a *job*, which waits in the *lane* of each evaluator of its
//! kind. One evaluator on one job is a *task*. [`state`] keeps track of all three under one lock, and
//! [`threads`] has the workers that run tasks and the timer that keeps their deadlines. The lock is
//! never held while an evaluator runs or results are emitted.
//!
//! A forked child has a copy of the schedule but none of its threads, one of which may have held the
//! lock. So there the schedule does nothing, and never takes the lock.

mod state;
mod threads;

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use spanbus::SinkReport;
use spanbus_genai::Completed;

use self::state::{JobId, State};
use crate::lock;
use crate::run::Chosen;

const REPORT_NAME: &str = "evaluations";

type Locked<'a> = MutexGuard<'a, State>;

pub(crate) struct Schedule {
    /// Each has the lane of the same index.
    evaluators: Vec<Chosen>,
    max_jobs_per_lane: usize,
    workers: usize,
    /// How long results wait for those of other evaluators.
    hold_time: Duration,
    /// The process that made it, and so has its threads.
    process: u32,
    state: Mutex<State>,
    /// Wakes workers: a task may be ready.
    task_ready: Condvar,
    /// Wakes the timer and those who wait: a deadline was set, or a job was finished.
    changed: Condvar,
}

/// Only Unix forks, and on WebAssembly asking for the id panics.
pub(crate) fn this_process() -> u32 {
    if cfg!(unix) { std::process::id() } else { 0 }
}

impl Schedule {
    pub(crate) fn new(
        evaluators: Vec<Chosen>,
        max_jobs_per_lane: usize,
        workers: usize,
        hold_time: Duration,
    ) -> Self {
        Self {
            state: Mutex::new(State::new(evaluators.len())),
            evaluators,
            max_jobs_per_lane,
            workers,
            hold_time,
            process: this_process(),
            task_ready: Condvar::new(),
            changed: Condvar::new(),
        }
    }

    pub(crate) fn is_in_forked_child(&self) -> bool {
        self.process != this_process()
    }

    /// Queues the operation for each evaluator of its kind. It never waits for room.
    pub(crate) fn offer(&self, completed: &Completed) {
        if self.is_in_forked_child() {
            return;
        }
        let kind = completed.invocation().kind();
        let bytes = completed.invocation().content.approximate_size();
        let lanes = (0..self.evaluators.len()).filter(|lane| self.evaluators[*lane].kind == kind);

        let mut state = lock(&self.state);
        let had_dropped = state.report.dropped > 0;
        let tasks = state.add_job(completed, bytes, lanes, self.max_jobs_per_lane);
        for _ in 0..tasks {
            self.task_ready.notify_one();
        }
        if !had_dropped && state.report.dropped > 0 {
            // The timer gives the warning, so that the traced thread does not.
            self.changed.notify_all();
        }
    }

    /// Waits for the operations offered so far, and says whether none is left to wait for.
    pub(crate) fn wait(&self, timeout: Duration) -> bool {
        if self.is_in_forked_child() {
            return true;
        }
        let state = lock(&self.state);
        let last_job = state.last_job;
        let is_busy = |state: &mut State| state.publishing > 0 || state.job_ids().any(|id| id <= last_job);
        let (_state, waited) =
            self.changed.wait_timeout_while(state, timeout, is_busy).unwrap_or_else(PoisonError::into_inner);
        !waited.timed_out()
    }

    /// Emits the results that are held, counts what is left as dropped, and ends the threads.
    pub(crate) fn stop(&self) {
        if self.is_in_forked_child() {
            return;
        }
        let mut state = lock(&self.state);
        state.stop();
        let unfinished: Vec<JobId> = state.job_ids().collect();
        for id in unfinished {
            state = self.publish(state, id);
        }
        state.forget_jobs();
        self.task_ready.notify_all();
        self.changed.notify_all();
    }

    /// In a forked child all counts are zero: what was counted is the parent's to report.
    pub(crate) fn report(&self) -> SinkReport {
        if self.is_in_forked_child() {
            return SinkReport::new(REPORT_NAME);
        }
        lock(&self.state).report.clone()
    }

    /// Emits the job's held results as one batch, with the lock released meanwhile.
    fn publish<'a>(&'a self, mut state: Locked<'a>, id: JobId) -> Locked<'a> {
        let Some((completed, results)) = state.take_held_results(id) else { return state };
        state.publishing += 1;
        drop(state);
        completed.submit_evaluations(&results);
        let mut state = lock(&self.state);
        state.publishing -= 1;
        self.changed.notify_all();
        state
    }
}
