//! The `otlp` backend. The OpenTelemetry sink reads the standard variables itself.

use std::fmt::Display;

#[cfg(not(feature = "otlp"))]
use super::lacks_feature as build;
use super::{Backend, BackendType};

const NAME: &str = "otlp";

/// The keys that every backend over OTLP has.
pub(super) const CONNECTION_KEYS: [&str; 5] =
    ["headers", "timeout", "certificate", "client_certificate", "client_key"];
/// Those that the others have no use for, since each takes one encoding.
pub(super) const WIRE_KEYS: [&str; 3] = ["protocol", "compression", "insecure"];

impl Backend {
    /// Sends OTLP to a base URL.
    pub fn otlp(endpoint: impl Display) -> Self {
        Self::of_type(NAME).set("endpoint", endpoint)
    }
}

pub(super) fn describe() -> BackendType {
    let mut otlp = BackendType::that_may_be_off(NAME, build)
        .keys(["endpoint"])
        .keys(WIRE_KEYS)
        .keys(CONNECTION_KEYS)
        .added_by("OTEL_EXPORTER_OTLP_ENDPOINT")
        .added_by("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT");
    otlp.default_endpoint = Some("localhost, port 4318 (gRPC: 4317)");
    otlp
}

#[cfg(feature = "otlp")]
fn build(config: &super::BackendConfig<'_>) -> super::over_otlp::Built {
    use super::over_otlp::{finish, receiver};

    finish(spanbus_otel::OtelSink::otlp(receiver(config, config.is_first_of_its_type)?), config)
}
