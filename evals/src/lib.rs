//! Evaluates finished LLM and agent operations in the background. Results return to the bus as
//! `gen_ai.evaluation.result` events with the evaluated span's ids.
//!
//! Evaluators see content in the process whether or not it is captured; none of it is exported.
//!
//! ```
//! use spanbus_evals::{EvalError, Evaluations, Evaluator, EvaluatorSpec, wait_for_evaluations};
//! use spanbus_genai::{EvaluationResult, Invocation, LlmInvocation, set_output};
//!
//! struct Politeness;
//!
//! impl Evaluator for Politeness {
//!     async fn evaluate(&self, invocation: &Invocation) -> Result<Vec<EvaluationResult>, EvalError> {
//!         let polite = invocation.content.output_text().is_some_and(|text| text.contains("please"));
//!         Ok(vec![EvaluationResult::new("politeness").label(if polite { "pass" } else { "fail" })])
//!     }
//! }
//!
//! fn politeness() -> EvaluatorSpec {
//!     EvaluatorSpec::new("Politeness", |_| Ok(Politeness))
//! }
//! spanbus_evals::register_evaluator!(politeness);
//!
//! let evaluations = Evaluations::builder("Politeness,Length".parse()?).start()?;
//! LlmInvocation::new("gpt-4o").operation().run(|| set_output("Sit down, please."));
//! assert!(wait_for_evaluations(std::time::Duration::from_secs(60)));
//! assert_eq!(evaluations.report().delivered, 2);
//! # Ok::<(), EvalError>(())
//! ```

mod builtin;
mod evaluator;
mod manager;
mod on_bus;
mod plan;
mod run;
mod schedule;

#[doc(hidden)]
pub use inventory as __inventory;

#[cfg(feature = "judge")]
pub use crate::builtin::judge::{AnswerFormat, Judge};
#[doc(hidden)]
pub use crate::evaluator::Registration;
pub use crate::evaluator::{EvalError, Evaluator, EvaluatorSpec, Setup};
pub use crate::manager::{Builder, Evaluations, wait_for_evaluations};
pub use crate::plan::{Metric, Plan, PlanError};

use spanbus::internal::sync::lock;
