//! The `langfuse` backend.

use std::fmt::Display;

#[cfg(not(feature = "langfuse"))]
use super::lacks_feature as build;
use super::{Backend, BackendType};

const NAME: &str = "langfuse";
const CLOUD: &str = "https://cloud.langfuse.com";

impl Backend {
    /// Sends traces and scores to the Langfuse project of these keys. Set `endpoint` for a server other than
    /// `https://cloud.langfuse.com`.
    pub fn langfuse(public_key: impl Display, secret_key: impl Display) -> Self {
        Self::of_type(NAME).set("public_key", public_key).set("secret_key", secret_key)
    }
}

pub(super) fn describe() -> BackendType {
    let mut langfuse = BackendType::that_may_be_off(NAME, build)
        .key_with_variable("endpoint", "LANGFUSE_HOST")
        .key_with_variable("endpoint", "LANGFUSE_BASE_URL")
        .key_with_variable("public_key", "LANGFUSE_PUBLIC_KEY")
        .key_with_variable("secret_key", "LANGFUSE_SECRET_KEY")
        .key_with_variable("release", "LANGFUSE_RELEASE")
        .key_with_variable("environment", "LANGFUSE_TRACING_ENVIRONMENT")
        .keys(super::otlp::CONNECTION_KEYS);
    langfuse.default_endpoint = Some(CLOUD);
    // Programs that were built without the feature may have the variable for another reason.
    if cfg!(feature = "langfuse") { langfuse.added_by("LANGFUSE_SECRET_KEY") } else { langfuse }
}

#[cfg(feature = "langfuse")]
fn build(config: &super::BackendConfig<'_>) -> super::over_otlp::Built {
    use spanbus_otel::OtelSink;
    use spanbus_otel::opentelemetry::KeyValue;

    use super::over_otlp::{finish, receiver};
    use crate::config::schema::{ENVIRONMENT, SERVICE_VERSION};

    let mut otlp = receiver(config, false)?;
    if config.get("endpoint").is_none() {
        otlp =
            spanbus_otel::internal::with_setting(otlp, "endpoint", &config.backend.origin.with_value(CLOUD))?;
    }
    let (public_key, secret_key) = (config.required("public_key")?, config.required("secret_key")?);
    let mut sink = OtelSink::langfuse(otlp, public_key.value(), secret_key.value());
    for (key, of_service) in [("release", SERVICE_VERSION), ("environment", ENVIRONMENT)] {
        if let Some(setting) = config.get(key).or(config.all.config.get(&of_service)) {
            sink = sink.resource([KeyValue::new(format!("langfuse.{key}"), setting.value().to_owned())]);
        }
    }
    finish(sink, config)
}
