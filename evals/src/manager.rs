use std::fmt;
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use spanbus::__private::{Share, keeps_share};
use spanbus::{Outcome, Sampler, SinkReport, Subscription};

use crate::on_bus::OnBus;
use crate::run::Chosen;
use crate::schedule::Schedule;
use crate::{EvaluatorSpec, Plan, PlanError, Registration, builtin, lock};

static RUNNING: Mutex<Vec<Weak<Schedule>>> = Mutex::new(Vec::new());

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

macro_rules! setters {
    ($($(#[$doc:meta])* $name:ident: $type:ty;)*) => {$(
        $(#[$doc])*
        pub fn $name(self, $name: $type) -> Self {
            Self { $name, ..self }
        }
    )*};
}

impl Builder {
    /// Makes an evaluator known by its name, before any that is linked or built in.
    pub fn evaluator(mut self, spec: EvaluatorSpec) -> Self {
        self.specs.push(spec);
        self
    }

    setters! {
        /// Evaluates only the share of the sampled traces that `sampler` keeps, each of them whole. Default: all.
        sampler: Sampler;
        /// Sends an operation's results as one batch, and not one per evaluator. Default off.
        aggregate: bool;
        /// The longest that a result waits for the rest of its batch. Default 5 s.
        interval: Duration;
        /// The time for one evaluation, unless the evaluator's spec has its own. Default 30 s.
        timeout: Duration;
        /// How many evaluations run at once. Default 4.
        concurrency: usize;
        /// How many operations may wait for each evaluator. More are dropped. Default 1,024.
        queue: usize;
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
            let Some(spec) = known.iter().find(|spec| spec.name.eq_ignore_ascii_case(&choice.evaluator))
            else {
                let names: std::collections::BTreeSet<_> =
                    known.iter().map(|spec| spec.name.as_str()).collect();
                let names = names.into_iter().collect::<Vec<_>>().join(", ");
                return Err(PlanError(format!(
                    "no evaluator is named `{}`; the known ones are {names}",
                    choice.evaluator
                )));
            };
            let (evaluator, setup) = spec.make(&choice.metrics, self.timeout)?;
            chosen.push(Chosen { name: spec.name.clone(), kind: choice.kind, evaluator, setup });
        }
        let workers = self.concurrency.clamp(1, 1024);
        let schedule = Arc::new(Schedule::new(
            chosen,
            self.queue,
            workers,
            if self.aggregate { self.interval } else { Duration::ZERO },
        ));
        let mut evaluations = Evaluations { schedule: schedule.clone(), intake: None, on_bus: None };
        if self.plan.is_empty() {
            return Ok(evaluations);
        }
        let cannot_start = |error| PlanError(format!("cannot start a thread: {error}"));
        for _ in 0..workers {
            schedule.spawn(Schedule::work).map_err(cannot_start)?;
        }
        schedule.spawn(Schedule::keep_time).map_err(cannot_start)?;
        lock(&RUNNING).push(Arc::downgrade(&schedule));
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

/// Evaluates the operations that close without an error, until it is dropped. Dropping it waits up
/// to five seconds for those under way, so drop it before the sinks; [`spanbus::shutdown`] sees to
/// that order by itself.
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
        let (interval, timeout) = (Duration::from_secs(5), Duration::from_secs(30));
        Builder {
            plan,
            specs: Vec::new(),
            sampler: Sampler::ALWAYS,
            aggregate: false,
            interval,
            timeout,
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
    let (began, running) = (Instant::now(), lock(&RUNNING).clone());
    running
        .iter()
        .filter_map(Weak::upgrade)
        .all(|schedule| schedule.wait(timeout.saturating_sub(began.elapsed())))
}
