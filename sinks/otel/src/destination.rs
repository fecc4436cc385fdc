//! OpenTelemetry's exporters and processors behind one blocking face.

use std::fmt::Display;

use opentelemetry::InstrumentationScope;
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::error::OTelSdkResult;
use opentelemetry_sdk::logs::{LogBatch, LogExporter, SdkLogRecord};
use opentelemetry_sdk::trace::{SpanData, SpanExporter, SpanProcessor};

use crate::otlp::Channel;

/// What a destination did not take.
pub(crate) struct Refusal {
    /// How many items, if not all.
    pub(crate) count: Option<u64>,
    pub(crate) cause: String,
}

impl Refusal {
    pub(crate) fn all(cause: impl Display) -> Self {
        Self { count: None, cause: cause.to_string() }
    }
}

pub(crate) trait Destination<T>: Send {
    fn describe(&mut self, resource: &Resource);

    fn send(&self, items: Vec<T>, scope: &InstrumentationScope) -> Result<(), Refusal>;

    fn flush(&self) -> OTelSdkResult {
        Ok(())
    }

    fn shutdown(&self) -> OTelSdkResult;
}

pub(crate) struct Exports<E>(pub(crate) E, pub(crate) Channel);

impl<E: SpanExporter> Destination<SpanData> for Exports<E> {
    fn describe(&mut self, resource: &Resource) {
        self.0.set_resource(resource);
    }

    fn send(&self, spans: Vec<SpanData>, _: &InstrumentationScope) -> Result<(), Refusal> {
        self.1.drive(self.0.export(spans))
    }

    fn flush(&self) -> OTelSdkResult {
        self.0.force_flush()
    }

    fn shutdown(&self) -> OTelSdkResult {
        self.0.shutdown()
    }
}

impl<E: LogExporter> Destination<SdkLogRecord> for Exports<E> {
    fn describe(&mut self, resource: &Resource) {
        self.0.set_resource(resource);
    }

    fn send(&self, records: Vec<SdkLogRecord>, scope: &InstrumentationScope) -> Result<(), Refusal> {
        let records: Vec<_> = records.iter().map(|record| (record, scope)).collect();
        self.1.drive(self.0.export(LogBatch::new(&records)))
    }

    fn shutdown(&self) -> OTelSdkResult {
        self.0.shutdown()
    }
}

pub(crate) struct Processes<P>(pub(crate) P);

impl<P: SpanProcessor> Destination<SpanData> for Processes<P> {
    fn describe(&mut self, resource: &Resource) {
        self.0.set_resource(resource);
    }

    /// A batch processor drops what overflows its queue and tells no one, so it is flushed before
    /// it is given more.
    fn send(&self, spans: Vec<SpanData>, _: &InstrumentationScope) -> Result<(), Refusal> {
        spans.into_iter().for_each(|span| self.0.on_end(span));
        self.0.force_flush().map_err(Refusal::all)
    }

    fn shutdown(&self) -> OTelSdkResult {
        self.0.shutdown()
    }
}
