//! The evaluators that come with this crate.

mod checks;
#[cfg(feature = "judge")]
pub(crate) mod judge;

use spanbus_genai::EvaluationResult;

use crate::{EvalError, EvaluatorSpec};

const JUDGE: &str = "Judge";

pub(crate) fn specs() -> impl Iterator<Item = EvaluatorSpec> {
    let lacks = if cfg!(feature = "judge") {
        "it needs an endpoint and a model, and has no default"
    } else {
        "it needs the `judge` feature"
    };
    // A judge that was set up is found first. This one only says why there is none.
    let missing_judge = EvaluatorSpec::new(JUDGE, move |_| Err::<checks::Checks, EvalError>(lacks.into()));
    checks::specs().into_iter().chain([missing_judge])
}

fn verdict(result: EvaluationResult, passed: bool) -> EvaluationResult {
    result.label(if passed { "pass" } else { "fail" })
}
