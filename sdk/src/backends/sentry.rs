//! The `sentry` backend.

use std::fmt::Display;

#[cfg(not(feature = "sentry"))]
use super::lacks_feature as build;
use super::{Backend, BackendType};

const NAME: &str = "sentry";

impl Backend {
    /// Sends transactions and errors to Sentry.
    pub fn sentry(dsn: impl Display) -> Self {
        Self::of_type(NAME).set("dsn", dsn)
    }
}

pub(super) fn describe() -> BackendType {
    BackendType::new(NAME, build)
        .key_with_variable("dsn", "SENTRY_DSN")
        .key_with_variable("release", "SENTRY_RELEASE")
        .key_with_variable("environment", "SENTRY_ENVIRONMENT")
        .key_with_variable("sample_rate", "SENTRY_TRACES_SAMPLE_RATE")
        .keys(["timeout"])
        .added_by("SENTRY_DSN")
}

#[cfg(feature = "sentry")]
fn build(config: &super::BackendConfig<'_>) -> Result<spanbus_sink::Sink, crate::ConfigError> {
    use std::time::Duration;

    use spanbus_sentry::SentrySink;

    use crate::config::schema::{ENVIRONMENT, SERVICE_NAME, SERVICE_VERSION};

    let mut sink = SentrySink::dsn_from(config.required("dsn")?.clone());
    if let Some(release) = config.get("release") {
        sink = sink.release(release.value());
    } else if let (Some(name), Some(version)) =
        (config.all.config.get(&SERVICE_NAME), config.all.config.get(&SERVICE_VERSION))
    {
        sink = sink.release(format!("{}@{}", name.value(), version.value()).replace('/', "-"));
    }
    if let Some(environment) = config.get("environment").or(config.all.config.get(&ENVIRONMENT)) {
        sink = sink.environment(environment.value());
    }
    if let Some(rate) = config.get("sample_rate") {
        sink = sink.traces_sampler(rate.ratio()?);
    }
    if let Some(timeout) = config.get("timeout") {
        sink = sink.timeout(timeout.duration(Duration::from_millis(1))?);
    }
    if let Some(spool) = config.spool()? {
        sink = sink.spool(spool);
    }
    sink.options(|options| config.options(options)).build()
}
