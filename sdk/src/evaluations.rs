//! The settings for evaluations. Every build [checks](check) them, and one with the `evals` feature
//! starts what they choose.

use spanbus_sink::settings::Setting;

use crate::ConfigError;
use crate::config::schema::*;
use crate::config::{Config, warn};

/// The settings that are not about which evaluators run.
#[cfg_attr(not(feature = "evals"), expect(dead_code))]
struct Tuning {
    aggregate: Option<bool>,
    sampler: Option<spanbus::Sampler>,
    interval: Option<std::time::Duration>,
    timeout: Option<std::time::Duration>,
    concurrency: Option<usize>,
    queue: Option<usize>,
}

impl Tuning {
    fn read(config: &Config) -> Result<Self, ConfigError> {
        let count = |key| config.get(key).map(|count| count.count(1)).transpose();
        Ok(Self {
            aggregate: config.flag(&AGGREGATION)?,
            sampler: config.get(&EVALUATION_RATE).map(Setting::ratio).transpose()?,
            interval: config.seconds(&INTERVAL)?,
            timeout: config.seconds(&EVALUATION_TIMEOUT)?,
            concurrency: count(&CONCURRENCY)?,
            queue: count(&EVALUATION_QUEUE)?,
        })
    }
}

/// Fails if evaluations are asked for and this build has none, or if a setting is bad, used or not.
pub(crate) fn check(config: &Config) -> Result<(), ConfigError> {
    config.needs_feature("evaluations.evaluators", "evals", cfg!(feature = "evals"))?;
    config.needs_feature("evaluations.judge", "judge", cfg!(feature = "judge"))?;
    Tuning::read(config)?;
    match (config.get(&JUDGE_ENDPOINT), config.under("evaluations.judge").next()) {
        #[cfg(feature = "judge")]
        (Some(endpoint), _) => {
            spanbus_sink::http::url(endpoint)?;
        }
        (None, Some(other)) => warn(&other.error("it has no effect without `evaluations.judge.endpoint`")),
        _ => {}
    }
    Ok(())
}

#[cfg(feature = "evals")]
pub(crate) fn start(
    config: &Config,
    specs: Vec<spanbus_evals::EvaluatorSpec>,
    test_mode: bool,
) -> Result<Option<spanbus_evals::Evaluations>, ConfigError> {
    let chosen = config.get(&EVALUATORS);
    let plan: spanbus_evals::Plan = match chosen {
        Some(chosen) => chosen.value().parse().map_err(|error| chosen.error(error))?,
        None => Default::default(),
    };
    let mut builder = tuned(spanbus_evals::Evaluations::builder(plan.clone()), &Tuning::read(config)?);
    for spec in specs {
        builder = builder.evaluator(spec);
    }
    #[cfg(feature = "judge")]
    if let Some(endpoint) = config.get(&JUDGE_ENDPOINT) {
        builder = builder.evaluator(judge(config, endpoint)?.spec());
    }
    let Some(chosen) = chosen.filter(|_| !plan.is_empty()) else { return Ok(None) };
    let started = builder.start().map_err(|error| chosen.error(error))?;
    // A test must not send content to a judge, but its settings are checked like any others.
    let would_ask_a_judge = test_mode && config.get(&JUDGE_ENDPOINT).is_some();
    Ok((!would_ask_a_judge).then_some(started))
}

#[cfg(feature = "evals")]
fn tuned(mut builder: spanbus_evals::Builder, tuning: &Tuning) -> spanbus_evals::Builder {
    if let Some(aggregate) = tuning.aggregate {
        builder = builder.aggregate(aggregate);
    }
    if let Some(sampler) = tuning.sampler {
        builder = builder.sampler(sampler);
    }
    if let Some(interval) = tuning.interval {
        builder = builder.interval(interval);
    }
    if let Some(timeout) = tuning.timeout {
        builder = builder.timeout(timeout);
    }
    if let Some(concurrency) = tuning.concurrency {
        builder = builder.concurrency(concurrency);
    }
    if let Some(queue) = tuning.queue {
        builder = builder.queue(queue);
    }
    builder
}

#[cfg(feature = "judge")]
fn judge(config: &Config, endpoint: &Setting) -> Result<spanbus_evals::Judge, ConfigError> {
    let Some(model) = config.get(&JUDGE_MODEL) else {
        return Err(endpoint.error("the judge also needs `evaluations.judge.model` or SPANBUS_JUDGE_MODEL"));
    };
    let mut judge = spanbus_evals::Judge::new(endpoint.value(), model.value());
    if let Some(key) = config.get(&JUDGE_KEY) {
        judge = judge.api_key(key.value());
    }
    if let Some(format) = config.get(&JUDGE_FORMAT) {
        use spanbus_evals::AnswerFormat::{Json, Schema, Text};
        judge = judge.format(format.one_of(&[("schema", Schema), ("json", Json), ("text", Text)])?);
    }
    if let Some(temperature) = config.get(&JUDGE_TEMPERATURE) {
        let read = |text: &str| text.parse().ok().filter(|number| (0.0..=2.0).contains(number));
        judge = judge.temperature(temperature.read("a number from 0 to 2", read)?);
    }
    if let Some(tokens) = config.get(&JUDGE_MAX_TOKENS) {
        judge = judge.max_tokens(tokens.count(1)? as u64);
    }
    Ok(judge)
}
