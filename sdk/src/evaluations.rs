//! The settings for evaluations.

use crate::ConfigError;
use crate::config::Config;

/// Fails if evaluations are asked for and this build has none.
pub(crate) fn check_features(config: &Config) -> Result<(), ConfigError> {
    config.needs_feature("evaluations.evaluators", "evals", cfg!(feature = "evals"))?;
    config.needs_feature("evaluations.judge", "judge", cfg!(feature = "judge"))
}

#[cfg(feature = "evals")]
pub(crate) fn start(
    config: &Config,
    specs: Vec<spanbus_evals::EvaluatorSpec>,
    test_mode: bool,
) -> Result<Option<spanbus_evals::Evaluations>, ConfigError> {
    use spanbus_evals::{Builder, Evaluations, Plan};
    use spanbus_sink::settings::Setting;

    use crate::config::schema::*;

    let chosen = config.get(&EVALUATORS);
    let plan = chosen
        .map_or(Ok(Plan::default()), |chosen| chosen.value().parse().map_err(|error| chosen.error(error)))?;
    let seconds =
        |key| config.get(key).map(|time| time.duration(std::time::Duration::from_secs(1))).transpose();
    let count = |key| config.get(key).map(|count| count.count(1)).transpose();
    let mut builder = specs.into_iter().fold(Evaluations::builder(plan.clone()), Builder::evaluator);
    builder = config.flag(&AGGREGATION)?.into_iter().fold(builder, Builder::aggregate);
    builder = config
        .get(&EVALUATION_RATE)
        .map(Setting::ratio)
        .transpose()?
        .into_iter()
        .fold(builder, Builder::sampler);
    builder = seconds(&INTERVAL)?.into_iter().fold(builder, Builder::interval);
    builder = seconds(&EVALUATION_TIMEOUT)?.into_iter().fold(builder, Builder::timeout);
    builder = count(&CONCURRENCY)?.into_iter().fold(builder, Builder::concurrency);
    builder = count(&EVALUATION_QUEUE)?.into_iter().fold(builder, Builder::queue);
    #[cfg(feature = "judge")]
    if let Some(endpoint) = config.get(&JUDGE_ENDPOINT) {
        let model = config.get(&JUDGE_MODEL).ok_or_else(|| {
            endpoint.error("the judge also needs `evaluations.judge.model` or SPANBUS_JUDGE_MODEL")
        })?;
        let judge = spanbus_evals::Judge::new(endpoint.value(), model.value());
        builder = builder.evaluator(
            config.get(&JUDGE_KEY).iter().fold(judge, |judge, key| judge.api_key(key.value())).spec(),
        );
    }
    let started = chosen
        .filter(|_| !plan.is_empty())
        .map(|chosen| builder.start().map_err(|error| chosen.error(error)));
    // A test must not send content to a judge, but its settings are checked like any others.
    Ok(started.transpose()?.filter(|_| !test_mode || config.get(&JUDGE_ENDPOINT).is_none()))
}
