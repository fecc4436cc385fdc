//! The configured backends, as `run`, `send` and `doctor` use them.
//!
//! They read the settings that a program would, through the SDK, and hand events straight to each
//! backend's sink. A sink tells of trouble only through [`warnings`], for which there is [`advice`].
//! Whatever is printed of a setting or a warning has its secrets [`mask`]ed.

pub(crate) mod advice;
pub(crate) mod mask;
pub(crate) mod warnings;

use std::time::Duration;

use spanbus::{Event, Filter, Flush, SinkReport, Subscriber};
use spanbus_sdk::ConfigError;
use spanbus_sdk::internal::{BackendSettings, Detached, Setup};
use spanbus_sink::Sink;

pub(crate) const HOW_TO_ADD_ONE: &str = "list one under `backends` in spanbus.yaml, or set OTEL_EXPORTER_OTLP_ENDPOINT, SENTRY_DSN or SPANBUS_BACKENDS";

/// OpenTelemetry's name for a service that has none.
pub(crate) const UNKNOWN_SERVICE: &str = "unknown_service";

pub(crate) struct Backends {
    pub(crate) all: Vec<Backend>,
    /// Keeps the privacy settings in force.
    pub(crate) detached: Detached,
}

pub(crate) struct Backend {
    /// Its type, with a number if there are several of that type.
    pub(crate) label: String,
    pub(crate) settings: BackendSettings,
    /// `None` if `OTEL_SDK_DISABLED` turns it off.
    sink: Option<Sink>,
    pub(crate) filter: Filter,
}

/// Starts the backends without the spool. With it, a failure would pass for a delay, and the command
/// would send what the application has left there.
pub(crate) fn start(mut setup: Setup) -> Result<Backends, ConfigError> {
    setup.forget("spool.dir");
    let mut detached = setup.start()?;
    let mut sinks = std::mem::take(&mut detached.sinks).into_iter().peekable();
    let configured = setup.backends();
    let mut all = Vec::new();
    for (label, settings) in labels(&configured).into_iter().zip(configured) {
        let is_its_own = |sink: &Sink| sink.report().is_some_and(|report| report.name == settings.kind);
        let (sink, filter) = sinks.next_if(|(sink, _)| is_its_own(sink)).unzip();
        all.push(Backend { label, settings, sink, filter: filter.unwrap_or_default() });
    }
    Ok(Backends { all, detached })
}

pub(crate) fn labels(backends: &[BackendSettings]) -> Vec<String> {
    let mut labels = Vec::new();
    for (index, backend) in backends.iter().enumerate() {
        let of_its_type =
            |some: &[BackendSettings]| some.iter().filter(|one| one.kind == backend.kind).count();
        if of_its_type(backends) == 1 {
            labels.push(backend.kind.to_owned());
        } else {
            labels.push(format!("{} {}", backend.kind, of_its_type(&backends[..=index])));
        }
    }
    labels
}

impl Backend {
    pub(crate) fn is_turned_off(&self) -> bool {
        self.sink.is_none()
    }

    /// The value of one of its keys.
    pub(crate) fn get(&self, key: &str) -> Option<&str> {
        let keyed = self.settings.settings.iter().find(|keyed| keyed.key == key)?;
        Some(keyed.setting.value())
    }

    pub(crate) fn give(&self, event: &Event<'_>) {
        if let Some(sink) = &self.sink {
            sink.on_event(event);
        }
    }

    /// Waits for it to deliver what it was given, and says whether all went well within `timeout`.
    pub(crate) fn flush(&self, timeout: Duration) -> bool {
        self.sink.as_ref().is_none_or(|sink| sink.flush(timeout).wait(timeout))
    }

    /// The last flush, which also sends the spans that never closed.
    pub(crate) fn begin_to_shut_down(&self, timeout: Duration) -> Flush {
        self.sink.as_ref().map_or_else(Flush::done, |sink| sink.shutdown(timeout))
    }

    pub(crate) fn shut_down(&self, timeout: Duration) -> SinkReport {
        self.begin_to_shut_down(timeout).wait(timeout);
        self.report()
    }

    pub(crate) fn report(&self) -> SinkReport {
        self.sink.as_ref().and_then(Sink::report).unwrap_or_default()
    }
}

/// How many events did not arrive, or how many records made of them, if those are more.
pub(crate) fn lost(report: &SinkReport) -> u64 {
    let records = report.records.iter().map(|records| records.dropped + records.failed).sum();
    (report.dropped + report.failed + report.pending).max(records)
}
