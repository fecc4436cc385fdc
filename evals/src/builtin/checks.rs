//! Evaluators that need no model. Each looks at the output's text.

use regex_lite::Regex;
use spanbus::{Diagnostic, diagnose};
use spanbus_genai::{EvaluationResult, Invocation};

use super::verdict;
use crate::{EvalError, Evaluator, EvaluatorSpec, Metric};

/// Fills in a metric's empty result, given the output's text.
type Check = Box<dyn Fn(EvaluationResult, &str) -> EvaluationResult + Send + Sync>;

struct MetricCheck {
    metric: String,
    check: Check,
}

pub(super) struct Checks(Vec<MetricCheck>);

pub(super) fn specs() -> [EvaluatorSpec; 3] {
    [
        spec("Length", length).metrics(&["length"]),
        spec("Regex", regex),
        spec("ValidJson", valid_json).metrics(&["valid_json"]),
    ]
}

fn spec(name: &str, make: fn(&Metric) -> Result<Check, EvalError>) -> EvaluatorSpec {
    EvaluatorSpec::new(name, move |setup| {
        if setup.metrics.is_empty() {
            return Err(r#"it needs a metric, as in Regex(LLMInvocation(has_year(pattern="\d{4}")))"#.into());
        }
        let mut checks = Vec::new();
        for metric in &setup.metrics {
            checks.push(MetricCheck { metric: metric.name().to_owned(), check: make(metric)? });
        }
        Ok(Checks(checks))
    })
}

impl Evaluator for Checks {
    async fn evaluate(&self, invocation: &Invocation) -> Result<Vec<EvaluationResult>, EvalError> {
        let Some(text) = invocation.content.output_text() else { return Ok(Vec::new()) };
        Ok(self
            .0
            .iter()
            .map(|MetricCheck { metric, check }| check(EvaluationResult::new(metric), &text))
            .collect())
    }
}

fn yes_or_no(result: EvaluationResult, passed: bool) -> EvaluationResult {
    verdict(result.score(if passed { 1.0 } else { 0.0 }), passed)
}

/// Counts characters, and with `min` or `max` says whether the count is within them.
fn length(metric: &Metric) -> Result<Check, EvalError> {
    metric.allow_options(&["min", "max"])?;
    let min = metric.option::<usize>("min")?;
    let max = metric.option::<usize>("max")?;
    let has_bounds = min.is_some() || max.is_some();
    let allowed = min.unwrap_or(0)..=max.unwrap_or(usize::MAX);
    if allowed.is_empty() {
        let problem = format!(
            "`{}` in `evaluations.evaluators` has `min` above `max`, so nothing can pass",
            metric.name()
        );
        diagnose(Diagnostic::warning("evals", problem));
    }
    Ok(Box::new(move |result, text| {
        let count = text.chars().count();
        let result = result.score(count as f64).units("characters");
        if has_bounds { verdict(result, allowed.contains(&count)) } else { result }
    }))
}

/// Passes if `pattern` is found, or with `expect=false` if it is not.
fn regex(metric: &Metric) -> Result<Check, EvalError> {
    metric.allow_options(&["pattern", "expect"])?;
    let pattern: Regex =
        metric.option("pattern")?.ok_or_else(|| format!("`{}` needs the option `pattern`", metric.name()))?;
    let expected = metric.option("expect")?.unwrap_or(true);
    Ok(Box::new(move |result, text| yes_or_no(result, pattern.is_match(text) == expected)))
}

fn valid_json(metric: &Metric) -> Result<Check, EvalError> {
    metric.allow_options(&[])?;
    Ok(Box::new(|result, text| match serde_json::from_str::<serde_json::Value>(text) {
        Ok(_) => yes_or_no(result, true),
        Err(error) => yes_or_no(result, false).explanation(error.to_string()),
    }))
}
