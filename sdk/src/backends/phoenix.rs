//! The `phoenix` backend.

use std::fmt::Display;

#[cfg(not(feature = "phoenix"))]
use super::lacks_feature as build;
use super::{Backend, BackendType};

const NAME: &str = "phoenix";

impl Backend {
    /// Sends traces to Arize Phoenix at a base URL.
    pub fn phoenix(endpoint: impl Display) -> Self {
        Self::of_type(NAME).set("endpoint", endpoint)
    }
}

pub(super) fn describe() -> BackendType {
    BackendType::that_may_be_off(NAME, build)
        .key_with_variable("endpoint", "SPANBUS_PHOENIX_ENDPOINT")
        .key_with_variable("project", "SPANBUS_PHOENIX_PROJECT")
        .keys(super::otlp::CONNECTION_KEYS)
        .added_by("SPANBUS_PHOENIX_ENDPOINT")
}

#[cfg(feature = "phoenix")]
fn build(config: &super::BackendConfig<'_>) -> super::over_otlp::Built {
    use super::over_otlp::{finish, receiver};

    config.required("endpoint")?;
    let project = config.get("project").map(|project| project.value()).or(config.service_name());
    finish(spanbus_otel::OtelSink::phoenix(receiver(config, false)?, project.unwrap_or("default")), config)
}
