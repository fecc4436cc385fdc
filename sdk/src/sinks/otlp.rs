//! The `otlp` backend, and `phoenix`, `mlflow` and `langfuse`, which speak it too.

use spanbus_otel::opentelemetry::KeyValue;
use spanbus_otel::{OtelSink, Otlp};
use spanbus_sink::Sink;

use super::Sinks;
use super::queue::Queue;
use crate::config::Layer;
use crate::config::schema::RESOURCE;
use crate::{Backend, ConfigError};

/// The keys that say nothing of how to reach the receiver.
const OF_THE_BACKEND: [&str; 6] =
    ["project", "experiment_id", "public_key", "secret_key", "release", "environment"];

/// `None` if `OTEL_SDK_DISABLED` turns it off.
type Built = Result<Option<Sink>, ConfigError>;

impl Sinks<'_> {
    pub(super) fn otlp(&self, backend: &Backend, queue: Queue, is_first: bool) -> Built {
        self.finish(OtelSink::otlp(self.receiver(backend, is_first)?), backend, queue)
    }

    #[cfg(feature = "phoenix")]
    pub(super) fn phoenix(&self, backend: &Backend, queue: Queue) -> Built {
        backend.required("endpoint")?;
        let project = backend.get("project").or(self.config.get(&crate::config::schema::SERVICE_NAME));
        let project = project.map_or("default", |project| project.value());
        self.finish(OtelSink::phoenix(self.receiver(backend, false)?, project), backend, queue)
    }

    #[cfg(feature = "mlflow")]
    pub(super) fn mlflow(&self, backend: &Backend, queue: Queue) -> Built {
        backend.required("endpoint")?;
        let experiment = backend.get("experiment_id").map_or("0", |experiment| experiment.value());
        self.finish(OtelSink::mlflow(self.receiver(backend, false)?, experiment), backend, queue)
    }

    #[cfg(feature = "langfuse")]
    pub(super) fn langfuse(&self, backend: &Backend, queue: Queue) -> Built {
        use crate::config::schema::{ENVIRONMENT, SERVICE_VERSION};

        let mut otlp = self.receiver(backend, false)?;
        if backend.get("endpoint").is_none() {
            otlp = otlp.set("endpoint", &backend.origin.with_value("https://cloud.langfuse.com"))?;
        }
        let mut sink = OtelSink::langfuse(
            otlp,
            backend.required("public_key")?.value(),
            backend.required("secret_key")?.value(),
        );
        for (key, of_service) in [("release", SERVICE_VERSION), ("environment", ENVIRONMENT)] {
            if let Some(setting) = backend.get(key).or(self.config.get(&of_service)) {
                sink = sink.resource([KeyValue::new(format!("langfuse.{key}"), setting.value().to_owned())]);
            }
        }
        self.finish(sink, backend, queue)
    }

    /// The standard variables go between the file and the code, and only to the first OTLP backend:
    /// their headers are one receiver's secret.
    fn receiver(&self, backend: &Backend, reads_env: bool) -> Result<Otlp, ConfigError> {
        let is_of_receiver = |key: &str| !OF_THE_BACKEND.contains(&key) && !key.starts_with("queue.");
        let mut otlp = Otlp::unset();
        for layer in [Layer::Defaults, Layer::File, Layer::Environment, Layer::Code] {
            if layer == Layer::Environment && reads_env {
                otlp = otlp.env(&self.config.env)?;
            }
            for value in
                backend.values.iter().filter(|value| value.layer == layer && is_of_receiver(&value.name))
            {
                otlp = otlp.set(&value.name, &value.setting)?;
            }
            for header in backend.headers.iter().filter(|header| header.layer == layer) {
                otlp = otlp.header_from(&header.name, header.setting.clone());
            }
        }
        Ok(otlp)
    }

    fn finish(&self, sink: OtelSink, backend: &Backend, mut queue: Queue) -> Built {
        let mut sink =
            sink.env(&self.config.as_env())?.emitters(self.emitters.clone()).content_place(self.policy.place);
        sink = sink.__only_given_variables();
        if sink.is_disabled() {
            return Ok(None);
        }
        for (name, key) in &RESOURCE {
            if let Some(setting) = self.config.get(key) {
                sink = sink.resource([KeyValue::new(*name, setting.value().to_owned())]);
            }
        }
        if let Some(spool) = self.spool()? {
            sink = sink.spool(spool);
        }
        // The sink has read the standard variable for this bound, which wins over the file.
        let is_from_file =
            backend.given("queue.events").is_some_and(|given| given.layer < Layer::Environment);
        if is_from_file && self.config.env.get("OTEL_BSP_MAX_QUEUE_SIZE").is_some() {
            queue.events = None;
        }
        sink.options(|options| queue.apply(options)).build().map(Some)
    }
}
