//! The sink, fed directly, so that these tests run side by side.

mod emitters;
mod genai;
mod mapping;
mod otlp;

use std::sync::{Arc, Mutex};
use std::time::Duration;

use opentelemetry_sdk::error::OTelSdkResult;
use opentelemetry_sdk::logs::{LogBatch, LogExporter, SdkLogRecord};
use opentelemetry_sdk::metrics::{InMemoryMetricExporter, SdkMeterProvider};
use opentelemetry_sdk::trace::{SpanData, SpanExporter};
use spanbus::Subscriber;
use spanbus_otel::{Env, OtelSink, Sink};

const LONG: Duration = Duration::from_secs(60);

/// Keeps all three signals. The SDK's in-memory exporters forget theirs at shutdown.
#[derive(Clone, Debug, Default)]
struct Memory {
    spans: Arc<Mutex<Vec<SpanData>>>,
    logs: Arc<Mutex<Vec<SdkLogRecord>>>,
    metrics: InMemoryMetricExporter,
}

impl SpanExporter for Memory {
    async fn export(&self, batch: Vec<SpanData>) -> OTelSdkResult {
        self.spans.lock().unwrap().extend(batch);
        Ok(())
    }
}

impl LogExporter for Memory {
    async fn export(&self, batch: LogBatch<'_>) -> OTelSdkResult {
        self.logs.lock().unwrap().extend(batch.iter().map(|(record, _)| record.clone()));
        Ok(())
    }
}

impl Memory {
    fn sink(set_up: impl FnOnce(OtelSink) -> OtelSink) -> (Self, Sink) {
        let memory = Self::default();
        let meters = SdkMeterProvider::builder().with_periodic_exporter(memory.metrics.clone()).build();
        let sink =
            set_up(OtelSink::exporter(memory.clone()).log_exporter(memory.clone()).meter_provider(meters));
        (memory, sink.build().unwrap())
    }

    /// What a sink exports of `work`. Spans that it returns are unfinished at shutdown.
    fn of<T>(set_up: impl FnOnce(OtelSink) -> OtelSink, work: impl FnOnce() -> T) -> Self {
        let (memory, sink) = Self::sink(set_up);
        spanbus_loopback::feed(&sink, work);
        assert!(sink.shutdown(LONG).wait(LONG));
        memory
    }

    fn spans(&self) -> Vec<SpanData> {
        self.spans.lock().unwrap().clone()
    }

    fn logs(&self) -> Vec<SdkLogRecord> {
        self.logs.lock().unwrap().clone()
    }
}

fn env(variables: &[(&str, &str)]) -> Env {
    variables.iter().copied().collect()
}

/// The attributes as `key=value` words.
fn words(attributes: &[opentelemetry::KeyValue]) -> String {
    attributes
        .iter()
        .map(|attribute| format!("{}={}", attribute.key, attribute.value))
        .collect::<Vec<_>>()
        .join(" ")
}
