use std::fmt;
use std::time::Duration;

use opentelemetry::KeyValue;
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::logs::{LogExporter, SdkLogRecord};
use opentelemetry_sdk::metrics::{PeriodicReader, SdkMeterProvider, Temporality};
use opentelemetry_sdk::trace::{SpanData, SpanExporter, SpanProcessor};

use crate::destination::{Destination, Exports, Processes};
use crate::emit::{Chain, Emitters, builtin};
use crate::export::Export;
use crate::otlp::Channel;
use crate::{ConfigError, ContentPlace, Env, Options, Otlp, Sink, SpanLimits};

/// Describes a sink for OpenTelemetry. Later calls win.
#[must_use = "call `build`, and pass the sink to `spanbus::attach`"]
pub struct OtelSink {
    name: &'static str,
    otlp: Option<Otlp>,
    spans: Option<Box<dyn Destination<SpanData>>>,
    logs: Option<Box<dyn Destination<SdkLogRecord>>>,
    meters: Option<SdkMeterProvider>,
    resource: Vec<KeyValue>,
    limits: SpanLimits,
    options: Options,
    /// Phoenix and MLflow read one shape of span, which the environment must not change.
    fixed_shape: bool,
    emitters: Emitters,
    place: ContentPlace,
    legacy_evaluation_event: bool,
    temporality: Temporality,
    disabled: bool,
}

impl OtelSink {
    fn new(name: &'static str) -> Self {
        Self {
            name,
            otlp: None,
            spans: None,
            logs: None,
            meters: None,
            resource: Vec::new(),
            limits: SpanLimits::new(),
            options: Options::new(),
            fixed_shape: false,
            emitters: Emitters::new(),
            place: ContentPlace::default(),
            legacy_evaluation_event: false,
            temporality: Temporality::Cumulative,
            disabled: false,
        }
    }

    /// Sends traces, logs and metrics to an OTLP receiver.
    pub fn otlp(otlp: Otlp) -> Self {
        Self { otlp: Some(otlp), ..Self::new("otlp") }
    }

    /// Sends traces to a project in Arize Phoenix, with OpenInference's attributes added.
    pub fn phoenix(otlp: Otlp, project: impl Into<String>) -> Self {
        Self::traces_only("phoenix", otlp, builtin::openinference::spec())
            .resource([KeyValue::new("openinference.project.name", project.into())])
    }

    /// Sends traces to an experiment in MLflow. Experiment `0` always exists.
    pub fn mlflow(otlp: Otlp, experiment_id: &str) -> Self {
        Self::traces_only(
            "mlflow",
            otlp.header("x-mlflow-experiment-id", experiment_id),
            builtin::mlflow::spec(),
        )
    }

    fn traces_only(name: &'static str, otlp: Otlp, translation: crate::emit::EmitterSpec) -> Self {
        let emitters = Emitters::of(vec![builtin::span::spec(), translation]);
        Self {
            otlp: Some(otlp.traces_only()),
            fixed_shape: true,
            emitters,
            place: ContentPlace::Span,
            ..Self::new(name)
        }
    }

    /// Hands spans to an exporter of your own. Its futures run on the sink's worker, outside any
    /// async runtime.
    pub fn exporter(exporter: impl SpanExporter + 'static) -> Self {
        Self { spans: Some(Box::new(Exports(exporter, Channel::default()))), ..Self::new("otel") }
    }

    /// Hands finished spans to a processor of your own, whose `on_start` is never called. A span
    /// counts as delivered once the processor has taken it and flushed without an error.
    pub fn processor(processor: impl SpanProcessor + 'static) -> Self {
        Self { spans: Some(Box::new(Processes(processor))), ..Self::new("otel") }
    }

    /// OTLP as the standard variables describe it. Those for sampling and for capturing content
    /// apply to the whole bus, and are installed by this call.
    ///
    /// # Errors
    /// If a variable is invalid.
    pub fn from_env() -> Result<Self, ConfigError> {
        let env = Env::process();
        let (sink, sampler) = (
            Self::otlp(Otlp::unset().env(&env)?).env(&env)?.emitters(Emitters::from_env(&env, &[])?),
            env.sampler()?,
        );
        sampler.into_iter().for_each(|sampler| spanbus::configure(spanbus::Config::new().sampler(sampler)));
        let Some(place) = ContentPlace::from_variables(|name| Some(env.get(name)?.value().to_owned())) else {
            return Ok(sink);
        };
        spanbus::configure(
            spanbus::Config::new()
                .privacy(spanbus::Privacy::current().capture_content(place != ContentPlace::None)),
        );
        Ok(sink.content_place(place))
    }

