//! Describing a sink, in code or from the standard variables.

use std::fmt;
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use opentelemetry::KeyValue;
use opentelemetry_sdk::logs::{LogExporter, SdkLogRecord};
use opentelemetry_sdk::metrics::{SdkMeterProvider, Temporality};
use opentelemetry_sdk::trace::{SpanData, SpanExporter, SpanProcessor};
use spanbus_sink::internal::spool;
use spanbus_sink::internal::stage::{link, start};

use crate::emit::{ChainSettings, Emitters, builtin};
use crate::meters::Meters;
use crate::own::{Destination, Exports, Own, Processes};
use crate::scores::ScoreApi;
use crate::stage::{OtelStage, OwnParts, Recipe};
use crate::{ConfigError, ContentPlace, Env, Options, Otlp, Sink, SpanLimits, Spool, resource};

/// Describes a sink for OpenTelemetry. Later calls win.
///
/// A span has each attribute key once. For a backend that takes no logs, a span that is full of point events has a
/// quarter more room for warnings and errors.
#[must_use = "call `build`, and pass the sink to `spanbus::attach`"]
pub struct OtelSink {
    name: &'static str,
    otlp: Option<Otlp>,
    spans: Option<Box<dyn Destination<SpanData>>>,
    logs: Option<Box<dyn Destination<SdkLogRecord>>>,
    meters: Option<Meters>,
    /// What the variables say of the resource, once `env` has named them.
    resource_from_env: Vec<KeyValue>,
    /// Whether the process's own variables for the resource lie under those.
    reads_process_env: bool,
    resource: Vec<KeyValue>,
    spool: Option<Spool>,
    limits: SpanLimits,
    options: Options,
    /// Phoenix, MLflow and Langfuse read one shape of span, which the environment must not change.
    fixed_shape: bool,
    scores: Option<ScoreApi>,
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
            resource_from_env: Vec::new(),
            reads_process_env: true,
            resource: Vec::new(),
            spool: None,
            limits: SpanLimits::new(),
            options: Options::new(),
            fixed_shape: false,
            scores: None,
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

    /// Sends traces to a project in Arize Phoenix, with OpenInference's attributes added, and evaluation
    /// results as annotations.
    ///
    /// An annotation has the score, label and explanation. The results of `Judge` show as a model's, those of
    /// `user` as a person's, and all others as made by code.
    pub fn phoenix(otlp: Otlp, project: impl Into<String>) -> Self {
        Self::traces_only("phoenix", otlp, builtin::openinference::spec(), ScoreApi::Phoenix)
            .resource([KeyValue::new("openinference.project.name", project.into())])
    }

    /// Sends traces to an experiment in MLflow, and evaluation results as assessments. Experiment `0` always exists.
    ///
    /// An assessment has the score or else the label, and the explanation as its rationale. A `.` in its name
    /// becomes `_`. It shows as a model's, a person's or made by code, as in Phoenix.
    pub fn mlflow(otlp: Otlp, experiment_id: &str) -> Self {
        Self::traces_only(
            "mlflow",
            otlp.header("x-mlflow-experiment-id", experiment_id),
            builtin::mlflow::spec(),
            ScoreApi::Mlflow,
        )
    }

    /// Sends traces to the Langfuse project of these keys, and evaluation results as scores. `otlp` names
    /// the server's root, such as `https://cloud.langfuse.com`.
    ///
    /// A score has the result's score or else its label, and the explanation as its comment. One that Langfuse
    /// rejects inside a 207 counts as failed.
    ///
    /// Langfuse adds up the parts of a call's usage, so `input` leaves out cached and audio tokens. Reasoning stays
    /// in `output`, the one name under which Langfuse prices it for every model. Captured messages are sent in
    /// OpenAI's shape. The environment is sent in lower case, with `-` for any letter that Langfuse refuses.
    pub fn langfuse(otlp: Otlp, public_key: &str, secret_key: &str) -> Self {
        let sign_in = BASE64_STANDARD.encode(format!("{public_key}:{secret_key}"));
        let otlp = otlp
            .under(ScoreApi::Langfuse.otlp_prefix())
            .header("authorization", format_args!("Basic {sign_in}"))
            .header("x-langfuse-public-key", public_key)
            .header("x-langfuse-ingestion-version", "4");
        Self::traces_only("langfuse", otlp, builtin::langfuse::spec(), ScoreApi::Langfuse)
    }

