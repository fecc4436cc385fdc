//! Each backend's settings as a sink.
#![allow(unused, reason = "what is used depends on the features")]

use std::time::Duration;

use spanbus_sink::settings::Setting;
use spanbus_sink::{Options, Sink};

use crate::config::schema::{ENVIRONMENT, RESOURCE, SERVICE_NAME, SERVICE_VERSION};
use crate::config::{Config, Layer, lacks_feature};
use crate::policy::Policy;
use crate::{Backend, ConfigError};

pub(crate) struct Sinks<'a> {
    pub(crate) config: &'a Config,
    pub(crate) policy: &'a Policy,
    /// In test mode settings are checked, but no file is made.
    pub(crate) dry: bool,
    #[cfg(feature = "otlp")]
    pub(crate) emitters: &'a spanbus_otel::emit::Emitters,
}

/// `None` for a backend that is turned off.
type Built = Result<Option<Sink>, ConfigError>;

impl Sinks<'_> {
    pub(crate) fn build_all(&self) -> Result<Vec<Sink>, ConfigError> {
        #[cfg(feature = "otlp")]
        if self.policy.tail.is_some()
            && self
                .emitters
                .list()
                .iter()
                .any(|(category, _)| *category == spanbus_otel::emit::Category::Metrics)
        {
            spanbus::diagnose(spanbus::Diagnostic::warning(
                "config",
                "with tail sampling, the GenAI metrics count only the traces that are kept",
            ));
        }
        let mut sinks = Vec::new();
        for (index, backend) in self.config.backends.iter().enumerate() {
            let (mut backend, is_first) = (
                backend.clone(),
                !self.config.backends[..index].iter().any(|earlier| earlier.kind == backend.kind),
            );
            backend.check_keys()?;
            if is_first {
                backend.read_variables(&self.config.env);
            }
            sinks.extend(self.build(&backend, is_first)?);
        }
        Ok(sinks)
    }

    fn build(&self, backend: &Backend, is_first: bool) -> Built {
        match backend.kind.name {
            #[cfg(feature = "console")]
            "console" => self.console(backend),
            #[cfg(feature = "json")]
            "json" => self.json(backend),
            #[cfg(feature = "otlp")]
            "otlp" => self.otel(spanbus_otel::OtelSink::otlp(self.receiver(backend, is_first)?)),
            #[cfg(feature = "phoenix")]
            "phoenix" => {
                let project = backend
                    .get("project")
                    .or(self.config.get(&SERVICE_NAME))
                    .map_or("default", Setting::value);
                backend.required("endpoint").and_then(|_| {
                    self.otel(spanbus_otel::OtelSink::phoenix(self.receiver(backend, false)?, project))
                })
            }
            #[cfg(feature = "mlflow")]
            "mlflow" => {
                let experiment = backend.get("experiment_id").map_or("0", Setting::value);
                backend.required("endpoint").and_then(|_| {
                    self.otel(spanbus_otel::OtelSink::mlflow(self.receiver(backend, false)?, experiment))
                })
            }
            #[cfg(feature = "sentry")]
            "sentry" => self.sentry(backend),
            name => Err(backend.origin.error(lacks_feature(name))),
        }
    }

    fn options(&self) -> impl FnOnce(Options) -> Options {
        let tail = self.policy.tail;
        move |options| options.tail_sampling(tail)
    }

    #[cfg(feature = "console")]
    fn console(&self, backend: &Backend) -> Built {
        use spanbus_console::ConsoleSink;
        let streams =
            [("stdout", ConsoleSink::stdout as fn() -> ConsoleSink), ("stderr", ConsoleSink::stderr)];
        let sink = backend.get("stream").map_or(Ok(streams[0].1), |stream| stream.one_of(&streams))?();
        let sink =
            backend.get("color").map(Setting::flag).transpose()?.into_iter().fold(sink, ConsoleSink::color);
        Ok(Some(sink.options(self.options()).build()))
    }

    #[cfg(feature = "json")]
    fn json(&self, backend: &Backend) -> Built {
        use spanbus_json::JsonSink;
        let sink = match backend.get("path").filter(|path| path.value() != "-" && !self.dry) {
            Some(path) => JsonSink::file(path.value())
                .map_err(|error| path.error(format_args!("cannot append to {error}")))?,
            None => JsonSink::stdout(),
        };
        Ok(Some(sink.options(self.options()).build()))
    }

    /// The standard variables go between the file and the code, and only to the first OTLP backend:
    /// their headers are one receiver's secret.
    #[cfg(feature = "otlp")]
    fn receiver(&self, backend: &Backend, reads_env: bool) -> Result<spanbus_otel::Otlp, ConfigError> {
        let mut otlp = spanbus_otel::Otlp::unset();
        for layer in [Layer::Defaults, Layer::File, Layer::Environment, Layer::Code] {
            if layer == Layer::Environment && reads_env {
                otlp = otlp.env(&self.config.env)?;
            }
            for (_, key, setting) in backend
                .values
                .iter()
                .filter(|(made, key, _)| *made == layer && key != "project" && key != "experiment_id")
            {
                otlp = otlp.set(key, setting)?;
            }
            otlp = backend
                .headers
                .iter()
                .filter(|(made, ..)| *made == layer)
                .fold(otlp, |otlp, (_, name, value)| otlp.header_from(name, value.clone()));
        }
        Ok(otlp)
    }

    #[cfg(feature = "otlp")]
    fn otel(&self, sink: spanbus_otel::OtelSink) -> Built {
        let resource = RESOURCE.iter().filter_map(|(name, key)| {
            Some(spanbus_otel::opentelemetry::KeyValue::new(*name, self.config.get(key)?.value().to_owned()))
        });
        let sink = sink
            .env(&self.config.as_env())?
            .resource(resource)
            .emitters(self.emitters.clone())
            .content_place(self.policy.place);
        (!sink.is_disabled()).then(|| sink.options(self.options()).build()).transpose()
    }

    #[cfg(feature = "sentry")]
    fn sentry(&self, backend: &Backend) -> Built {
        use spanbus_sentry::SentrySink;
        let text = |setting: Option<&Setting>| setting.map(|setting| setting.value().to_owned());
        let service = text(self.config.get(&SERVICE_NAME)).zip(text(self.config.get(&SERVICE_VERSION)));
        let release = text(backend.get("release"))
            .or(service.map(|(name, version)| format!("{name}@{version}").replace('/', "-")));
        let sink = release
            .into_iter()
            .fold(SentrySink::dsn_from(backend.required("dsn")?.clone()), SentrySink::release);
        let sink = text(backend.get("environment").or(self.config.get(&ENVIRONMENT)))
            .into_iter()
            .fold(sink, SentrySink::environment);
        let sink = backend
            .get("sample_rate")
            .map(Setting::ratio)
            .transpose()?
            .into_iter()
            .fold(sink, SentrySink::traces_sampler);
        let timeout =
            backend.get("timeout").map(|timeout| timeout.duration(Duration::from_millis(1))).transpose()?;
        timeout.into_iter().fold(sink, SentrySink::timeout).options(self.options()).build().map(Some)
    }
}
