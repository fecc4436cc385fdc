//! What the author of an evaluator writes: an [`Evaluator`], and an [`EvaluatorSpec`] that names and
//! makes it. Once made, it is kept as an [`AnyEvaluator`].

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use spanbus_genai::{EvaluationResult, Invocation};

use crate::{Metric, PlanError};

/// Why an evaluator failed. Its message is exported, so it must not quote content.
pub type EvalError = Box<dyn std::error::Error + Send + Sync>;

pub(crate) type Evaluated = Result<Vec<EvaluationResult>, EvalError>;

/// Measures the quality of finished operations.
///
/// It runs on a worker thread outside any async runtime, and may block or await. An error, panic or
/// timeout becomes a result with an error.
///
/// A future that times out is dropped. A call that blocks past its timeout is reported as one, but keeps its thread
/// until it ends.
///
/// What it does is not traced, so its own model calls are never evaluated. Work that it hands to a
/// runtime or thread must take that along, or it will be evaluated in turn, without end:
/// `runtime.spawn(spanbus::Context::current().bind(future)).await`.
pub trait Evaluator: Send + Sync + 'static {
    /// One result per metric, or none if there is nothing to measure.
    fn evaluate(
        &self,
        invocation: &Invocation,
    ) -> impl Future<Output = Result<Vec<EvaluationResult>, EvalError>>;
}

/// An [`Evaluator`] with its future boxed, so that it can be a trait object.
pub(crate) trait AnyEvaluator: Send + Sync {
    fn begin<'a>(&'a self, invocation: &'a Invocation) -> Pin<Box<dyn Future<Output = Evaluated> + 'a>>;
}

impl<E: Evaluator> AnyEvaluator for E {
    fn begin<'a>(&'a self, invocation: &'a Invocation) -> Pin<Box<dyn Future<Output = Evaluated> + 'a>> {
        Box::pin(self.evaluate(invocation))
    }
}

/// What an evaluator is made with.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Setup {
    /// The metrics that the operator asked for, or else the spec's defaults.
    pub metrics: Vec<Metric>,
    /// The time that each evaluation has.
    pub timeout: Duration,
}

type Factory = dyn Fn(&Setup) -> Result<Box<dyn AnyEvaluator>, EvalError> + Send + Sync;

/// How to make an evaluator. One is made at start-up for each type that it is chosen for.
#[derive(Clone)]
#[must_use]
pub struct EvaluatorSpec {
    pub(crate) name: String,
    factory: Arc<Factory>,
    metrics: Vec<Metric>,
    timeout: Option<Duration>,
}

impl EvaluatorSpec {
    /// An evaluator that operators choose by `name`. An error from `factory` fails the start-up.
    pub fn new<E: Evaluator>(
        name: impl Into<String>,
        factory: impl Fn(&Setup) -> Result<E, EvalError> + Send + Sync + 'static,
    ) -> Self {
        Self {
            name: name.into(),
            factory: Arc::new(move |setup| Ok(Box::new(factory(setup)?))),
            metrics: Vec::new(),
            timeout: None,
        }
    }

    /// Lists its metrics: the default, and the only ones accepted. Without a list, any are.
    pub fn metrics(self, names: &[&str]) -> Self {
        Self { metrics: names.iter().map(|name| Metric::named(name)).collect(), ..self }
    }

    /// Gives it a timeout of its own.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout: Some(timeout), ..self }
    }

    pub(crate) fn make(
        &self,
        chosen: &[Metric],
        timeout: Duration,
    ) -> Result<(Box<dyn AnyEvaluator>, Setup), PlanError> {
        let known: Vec<_> = self.metrics.iter().map(Metric::name).collect();
        if !known.is_empty()
            && let Some(unknown) = chosen.iter().find(|metric| !known.contains(&metric.name()))
        {
            return Err(PlanError(format!(
                "{} has no metric `{}`; it has {}",
                self.name,
                unknown.name(),
                known.join(", ")
            )));
        }
        let setup = Setup {
            metrics: if chosen.is_empty() { self.metrics.clone() } else { chosen.to_vec() },
            timeout: self.timeout.unwrap_or(timeout),
        };
        let evaluator =
            (self.factory)(&setup).map_err(|error| PlanError(format!("{}: {error}", self.name)))?;
        Ok((evaluator, setup))
    }
}

impl fmt::Debug for EvaluatorSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EvaluatorSpec").field("name", &self.name).finish_non_exhaustive()
    }
}

/// What the macro below submits.
#[derive(Debug)]
pub struct Registration(pub fn() -> EvaluatorSpec);

inventory::collect!(Registration);

/// Lets operators choose, by its name, the [`EvaluatorSpec`] that a function returns. The
/// application only has to link the crate: `use the_crate as _;`.
///
/// It uses `inventory`, which can give an `unexpected_cfgs` warning about `"qnx"` in your crate.
#[macro_export]
macro_rules! register_evaluator {
    ($spec:path) => {
        $crate::__inventory::submit! { $crate::Registration($spec) }
    };
}
