//! Runs one evaluator on one operation.

use std::time::{Duration, Instant};

use spanbus::__private::block_on;
use spanbus::{ErrorInfo, isolate};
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
        let results = isolate("an evaluator", || {
            let future = self.evaluator.begin(invocation);
            match block_on(future, self.setup.timeout.saturating_sub(began.elapsed())) {
                Some(results) => results.map_err(|error| ErrorInfo::new("EvaluatorError", error)),
                None => Err(self.timeout_error()),
            }
        });
        self.sign(
            results.unwrap_or_else(|| Err(ErrorInfo::new("panic", "the evaluator panicked"))),
            began.elapsed(),
        )
    }

    pub(crate) fn timed_out(&self) -> Vec<EvaluationResult> {
        self.sign(Err(self.timeout_error()), self.setup.timeout)
    }

    fn timeout_error(&self) -> ErrorInfo {
        ErrorInfo::new("timeout", format_args!("no result within {:?}", self.setup.timeout))
    }

    /// A failure stands for each metric that was asked for.
    fn sign(
        &self,
        results: Result<Vec<EvaluationResult>, ErrorInfo>,
        latency: Duration,
    ) -> Vec<EvaluationResult> {
        let mut results = results.unwrap_or_else(|error| {
            let metrics = self
                .setup
                .metrics
                .iter()
                .map(|metric| metric.name())
                .chain(self.setup.metrics.is_empty().then_some(&*self.name));
            metrics.map(|metric| EvaluationResult::new(metric).error(error.clone())).collect()
        });
        for result in &mut results {
            result.evaluator = Some((&self.name).into());
            result.latency = Some(latency);
        }
        results
    }
}
