//! What the schedule's lock guards: the jobs, the lanes and the tasks under way. Nothing here blocks.
//!
//! A task counts as pending from when it is queued until it is finished or the schedule stops. A worker
//! and the timer may both try to finish one, and whichever removes it from `running` gives its results.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

use spanbus::SinkReport;
use spanbus_genai::{Completed, EvaluationResult};

/// The most content that waits for one evaluator.
const MAX_QUEUED_BYTES: usize = 64 << 20;
/// About a year. A much longer time could overflow an `Instant`.
const MAX_WAIT: Duration = Duration::from_secs(1 << 25);

/// Later jobs have higher ones.
pub(super) type JobId = u64;

/// One evaluator on one job.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Task {
    pub(super) job: JobId,
    pub(super) lane: usize,
}

/// An operation, until all its evaluators are done.
struct Job {
    completed: Completed,
    bytes: usize,
    tasks_left: usize,
    held: Option<Held>,
}

/// Results that wait for those of the job's other evaluators.
struct Held {
    results: Vec<EvaluationResult>,
    until: Instant,
}

/// One evaluator's queue. Each has its own, so that one that hangs costs the others nothing.
#[derive(Default)]
struct Lane {
    jobs: VecDeque<JobId>,
    bytes: usize,
    busy_workers: usize,
}

pub(super) struct Deadline {
    pub(super) at: Instant,
    pub(super) of: Awaited,
}

/// What a deadline is for.
pub(super) enum Awaited {
    Task(Task),
    HeldResults(JobId),
}

#[derive(Default)]
pub(super) struct State {
    lanes: Vec<Lane>,
    jobs: HashMap<JobId, Job>,
    /// The deadline of each task under way.
    running: HashMap<Task, Instant>,
    pub(super) last_job: JobId,
    /// How many threads are emitting results now, without the lock.
    pub(super) publishing: usize,
    pub(super) is_stopped: bool,
    pub(super) report: SinkReport,
}

fn from_now(time: Duration) -> Instant {
    Instant::now() + time.min(MAX_WAIT)
}

impl State {
    pub(super) fn new(lanes: usize) -> Self {
        Self {
            lanes: (0..lanes).map(|_| Lane::default()).collect(),
            report: SinkReport::new(super::REPORT_NAME),
            ..Self::default()
        }
    }

    /// Queues a job in each of `lanes` that has room, and says how many had.
    pub(super) fn add_job(
        &mut self,
        completed: &Completed,
        bytes: usize,
        lanes: impl Iterator<Item = usize>,
        max_jobs_per_lane: usize,
    ) -> usize {
        self.last_job += 1;
        let id = self.last_job;
        let mut tasks = 0;
        for index in lanes {
            let lane = &mut self.lanes[index];
            let is_full = lane.jobs.len() >= max_jobs_per_lane || lane.bytes + bytes > MAX_QUEUED_BYTES;
            if self.is_stopped || is_full {
                self.report.dropped += 1;
                continue;
            }
            lane.jobs.push_back(id);
            lane.bytes += bytes;
            tasks += 1;
        }
        if tasks > 0 {
            self.report.pending += tasks as u64;
            self.jobs.insert(id, Job { completed: completed.clone(), bytes, tasks_left: tasks, held: None });
        }
        tasks
    }

    /// Gives a worker a task from the lane with the fewest workers, or among equals the oldest job.
    pub(super) fn take_task(&mut self, max_workers_per_lane: usize) -> Option<(Task, Completed)> {
        let (index, lane) = self
            .lanes
            .iter_mut()
            .enumerate()
            .filter(|(_, lane)| lane.busy_workers < max_workers_per_lane && !lane.jobs.is_empty())
            .min_by_key(|(_, lane)| (lane.busy_workers, lane.jobs[0]))?;
        let id = lane.jobs.pop_front()?;
        let job = self.jobs.get(&id)?;
        lane.busy_workers += 1;
        lane.bytes -= job.bytes;
        Some((Task { job: id, lane: index }, job.completed.clone()))
    }

    pub(super) fn mark_running(&mut self, task: Task, timeout: Duration) {
        self.running.insert(task, from_now(timeout));
    }

    pub(super) fn is_running(&self, task: Task) -> bool {
        self.running.contains_key(&task)
    }

    pub(super) fn release_worker(&mut self, lane: usize) {
        self.lanes[lane].busy_workers -= 1;
    }

    /// Counts a running task and holds its results. Returns how many tasks its job has left.
    pub(super) fn finish_task(
        &mut self,
        task: Task,
        results: Vec<EvaluationResult>,
        hold_time: Duration,
    ) -> Option<usize> {
        self.running.remove(&task)?;
        let job = self.jobs.get_mut(&task.job)?;
        if results.iter().any(|result| result.error.is_some()) {
            self.report.failed += 1;
        } else {
            self.report.delivered += 1;
        }
        self.report.pending -= 1;
        job.tasks_left -= 1;
        let held = job.held.get_or_insert_with(|| Held { results: Vec::new(), until: from_now(hold_time) });
        held.results.extend(results);
        Some(job.tasks_left)
    }

    /// The job's operation and its results so far. A job with no task left ends here.
    pub(super) fn take_held_results(&mut self, id: JobId) -> Option<(Completed, Vec<EvaluationResult>)> {
        let job = self.jobs.get_mut(&id)?;
        let completed = job.completed.clone();
        let results = job.held.take().map(|held| held.results).unwrap_or_default();
        if job.tasks_left == 0 {
            self.jobs.remove(&id);
        }
        Some((completed, results))
    }

    pub(super) fn next_deadline(&self) -> Option<Deadline> {
        let of_tasks = self.running.iter().map(|(task, at)| Deadline { at: *at, of: Awaited::Task(*task) });
        let of_results = self.jobs.iter().filter_map(|(id, job)| {
            let held = job.held.as_ref()?;
            Some(Deadline { at: held.until, of: Awaited::HeldResults(*id) })
        });
        of_tasks.chain(of_results).min_by_key(|deadline| deadline.at)
    }

    pub(super) fn job_ids(&self) -> impl Iterator<Item = JobId> {
        self.jobs.keys().copied()
    }

    /// Gives up every task. The jobs stay, for the results that they hold.
    pub(super) fn stop(&mut self) {
        self.is_stopped = true;
        self.running.clear();
        self.report.dropped += std::mem::take(&mut self.report.pending);
    }

    pub(super) fn forget_jobs(&mut self) {
        self.jobs.clear();
    }
}
