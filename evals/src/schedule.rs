//! The queues, the workers that empty them, and the timer.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use spanbus::{Diagnostic, SinkReport, diagnose};
use spanbus_genai::{Completed, EvaluationResult};

use crate::lock;
use crate::run::Chosen;

/// The most content that waits for one evaluator.
const MAX_QUEUED_BYTES: usize = 64 << 20;

/// An operation, until all its evaluators are done.
struct Job {
    completed: Completed,
    bytes: usize,
    remaining: usize,
    /// Results that wait for the other evaluators, and until when.
    held: Option<(Vec<EvaluationResult>, Instant)>,
}

/// One evaluator's queue. Each has its own, so that one that hangs costs the others nothing.
#[derive(Default)]
struct Lane {
    jobs: VecDeque<u64>,
    bytes: usize,
    busy: usize,
}

#[derive(Default)]
struct State {
    lanes: Vec<Lane>,
    jobs: HashMap<u64, Job>,
    /// The deadline of each job and lane under way. Whoever removes one gives its results.
    running: HashMap<(u64, usize), Instant>,
    last_job: u64,
    publishing: usize,
    stopped: bool,
    report: SinkReport,
}

pub(crate) struct Schedule {
    pub(crate) chosen: Vec<Chosen>,
    pub(crate) queue: usize,
    /// The most workers that one evaluator may have.
    pub(crate) share: usize,
    /// How long results wait for those of other evaluators.
    pub(crate) patience: Duration,
    state: Mutex<State>,
    work: Condvar,
    /// A deadline was set, or a job was finished.
    change: Condvar,
}

fn wait<'a>(signal: &Condvar, state: MutexGuard<'a, State>, timeout: Duration) -> MutexGuard<'a, State> {
    signal.wait_timeout(state, timeout).unwrap_or_else(PoisonError::into_inner).0
}

fn after(time: Duration) -> Instant {
    Instant::now() + time.min(Duration::from_secs(1 << 25))
}

impl Schedule {
    pub(crate) fn new(chosen: Vec<Chosen>, queue: usize, workers: usize, patience: Duration) -> Self {
        let state = State {
            lanes: chosen.iter().map(|_| Lane::default()).collect(),
            report: SinkReport::new("evaluations"),
            ..State::default()
        };
        let share = if chosen.len() > 1 { (workers - 1).max(1) } else { workers };
        Self {
            chosen,
            queue,
            share,
            patience,
            state: Mutex::new(state),
            work: Condvar::new(),
            change: Condvar::new(),
        }
    }

    /// Queues the operation for each evaluator of its kind. It never waits for room.
    pub(crate) fn offer(&self, completed: &Completed) {
        let (kind, bytes) =
            (completed.invocation().kind(), completed.invocation().content.approximate_size());
        let state = &mut *lock(&self.state);
        let (dropped, mut remaining) = (state.report.dropped, 0);
        state.last_job += 1;
        for (lane, _) in state.lanes.iter_mut().zip(&self.chosen).filter(|(_, chosen)| chosen.kind == kind) {
            if state.stopped || lane.jobs.len() >= self.queue || lane.bytes + bytes > MAX_QUEUED_BYTES {
                state.report.dropped += 1;
                continue;
            }
            lane.jobs.push_back(state.last_job);
            lane.bytes += bytes;
            remaining += 1;
            self.work.notify_one();
        }
        state.report.pending += remaining as u64;
        state.jobs.extend(
            (remaining > 0).then(|| {
                (state.last_job, Job { completed: completed.clone(), bytes, remaining, held: None })
            }),
        );
        if dropped == 0 && state.report.dropped > 0 {
            self.change.notify_all();
        }
    }

    pub(crate) fn work(self: Arc<Self>) {
        let mut state = lock(&self.state);
        while !state.stopped {
            let State { lanes, jobs, running, .. } = &mut *state;
            let ready = lanes
                .iter_mut()
                .enumerate()
                .filter(|(_, lane)| lane.busy < self.share && !lane.jobs.is_empty());
            let next = ready
                .min_by_key(|(_, lane)| (lane.busy, lane.jobs[0]))
                .and_then(|(index, lane)| Some((index, lane.jobs.pop_front()?, lane)));
            let Some((index, id, lane, job)) =
                next.and_then(|(index, id, lane)| Some((index, id, lane, jobs.get(&id)?)))
            else {
                state = wait(&self.work, state, Duration::MAX);
                continue;
            };
            (lane.busy, lane.bytes) = (lane.busy + 1, lane.bytes - job.bytes);
            running.insert((id, index), after(self.chosen[index].setup.timeout));
            let completed = job.completed.clone();
            drop(state);
            self.change.notify_all();
            let results = self.chosen[index].run(completed.invocation());
            state = lock(&self.state);
            state.lanes[index].busy -= 1;
            if !state.running.contains_key(&(id, index)) {
                // The timer gave up on this thread, and another has its place.
                return self.work.notify_one();
            }
            state = self.settle(state, (id, index), results);
        }
    }

