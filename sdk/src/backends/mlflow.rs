//! The `mlflow` backend.

use std::fmt::Display;

#[cfg(not(feature = "mlflow"))]
use super::lacks_feature as build;
use super::{Backend, BackendType};

const NAME: &str = "mlflow";

impl Backend {
    /// Sends traces to MLflow at a base URL.
    pub fn mlflow(endpoint: impl Display) -> Self {
        Self::of_type(NAME).set("endpoint", endpoint)
    }
}

pub(super) fn describe() -> BackendType {
    BackendType::that_may_be_off(NAME, build)
        .key_with_variable("endpoint", "SPANBUS_MLFLOW_ENDPOINT")
        .key_with_variable("experiment_id", "SPANBUS_MLFLOW_EXPERIMENT_ID")
        .keys(super::otlp::CONNECTION_KEYS)
        .added_by("SPANBUS_MLFLOW_ENDPOINT")
}

#[cfg(feature = "mlflow")]
fn build(config: &super::BackendConfig<'_>) -> super::over_otlp::Built {
    use super::over_otlp::{finish, receiver};

    config.required("endpoint")?;
    let experiment = config.get("experiment_id").map_or("0", |experiment| experiment.value());
    finish(spanbus_otel::OtelSink::mlflow(receiver(config, false)?, experiment), config)
}
