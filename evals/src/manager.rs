//! Starting and stopping evaluations.
//!
//! A [`Builder`] makes the evaluators that a plan names, and a [`Schedule`] for them. [`Evaluations`]
//! keeps that schedule on the bus. Each running one is also listed, for [`wait_for_evaluations`].

use std::collections::BTreeSet;
use std::fmt;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use spanbus::internal::sampling::{Share, keeps_share};
use spanbus::{Outcome, Sampler, SinkReport, Subscription};

use crate::on_bus::OnBus;
use crate::run::Chosen;
use crate::schedule::{Schedule, this_process};
use crate::{EvaluatorSpec, Plan, PlanError, Registration, builtin, lock};

static RUNNING: Mutex<Vec<Weak<Schedule>>> = Mutex::new(Vec::new());
/// The process that last added to `RUNNING`. Any other has nothing to wait for, and need not lock it.
static LISTED_BY: AtomicU32 = AtomicU32::new(0);

/// Settings for [`Evaluations`].
#[derive(Clone, Debug)]
#[must_use = "call `start`"]
pub struct Builder {
    plan: Plan,
    specs: Vec<EvaluatorSpec>,
    sampler: Sampler,
    aggregate: bool,
    interval: Duration,
    timeout: Duration,
    concurrency: usize,
    queue: usize,
}

impl Builder {
    /// Makes an evaluator known by its name, before any that is linked or built in.
    pub fn evaluator(mut self, spec: EvaluatorSpec) -> Self {
        self.specs.push(spec);
        self
    }

    /// Evaluates only the share of the sampled traces that `sampler` keeps, each of them whole. Default: all.
    pub fn sampler(self, sampler: Sampler) -> Self {
        Self { sampler, ..self }
    }

    /// Sends an operation's results as one batch, and not one per evaluator. Default off.
    pub fn aggregate(self, aggregate: bool) -> Self {
        Self { aggregate, ..self }
    }

    /// The longest that a result waits for the rest of its batch. Default 5 s.
    pub fn interval(self, interval: Duration) -> Self {
        Self { interval, ..self }
    }

    /// The time for one evaluation, unless the evaluator's spec has its own. Default 30 s.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// How many evaluations run at once. Default 4.
    pub fn concurrency(self, concurrency: usize) -> Self {
        Self { concurrency, ..self }
    }

    /// How many operations may wait for each evaluator. More are dropped. Default 1,024.
    pub fn queue(self, queue: usize) -> Self {
        Self { queue, ..self }
    }

    /// Makes the evaluators and starts their threads. With an empty plan there are none.
    ///
    /// # Errors
    /// For an unknown evaluator, metric or option, or an evaluator that cannot be made.
    pub fn start(self) -> Result<Evaluations, PlanError> {
        let linked = inventory::iter::<Registration>().map(|registration| registration.0());
        let known: Vec<_> = self.specs.into_iter().chain(linked).chain(builtin::specs()).collect();
        let mut chosen = Vec::new();
        for choice in &self.plan.0 {
            let spec = find_spec(&known, &choice.evaluator)?;
            let (evaluator, setup) = spec.make(&choice.metrics, self.timeout)?;
            chosen.push(Chosen { name: spec.name.clone(), kind: choice.kind, evaluator, setup });
        }
        let workers = self.concurrency.clamp(1, 1024);
        let hold_time = if self.aggregate { self.interval } else { Duration::ZERO };
        let schedule = Arc::new(Schedule::new(chosen, self.queue, workers, hold_time));
        let mut evaluations = Evaluations { schedule: schedule.clone(), intake: None, on_bus: None };
        if self.plan.is_empty() {
            return Ok(evaluations);
        }
        schedule.start_threads().map_err(|error| PlanError(format!("cannot start a thread: {error}")))?;
        lock(&RUNNING).push(Arc::downgrade(&schedule));
        LISTED_BY.store(this_process(), SeqCst);
        evaluations.on_bus = Some(spanbus::attach(OnBus(schedule.clone())));
        evaluations.intake = Some(spanbus_genai::on_completion(move |completed| {
            if completed.event().outcome() == Some(Outcome::Ok)
                && keeps_share(&self.sampler, completed.event().trace_id(), Share::Evaluation)
            {
                schedule.offer(completed);
            }
        }));
        Ok(evaluations)
    }
}

fn find_spec<'a>(known: &'a [EvaluatorSpec], name: &str) -> Result<&'a EvaluatorSpec, PlanError> {
    if let Some(spec) = known.iter().find(|spec| spec.name.eq_ignore_ascii_case(name)) {
        return Ok(spec);
    }
    let names: BTreeSet<_> = known.iter().map(|spec| spec.name.as_str()).collect();
    let names = Vec::from_iter(names).join(", ");
    Err(PlanError(format!("no evaluator is named `{name}`; the known ones are {names}")))
}

/// Evaluates the operations that close without an error, until it is dropped. Dropping it waits up
/// to five seconds for those under way, so drop it before the sinks; [`spanbus::shutdown`] sees to
/// that order by itself.
///
/// In a child made by `fork` it evaluates nothing, waits for nothing and counts nothing.
#[must_use = "dropping it stops the evaluations"]
pub struct Evaluations {
    schedule: Arc<Schedule>,
    /// Offers each operation that closes to the schedule.
    intake: Option<Subscription>,
    /// Makes the bus's flush wait for the schedule.
    on_bus: Option<Subscription>,
}

impl Evaluations {
    /// The default settings for `plan`.
    pub fn builder(plan: Plan) -> Builder {
        Builder {
            plan,
            specs: Vec::new(),
            sampler: Sampler::ALWAYS,
            aggregate: false,
            interval: Duration::from_secs(5),
            timeout: Duration::from_secs(30),
            concurrency: 4,
            queue: 1024,
        }
    }

    /// Counts of evaluations, one for each evaluator and operation: delivered, failed (with an error
    /// among the results), dropped and pending.
    pub fn report(&self) -> SinkReport {
        self.schedule.report()
    }

    /// Stops taking operations, and waits at most `timeout` for the rest. What is left is dropped.
    pub fn shutdown(mut self, timeout: Duration) -> SinkReport {
        self.stop(timeout);
        self.report()
    }

    fn stop(&mut self, timeout: Duration) {
        if self.schedule.is_in_forked_child() {
            return;
        }
        self.intake = None;
        self.schedule.wait(timeout);
        self.on_bus = None;
        self.schedule.stop();
        lock(&RUNNING).retain(|schedule| !schedule.ptr_eq(&Arc::downgrade(&self.schedule)));
    }
}

impl Drop for Evaluations {
    fn drop(&mut self) {
        self.stop(Duration::from_secs(5));
    }
}

impl fmt::Debug for Evaluations {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Evaluations").field(&self.report()).finish()
    }
}

/// Blocks until the operations that have closed so far are evaluated and their results are on the
/// bus, or for at most `timeout`. Says whether they all were.
pub fn wait_for_evaluations(timeout: Duration) -> bool {
    if LISTED_BY.load(SeqCst) != this_process() {
        return true;
    }
    let began = Instant::now();
    let running = lock(&RUNNING).clone();
    running
        .iter()
        .filter_map(Weak::upgrade)
        .all(|schedule| schedule.wait(timeout.saturating_sub(began.elapsed())))
}