    pub(crate) fn spawn(self: &Arc<Self>, job: fn(Arc<Self>)) -> std::io::Result<()> {
        let schedule = self.clone();
        std::thread::Builder::new().name("spanbus-evals".into()).spawn(move || job(schedule)).map(drop)
    }

    /// Gives up on evaluators that block past their time, and lets go of results that have waited.
    pub(crate) fn keep_time(self: Arc<Self>) {
        let (mut state, mut has_warned) = (lock(&self.state), false);
        while !state.stopped {
            let now = Instant::now();
            let held = state.jobs.iter().filter_map(|(id, job)| Some((job.held.as_ref()?.1, *id, None)));
            let next = state
                .running
                .iter()
                .map(|((id, lane), deadline)| (*deadline, *id, Some(*lane)))
                .chain(held)
                .min();
            state = match next {
                _ if state.report.dropped > 0 && !std::mem::replace(&mut has_warned, true) => {
                    drop(state);
                    diagnose(Diagnostic::warning(
                        "evaluations",
                        "a queue is full: operations go unevaluated, and are counted",
                    ));
                    lock(&self.state)
                }
                Some((due, id, Some(lane))) if due <= now => {
                    // A stuck thread still counts against its evaluator's share, which bounds these.
                    let _one_worker_fewer = self.spawn(Self::work);
                    self.settle(state, (id, lane), self.chosen[lane].timed_out())
                }
                Some((due, id, None)) if due <= now => self.publish(state, id),
                next => wait(&self.change, state, next.map_or(Duration::MAX, |(due, ..)| due - now)),
            };
        }
    }

    fn settle<'a>(
        &'a self,
        mut state: MutexGuard<'a, State>,
        task: (u64, usize),
        results: Vec<EvaluationResult>,
    ) -> MutexGuard<'a, State> {
        let State { running, jobs, report, .. } = &mut *state;
        let Some(job) = running.remove(&task).and(jobs.get_mut(&task.0)) else { return state };
        *if results.iter().any(|result| result.error.is_some()) {
            &mut report.failed
        } else {
            &mut report.delivered
        } += 1;
        report.pending -= 1;
        job.remaining -= 1;
        job.held.get_or_insert_with(|| (Vec::new(), after(self.patience))).0.extend(results);
        self.change.notify_all();
        if job.remaining == 0 || self.patience.is_zero() { self.publish(state, task.0) } else { state }
    }

    /// Emits the job's held results as one batch, with the lock released meanwhile.
    fn publish<'a>(&'a self, mut state: MutexGuard<'a, State>, id: u64) -> MutexGuard<'a, State> {
        let Some(job) = state.jobs.get_mut(&id) else { return state };
        let (completed, (results, _), done) =
            (job.completed.clone(), job.held.take().unzip(), job.remaining == 0);
        if done {
            state.jobs.remove(&id);
        }
        state.publishing += 1;
        drop(state);
        completed.submit_evaluations(&results.unwrap_or_default());
        let mut state = lock(&self.state);
        state.publishing -= 1;
        self.change.notify_all();
        state
    }

    /// Waits for the operations offered so far.
    pub(crate) fn wait(&self, timeout: Duration) -> bool {
        let state = lock(&self.state);
        let last = state.last_job;
        let busy = |state: &mut State| state.publishing > 0 || state.jobs.keys().any(|id| *id <= last);
        !self
            .change
            .wait_timeout_while(state, timeout, busy)
            .unwrap_or_else(PoisonError::into_inner)
            .1
            .timed_out()
    }

    /// Emits the results that are held, counts what is left as dropped, and ends the threads.
    pub(crate) fn stop(&self) {
        let mut state = lock(&self.state);
        state.stopped = true;
        state.running.clear();
        state.report.dropped += std::mem::take(&mut state.report.pending);
        for id in state.jobs.keys().copied().collect::<Vec<_>>() {
            state = self.publish(state, id);
        }
        state.jobs.clear();
        self.work.notify_all();
        self.change.notify_all();
    }

    pub(crate) fn report(&self) -> SinkReport {
        lock(&self.state).report.clone()
    }
}
