//! Each library sending OTLP protobuf over HTTP to the same kind of receiver, which counts what arrives.

use std::borrow::Cow;
use std::sync::OnceLock;

use fastrace_opentelemetry::OpenTelemetryReporter;
use opentelemetry::trace::{Span, TraceContextExt, Tracer, TracerProvider};
use opentelemetry::{Context, InstrumentationScope, KeyValue};
use opentelemetry_http::{Bytes, HttpClient, HttpError, Request, Response};
use opentelemetry_otlp::{Protocol, SpanExporter, WithExportConfig, WithHttpConfig};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::trace::{BatchConfigBuilder, BatchSpanProcessor, SdkTracer, SdkTracerProvider};
use spanbus_otel::{OtelSink, Otlp};
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

use crate::measure::Subject;
use crate::receiver::Receiver;

fn receiver() -> Receiver {
    Receiver::start().expect("the receiver starts")
}

fn counted_by(mut receiver: Receiver, work: fn(u64), drain: impl Fn() + 'static) -> Subject {
    Subject::new(work).drained_by(drain).counted_by(move || receiver.spans().expect("the receiver answers"))
}

/// `opentelemetry-otlp`'s default HTTP client. The feature that has it would reach every build of the workspace.
#[derive(Debug, Default)]
struct Blocking(reqwest::blocking::Client);

#[async_trait::async_trait]
impl HttpClient for Blocking {
    async fn send_bytes(&self, request: Request<Bytes>) -> Result<Response<Bytes>, HttpError> {
        let answer = self.0.execute(request.try_into()?)?.error_for_status()?;
        Ok(Response::builder().status(answer.status()).body(answer.bytes()?)?)
    }
}

/// The exporter that all three peers use.
fn exporter(receiver: &Receiver) -> SpanExporter {
    let builder = SpanExporter::builder().with_http().with_protocol(Protocol::HttpBinary);
    let builder = builder.with_http_client(Blocking::default());
    builder.with_endpoint(receiver.traces_url()).build().expect("the endpoint is valid")
}

pub fn spanbus(work: fn(u64)) -> Subject {
    let receiver = receiver();
    let sink = OtelSink::otlp(Otlp::new(receiver.traces_url())).build().expect("the endpoint is valid");
    spanbus::attach(sink).detach();
    counted_by(receiver, work, super::spanbus::flush)
}

/// The same sink, behind a filter whose first pattern decides, so that all of them are tried.
pub fn spanbus_leaving_all_out() -> Subject {
    let receiver = receiver();
    let sink = OtelSink::otlp(Otlp::new(receiver.traces_url())).build().expect("the endpoint is valid");
    let subscription = spanbus::attach(sink);
    subscription.set_filter("-*, cache.miss".parse().expect("the filter is valid"));
    subscription.detach();
    Subject::new(super::spanbus::sync).drained_by(super::spanbus::flush)
}

/// spanbus's general path: `SpanData` for an exporter of the application's own.
pub fn spanbus_with_exporter() -> Subject {
    let receiver = receiver();
    let sink = OtelSink::exporter(exporter(&receiver)).build().expect("it has no settings to get wrong");
    spanbus::attach(sink).detach();
    counted_by(receiver, super::spanbus::sync, super::spanbus::flush)
}

/// The SDK's batch processor, with a queue that holds a whole burst.
fn with_provider(work: fn(u64), install: impl FnOnce(SdkTracer)) -> Subject {
    let receiver = receiver();
    let batches = BatchSpanProcessor::builder(exporter(&receiver))
        .with_batch_config(BatchConfigBuilder::default().with_max_queue_size(8192).build());
    let provider = SdkTracerProvider::builder().with_span_processor(batches.build()).build();
    install(provider.tracer("bench"));
    counted_by(receiver, work, move || provider.force_flush().expect("the receiver takes everything"))
}

/// With the attributes that it would add by itself turned off, so that the spans are the same.
pub fn tracing(work: fn(u64)) -> Subject {
    let layer = tracing_opentelemetry::layer()
        .with_location(false)
        .with_threads(false)
        .with_tracked_inactivity(false)
        .with_target(false);
    with_provider(work, |tracer| tracing_subscriber::registry().with(layer.with_tracer(tracer)).init())
}

static TRACER: OnceLock<SdkTracer> = OnceLock::new();

/// The tracer for work that uses `opentelemetry_sdk` directly.
pub fn tracer() -> &'static SdkTracer {
    TRACER.get().expect("set up before the work")
}

pub fn sdk(work: fn(u64)) -> Subject {
    with_provider(work, |tracer| drop(TRACER.set(tracer)))
}

pub fn sdk_trace(index: u64) {
    let tracer = tracer();
    let fields = [
        KeyValue::new("index", index as i64),
        KeyValue::new("route", "/users"),
        KeyValue::new("cached", false),
    ];
    let root = Context::new().with_span(tracer.span_builder("root").with_attributes(fields).start(tracer));
    for step in 0..9_i64 {
        let fields =
            [KeyValue::new("step", step), KeyValue::new("table", "users"), KeyValue::new("cached", true)];
        tracer.span_builder("child").with_attributes(fields).start_with_context(tracer, &root).end();
    }
}

pub fn fastrace(work: fn(u64)) -> Subject {
    let receiver = receiver();
    let reporter = OpenTelemetryReporter::new(
        exporter(&receiver),
        Cow::Owned(Resource::builder().build()),
        InstrumentationScope::builder("bench").build(),
    );
    fastrace::set_reporter(reporter, fastrace::collector::Config::default());
    counted_by(receiver, work, fastrace::flush)
}