    /// Applies the variables that shape this sink: `OTEL_SDK_DISABLED`, `OTEL_BSP_*`, the limits and
    /// the metrics' temporality. See also [`Otlp::env`] and [`Emitters::from_env`].
    ///
    /// # Errors
    /// If one is invalid.
    pub fn env(mut self, env: &Env) -> Result<Self, ConfigError> {
        const MILLIS: Duration = Duration::from_millis(1);
        self.limits.read(env)?;
        for (name, setting) in env.names().filter_map(|name| Some((name, env.get(name)?))) {
            match name {
                "OTEL_SDK_DISABLED" => self.disabled = setting.flag()?,
                "OTEL_BSP_SCHEDULE_DELAY" => {
                    self.options = self.options.batch_delay(setting.duration(MILLIS)?)
                }
                "OTEL_BSP_MAX_EXPORT_BATCH_SIZE" => {
                    self.options = self.options.batch_spans(setting.count(1)?)
                }
                "OTEL_BSP_MAX_QUEUE_SIZE" => {
                    self.options = self.options.queue_events(setting.count(1)?.saturating_mul(2))
                }
                "OTEL_BSP_EXPORT_TIMEOUT" => {
                    let most = setting.duration(MILLIS)?;
                    self.otlp = self.otlp.map(|otlp| otlp.timeout_at_most(most));
                }
                "OTEL_GENAI_EVALUATION_EVENT_LEGACY" => self.legacy_evaluation_event = setting.flag()?,
                "OTEL_EXPORTER_OTLP_METRICS_TEMPORALITY_PREFERENCE" => {
                    let choices = [
                        ("cumulative", Temporality::Cumulative),
                        ("delta", Temporality::Delta),
                        ("lowmemory", Temporality::LowMemory),
                    ];
                    self.temporality = setting.one_of(&choices)?;
                }
                _ => {}
            }
        }
        Ok(self)
    }

    /// Sets `service.name`, over `OTEL_SERVICE_NAME`.
    pub fn service_name(self, name: impl Into<String>) -> Self {
        self.resource([KeyValue::new("service.name", name.into())])
    }

    /// Adds resource attributes, over those of `OTEL_RESOURCE_ATTRIBUTES`.
    pub fn resource(mut self, attributes: impl IntoIterator<Item = KeyValue>) -> Self {
        self.resource.extend(attributes);
        self
    }

    /// Hands log records to an exporter of your own. With none and no OTLP, they count as skipped.
    pub fn log_exporter(self, exporter: impl LogExporter + 'static) -> Self {
        Self { logs: Some(Box::new(Exports(exporter, Channel::default()))), ..self }
    }

    /// Records the emitters' metrics with a provider of your own, which the sink flushes.
    pub fn meter_provider(self, provider: SdkMeterProvider) -> Self {
        Self { meters: Some(provider), ..self }
    }

    /// Sets the span limits.
    pub fn limits(self, limits: SpanLimits) -> Self {
        Self { limits, ..self }
    }

    /// Changes how the sink queues and batches.
    pub fn options(self, change: impl FnOnce(Options) -> Options) -> Self {
        Self { options: change(self.options), ..self }
    }

    /// Sets the emitters for typed operations. Keep a clone to change them while running. Phoenix
    /// and MLflow keep their own.
    pub fn emitters(self, emitters: Emitters) -> Self {
        if self.fixed_shape { self } else { Self { emitters, ..self } }
    }

    /// Sets where captured content goes; by default into events. Phoenix and MLflow get it in
    /// attributes, where they read it, for any place but `None`.
    pub fn content_place(self, place: ContentPlace) -> Self {
        Self {
            place: if self.fixed_shape && place != ContentPlace::None { ContentPlace::Span } else { place },
            ..self
        }
    }

    /// Also emits each evaluation result under the older event name `gen_ai.evaluation`.
    pub fn legacy_evaluation_event(self, legacy_evaluation_event: bool) -> Self {
        Self { legacy_evaluation_event, ..self }
    }

    /// Whether `OTEL_SDK_DISABLED` turned the sink off. It then sends nothing, and counts every
    /// event as skipped.
    pub fn is_disabled(&self) -> bool {
        self.disabled
    }

    /// Starts the sink. It does not contact the receiver.
    ///
    /// # Errors
    /// If a URL, header or certificate is invalid, or an emitter cannot be made.
    pub fn build(mut self) -> Result<Sink, ConfigError> {
        let resource = Resource::builder().with_attributes(self.resource).build();
        if self.disabled {
            (self.otlp, self.spans, self.logs, self.meters) = (None, None, None, None);
        }
        if let Some(connected) = self.otlp.map(|otlp| otlp.connect(self.temporality)).transpose()? {
            self.spans = connected.spans.map(|spans| Box::new(spans) as _);
            self.logs = self.logs.or(connected.logs.map(|logs| Box::new(logs) as _));
            let provider = |metrics| {
                SdkMeterProvider::builder()
                    .with_resource(resource.clone())
                    .with_reader(PeriodicReader::builder(metrics).build())
                    .build()
            };
            self.meters = self.meters.or_else(|| connected.metrics.map(provider));
        }
        self.spans.iter_mut().for_each(|spans| spans.describe(&resource));
        self.logs.iter_mut().for_each(|logs| logs.describe(&resource));
        let meters = self.meters.unwrap_or_default();
        let chain = Chain::new(self.emitters, &meters, self.place, self.legacy_evaluation_event)?;
        Ok(Sink::new(
            self.name,
            Export { spans: self.spans, logs: self.logs, meters, limits: self.limits, chain },
            self.options,
        ))
    }
}

impl fmt::Debug for OtelSink {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OtelSink")
            .field("name", &self.name)
            .field("emitters", &self.emitters)
            .finish_non_exhaustive()
    }
}
