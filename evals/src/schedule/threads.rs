//! The schedule's threads: workers that run tasks, and one timer. All run until it stops.
//!
//! An evaluator that blocks cannot be interrupted. At its deadline the timer finishes the task for it
//! and starts another worker, and the stuck one ends if it ever returns.

use std::io;
use std::sync::{Arc, Condvar, PoisonError};
use std::time::{Duration, Instant};

use spanbus::{Diagnostic, diagnose};
use spanbus_genai::EvaluationResult;

use super::state::{Awaited, Task};
use super::{Locked, Schedule};
use crate::lock;

impl Schedule {
    pub(crate) fn start_threads(self: &Arc<Self>) -> io::Result<()> {
        for _ in 0..self.workers {
            self.spawn(Self::work)?;
        }
        self.spawn(Self::keep_time)
    }

    fn spawn(self: &Arc<Self>, body: fn(Arc<Self>)) -> io::Result<()> {
        let schedule = self.clone();
        spanbus_sink::internal::process::spawn_plain("evals", move || body(schedule))
    }

    /// One evaluator leaves a worker for the others, if there are any.
    fn max_workers_per_lane(&self) -> usize {
        if self.evaluators.len() > 1 { (self.workers - 1).max(1) } else { self.workers }
    }

    fn work(self: Arc<Self>) {
        let mut state = lock(&self.state);
        while !state.is_stopped {
            let Some((task, completed)) = state.take_task(self.max_workers_per_lane()) else {
                state = sleep(&self.task_ready, state, Duration::MAX);
                continue;
            };
            let evaluator = &self.evaluators[task.lane];
            state.mark_running(task, evaluator.setup.timeout);
            drop(state);
            self.changed.notify_all();

            let results = evaluator.run(completed.invocation());

            state = lock(&self.state);
            state.release_worker(task.lane);
            if !state.is_running(task) {
                // The timer gave up on this thread, and another has its place.
                self.task_ready.notify_one();
                return;
            }
            state = self.finish(state, task, results);
        }
    }

    /// Gives up on evaluators that block past their time, and lets go of results that have waited.
    fn keep_time(self: Arc<Self>) {
        let mut has_warned = false;
        let mut state = lock(&self.state);
        while !state.is_stopped {
            if state.report.dropped > 0 && !has_warned {
                has_warned = true;
                drop(state);
                let problem = "a queue is full: operations go unevaluated, and are counted";
                diagnose(Diagnostic::warning("evaluations", problem));
                state = lock(&self.state);
                continue;
            }
            let now = Instant::now();
            state = match state.next_deadline() {
                None => sleep(&self.changed, state, Duration::MAX),
                Some(deadline) if deadline.at > now => sleep(&self.changed, state, deadline.at - now),
                Some(deadline) => match deadline.of {
                    Awaited::Task(task) => self.give_up(state, task),
                    Awaited::HeldResults(job) => self.publish(state, job),
                },
            };
        }
    }

    fn give_up<'a>(self: &'a Arc<Self>, state: Locked<'a>, task: Task) -> Locked<'a> {
        // A stuck thread still counts among its lane's workers, which bounds how many are replaced.
        // If no thread can be started, there is one worker fewer.
        let _ = self.spawn(Self::work);
        self.finish(state, task, self.evaluators[task.lane].timed_out())
    }

    /// Takes a task's results, and emits them unless they are to wait for others.
    fn finish<'a>(&'a self, mut state: Locked<'a>, task: Task, results: Vec<EvaluationResult>) -> Locked<'a> {
        let Some(tasks_left) = state.finish_task(task, results, self.hold_time) else { return state };
        self.changed.notify_all();
        if tasks_left == 0 || self.hold_time.is_zero() { self.publish(state, task.job) } else { state }
    }
}

fn sleep<'a>(signal: &Condvar, state: Locked<'a>, timeout: Duration) -> Locked<'a> {
    let (state, _) = signal.wait_timeout(state, timeout).unwrap_or_else(PoisonError::into_inner);
    state
}
