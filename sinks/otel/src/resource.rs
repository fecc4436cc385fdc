//! The resource: what a backend is told about the process.

use opentelemetry::KeyValue;
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::resource::TelemetryResourceDetector;
use percent_encoding::percent_decode_str;
use spanbus_sink::internal::process::seed;

use crate::Env;

/// The attributes that `OTEL_RESOURCE_ATTRIBUTES` and then `OTEL_SERVICE_NAME` give.
pub(crate) fn from_env(env: &Env) -> Vec<KeyValue> {
    let decode = |text: &str| percent_decode_str(text.trim()).decode_utf8_lossy().into_owned();
    let mut attributes = Vec::new();
    let list = env.get("OTEL_RESOURCE_ATTRIBUTES").map_or("", |setting| setting.value());
    for (key, value) in list.split(',').filter_map(|pair| pair.split_once('=')) {
        attributes.push(KeyValue::new(decode(key), decode(value)));
    }
    if let Some(name) = env.get("OTEL_SERVICE_NAME") {
        attributes.push(KeyValue::new("service.name", name.value().to_owned()));
    }
    attributes
}

/// The defaults, under `attributes`. Of two with one key, the later stands.
pub(crate) fn build(attributes: &[KeyValue]) -> Resource {
    Resource::builder_empty()
        .with_detector(Box::new(TelemetryResourceDetector))
        .with_service_name(unknown_service())
        .with_attribute(KeyValue::new("service.instance.id", instance_id()))
        .with_attributes(attributes.iter().cloned())
        .build()
}

fn unknown_service() -> String {
    let program = std::env::current_exe().unwrap_or_default();
    match program.file_name() {
        Some(name) => format!("unknown_service:{}", name.display()),
        None => "unknown_service".into(),
    }
}

/// A random UUID, which all sinks of a process share and a forked child does not.
fn instance_id() -> String {
    let random = u128::from(seed("instance, high")) << 64 | u128::from(seed("instance, low"));
    uuid::Builder::from_random_bytes(random.to_be_bytes()).into_uuid().to_string()
}