    fn traces_only(
        name: &'static str,
        otlp: Otlp,
        translation: crate::emit::EmitterSpec,
        scores: ScoreApi,
    ) -> Self {
        let emitters = Emitters::of(vec![builtin::span::spec(), translation]);
        Self {
            otlp: Some(otlp.traces_only()),
            fixed_shape: true,
            scores: Some(scores),
            emitters,
            place: ContentPlace::Span,
            ..Self::new(name)
        }
    }

    /// Hands spans to an exporter of your own. Its futures run on the sink's worker, outside any
    /// async runtime.
    pub fn exporter(exporter: impl SpanExporter + 'static) -> Self {
        Self { spans: Some(Box::new(Exports(exporter))), ..Self::new("otel") }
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
        let sink = Self::otlp(Otlp::unset().env(&env)?).env(&env)?.emitters(Emitters::from_env(&env, &[])?);
        if let Some(sampler) = env.sampler() {
            spanbus::configure(spanbus::Config::new().sampler(sampler));
        }
        let Some(place) = ContentPlace::from_variables(|name| Some(env.get(name)?.value().to_owned())) else {
            return Ok(sink);
        };
        let privacy = match place {
            ContentPlace::None => spanbus::internal::privacy::withholding_all(spanbus::Privacy::current()),
            _ => spanbus::Privacy::current().capture_content(true),
        };
        spanbus::configure(spanbus::Config::new().privacy(privacy));
        Ok(sink.content_place(place))
    }

    /// Applies the variables that shape this sink: `OTEL_SDK_DISABLED`, `OTEL_BSP_*`, the limits, the
    /// resource and the metrics' temporality. See also [`Otlp::env`] and [`Emitters::from_env`].
    ///
    /// # Errors
    /// If one is invalid.
    pub fn env(mut self, env: &Env) -> Result<Self, ConfigError> {
        const MILLIS: Duration = Duration::from_millis(1);
        self.limits.read(env)?;
        self.resource_from_env.extend(resource::from_env(env));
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
        Self { logs: Some(Box::new(Exports(exporter))), ..self }
    }

    /// Records the emitters' metrics with a provider of your own, which the sink flushes.
    pub fn meter_provider(self, provider: SdkMeterProvider) -> Self {
        Self { meters: Some(Meters::of_application(provider)), ..self }
    }

    /// Sets the span limits.
    pub fn limits(self, limits: SpanLimits) -> Self {
        Self { limits, ..self }
    }

    /// Changes how the sink queues and batches.
    pub fn options(self, change: impl FnOnce(Options) -> Options) -> Self {
        Self { options: change(self.options), ..self }
    }

    /// Keeps on disk what an OTLP receiver cannot take now, to send it later in this run or another.
    pub fn spool(self, spool: Spool) -> Self {
        Self { spool: Some(spool), ..self }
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

    pub(crate) fn without_process_env(self) -> Self {
        Self { reads_process_env: false, ..self }
    }

    /// Starts the sink. It does not contact the receiver.
    ///
    /// # Errors
    /// If a URL, header or certificate is invalid, the spool's folder cannot be created, or an emitter
    /// cannot be made.
    pub fn build(self) -> Result<Sink, ConfigError> {
        let mut attributes =
            if self.reads_process_env { resource::from_env(&Env::process()) } else { Vec::new() };
        attributes.extend(self.resource_from_env);
        attributes.extend(self.resource);
        if matches!(self.scores, Some(ScoreApi::Langfuse)) {
            attributes.extend(builtin::langfuse::environment(&attributes));
        }
        let resource = resource::build(&attributes);
        let mut own = OwnParts::default();
        if !self.disabled {
            own.spans = self.spans.map(|spans| Own::new(spans, &resource));
            own.logs = self.logs.map(|logs| Own::new(logs, &resource));
            own.meters = self.meters;
        }
        let otlp = self.otlp.filter(|_| !self.disabled);
        let recipe = Recipe {
            spool: self.spool.filter(|_| otlp.is_some()).map(spool::prepare).transpose()?,
            otlp,
            scores: self.scores,
            resource: attributes,
            temporality: self.temporality,
            chain: ChainSettings {
                emitters: self.emitters,
                place: self.place,
                limits: self.limits,
                legacy_evaluation_event: self.legacy_evaluation_event,
            },
        };
        let link = link(self.name, self.options);
        let stage = OtelStage::new(recipe, own, &link)?;
        Ok(start(link, stage))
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
