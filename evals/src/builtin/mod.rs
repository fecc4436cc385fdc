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
    checks::specs()
        .into_iter()
        .chain([EvaluatorSpec::new(JUDGE, move |_| Err::<checks::Checks, EvalError>(lacks.into()))])
}

fn verdict(result: EvaluationResult, passed: bool) -> EvaluationResult {
    result.label(if passed { "pass" } else { "fail" })
}
