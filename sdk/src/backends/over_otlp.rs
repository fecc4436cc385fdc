//! What the backends that speak OTLP have in common.

use spanbus_otel::internal::{with_header, with_setting, without_process_env};
use spanbus_otel::opentelemetry::KeyValue;
use spanbus_otel::{OtelSink, Otlp};
use spanbus_sink::Sink;

use super::BackendConfig;
use super::otlp::{CONNECTION_KEYS, WIRE_KEYS};
use crate::ConfigError;
use crate::config::Layer;
use crate::config::schema::{LEGACY_EVENT, RESOURCE};

/// `None` if `OTEL_SDK_DISABLED` turns it off.
pub(super) type Built = Result<Option<Sink>, ConfigError>;

/// The standard variables go between the file and the code, and only to the first OTLP backend:
/// their headers are one receiver's secret.
pub(super) fn receiver(config: &BackendConfig<'_>, reads_env: bool) -> Result<Otlp, ConfigError> {
    let BackendConfig { backend, all, .. } = config;
    let is_of_receiver =
        |key: &str| key == "endpoint" || CONNECTION_KEYS.contains(&key) || WIRE_KEYS.contains(&key);
    let mut otlp = Otlp::unset();
    for layer in [Layer::Defaults, Layer::File, Layer::Environment, Layer::Code] {
        if layer == Layer::Environment && reads_env {
            otlp = otlp.env(&all.config.env)?;
        }
        for value in backend.values.iter().filter(|value| value.layer == layer && is_of_receiver(&value.name))
        {
            otlp = with_setting(otlp, &value.name, &value.setting)?;
        }
        for header in backend.headers.iter().filter(|header| header.layer == layer) {
            otlp = with_header(otlp, &header.name, header.setting.clone());
        }
    }
    Ok(otlp)
}

/// Builds `sink` with the settings that all of them share.
pub(super) fn finish(sink: OtelSink, config: &BackendConfig<'_>) -> Built {
    let BackendConfig { backend, all, mut queue, .. } = *config;
    let mut sink = sink.env(&all.config.env)?.emitters(all.emitters.clone()).content_place(all.policy.place);
    sink = without_process_env(sink);
    if let Some(is_on) = all.config.flag(&LEGACY_EVENT)? {
        sink = sink.legacy_evaluation_event(is_on);
    }
    if sink.is_disabled() {
        return Ok(None);
    }
    for (name, key) in &RESOURCE {
        if let Some(setting) = all.config.get(key) {
            sink = sink.resource([KeyValue::new(*name, setting.value().to_owned())]);
        }
    }
    if let Some(spool) = config.spool()? {
        sink = sink.spool(spool);
    }
    // The sink has read the standard variable for this bound, which wins over the file.
    let is_from_file = backend.given("queue.events").is_some_and(|given| given.layer < Layer::Environment);
    if is_from_file && all.config.env.get("OTEL_BSP_MAX_QUEUE_SIZE").is_some() {
        queue.events = None;
    }
    sink.options(|options| queue.apply(options)).build().map(Some)
}
