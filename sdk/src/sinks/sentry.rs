//! The `sentry` backend.

use std::time::Duration;

use spanbus_sentry::SentrySink;
use spanbus_sink::Sink;

use super::Sinks;
use super::queue::Queue;
use crate::config::schema::{ENVIRONMENT, SERVICE_NAME, SERVICE_VERSION};
use crate::{Backend, ConfigError};

impl Sinks<'_> {
    pub(super) fn sentry(&self, backend: &Backend, queue: Queue) -> Result<Sink, ConfigError> {
        let mut sink = SentrySink::dsn_from(backend.required("dsn")?.clone());
        if let Some(release) = backend.get("release") {
            sink = sink.release(release.value());
        } else if let (Some(name), Some(version)) =
            (self.config.get(&SERVICE_NAME), self.config.get(&SERVICE_VERSION))
        {
            sink = sink.release(format!("{}@{}", name.value(), version.value()).replace('/', "-"));
        }
        if let Some(environment) = backend.get("environment").or(self.config.get(&ENVIRONMENT)) {
            sink = sink.environment(environment.value());
        }
        if let Some(rate) = backend.get("sample_rate") {
            sink = sink.traces_sampler(rate.ratio()?);
        }
        if let Some(timeout) = backend.get("timeout") {
            sink = sink.timeout(timeout.duration(Duration::from_millis(1))?);
        }
        if let Some(spool) = self.spool()? {
            sink = sink.spool(spool);
        }
        sink.options(|options| queue.apply(options)).build()
    }
}
