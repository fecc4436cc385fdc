//! Runs one evaluator on one operation.

use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::Thread;
use std::time::{Duration, Instant};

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

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

impl Chosen {
    /// A future that runs out of time is dropped. A call that blocks is the timer's to give up on.
    pub(crate) fn run(&self, invocation: &Invocation) -> Vec<EvaluationResult> {
        let (began, waker) = (Instant::now(), Waker::from(Arc::new(Unpark(std::thread::current()))));
        let results = isolate("an evaluator", || {
            let mut future = self.evaluator.begin(invocation);
            loop {
                match (
                    future.as_mut().poll(&mut Context::from_waker(&waker)),
                    self.setup.timeout.checked_sub(began.elapsed()),
                ) {
                    (Poll::Ready(results), _) => {
                        return results.map_err(|error| ErrorInfo::new("EvaluatorError", error));
                    }
                    (Poll::Pending, Some(left)) => std::thread::park_timeout(left),
                    (Poll::Pending, None) => return Err(self.timeout_error()),
                }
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
            (result.evaluator, result.latency) = (Some((&self.name).into()), Some(latency));
        }
        results
    }
}
