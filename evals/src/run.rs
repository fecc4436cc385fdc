//! Runs one evaluator on one operation. An error, panic or timeout comes back as results too.

use std::time::{Duration, Instant};

use spanbus::ErrorInfo;
use spanbus::internal::callback::isolate;
use spanbus::internal::sync::block_on;
use spanbus_genai::{EvaluationResult, Invocation, Kind};

use crate::Setup;
use crate::evaluator::AnyEvaluator;

/// An evaluator as it was chosen for one kind of operation.
pub(crate) struct Chosen {
    pub(crate) name: String,
    pub(crate) kind: Kind,
    pub(crate) evaluator: Box<dyn AnyEvaluator>,
    pub(crate) setup: Setup,
}

impl Chosen {
    /// A future that runs out of time is dropped. A call that blocks is the timer's to give up on.
    pub(crate) fn run(&self, invocation: &Invocation) -> Vec<EvaluationResult> {
        let began = Instant::now();
        let outcome = isolate("an evaluator", || {
            let future = self.evaluator.begin(invocation);
            match block_on(future, self.setup.timeout.saturating_sub(began.elapsed())) {
                Some(results) => results.map_err(|error| ErrorInfo::new("EvaluatorError", error)),
                None => Err(self.timeout_error()),
            }
        });
        let latency = began.elapsed();
        let results = match outcome {
            Some(Ok(results)) => results,
            Some(Err(error)) => self.failures(&error),
            None => self.failures(&ErrorInfo::new("panic", "the evaluator panicked")),
        };
        self.sign(results, latency)
    }

    pub(crate) fn timed_out(&self) -> Vec<EvaluationResult> {
        self.sign(self.failures(&self.timeout_error()), self.setup.timeout)
    }

    fn timeout_error(&self) -> ErrorInfo {
        ErrorInfo::new("timeout", format_args!("no result within {:?}", self.setup.timeout))
    }

    /// A failure stands for each metric that was asked for, or else for the evaluator itself.
    fn failures(&self, error: &ErrorInfo) -> Vec<EvaluationResult> {
        let failure = |metric: &str| EvaluationResult::new(metric).error(error.clone());
        if self.setup.metrics.is_empty() {
            return vec![failure(&self.name)];
        }
        self.setup.metrics.iter().map(|metric| failure(metric.name())).collect()
    }

    /// Adds who gave the results, and how long that took.
    fn sign(&self, mut results: Vec<EvaluationResult>, latency: Duration) -> Vec<EvaluationResult> {
        for result in &mut results {
            result.evaluator = Some((&self.name).into());
            result.latency = Some(latency);
        }
        results
    }
}
