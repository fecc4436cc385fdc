//! The sink, fed directly, so that these tests run side by side.

mod accounts;
mod emitters;
mod encoding;
mod genai;
#[cfg(feature = "grpc")]
mod grpc;
mod mapping;
mod otlp;
mod spells;
mod spool;
mod tls;

use std::sync::{Arc, Mutex};
use std::time::Duration;

use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::trace::v1::Span;
use opentelemetry_sdk::error::OTelSdkResult;
use opentelemetry_sdk::logs::{LogBatch, LogExporter, SdkLogRecord};
use opentelemetry_sdk::metrics::{InMemoryMetricExporter, SdkMeterProvider};
use opentelemetry_sdk::trace::{SpanData, SpanExporter};
use prost::Message;
use spanbus::{Operation, SinkReport, Subscriber, emit, payload};
use spanbus_loopback::{Request, feed};
use spanbus_otel::{ConfigError, Env, OtelSink, Otlp, Sink};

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
        feed(&sink, work);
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

/// The attributes as `key=value` words, without the source, which has its own test.
fn words(attributes: &[opentelemetry::KeyValue]) -> String {
    attributes
        .iter()
        .filter(|attribute| !attribute.key.as_str().starts_with("code."))
        .map(|attribute| format!("{}={}", attribute.key, attribute.value))
        .collect::<Vec<_>>()
        .join(" ")
}

fn from_env(variables: &[(&str, &str)]) -> Result<OtelSink, ConfigError> {
    OtelSink::otlp(Otlp::unset().env(&env(variables))?).env(&env(variables))
}

/// Sends this many spans and one log record, and shuts the sink down.
fn send(sink: OtelSink, spans: usize) -> SinkReport {
    run(sink, || ((0..spans).for_each(|_| Operation::new("op").run(|| ())), emit("loose", payload! {})))
}

fn run<T>(sink: OtelSink, work: impl FnOnce() -> T) -> SinkReport {
    let sink = sink.build().unwrap();
    feed(&sink, work);
    assert!(sink.shutdown(LONG).wait(LONG));
    sink.report().unwrap()
}

/// The spans in those of `requests` that are for traces, over HTTP or gRPC.
fn spans_in(requests: &[Request]) -> Vec<Span> {
    let requests = requests.iter().filter(|request| request.path.contains("trace"));
    let decoded = requests.map(|request| ExportTraceServiceRequest::decode(&request.body[..]).unwrap());
    let scopes = decoded.flat_map(|request| request.resource_spans).flat_map(|resource| resource.scope_spans);
    scopes.flat_map(|scope| scope.spans).collect()
}
