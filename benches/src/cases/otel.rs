//! Each library in front of the same exporter, which counts spans and keeps none.

use std::borrow::Cow;
use std::hint::black_box;
use std::sync::OnceLock;

use fastrace_opentelemetry::OpenTelemetryReporter;
use opentelemetry::trace::{Span, TraceContextExt, Tracer, TracerProvider};
use opentelemetry::{Context, InstrumentationScope, KeyValue};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::error::OTelSdkResult;
use opentelemetry_sdk::trace::{
    BatchConfigBuilder, BatchSpanProcessor, SdkTracer, SdkTracerProvider, SpanData, SpanExporter,
};
use spanbus_otel::OtelSink;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

use super::{count, delivered};
use crate::measure::Subject;

#[derive(Debug)]
struct Null;

impl SpanExporter for Null {
    async fn export(&self, batch: Vec<SpanData>) -> OTelSdkResult {
        count(black_box(batch).len());
        Ok(())
    }
}

pub fn spanbus(work: fn(u64)) -> Subject {
    spanbus::attach(OtelSink::exporter(Null).build().expect("it has no settings to get wrong")).detach();
    Subject::new(work, super::spanbus::flush)
}

/// The SDK's batch processor, with a queue that holds a whole burst.
fn with_provider(work: fn(u64), install: impl FnOnce(SdkTracer)) -> Subject {
    let batches = BatchSpanProcessor::builder(Null)
        .with_batch_config(BatchConfigBuilder::default().with_max_queue_size(8192).build());
    let provider = SdkTracerProvider::builder().with_span_processor(batches.build()).build();
    install(provider.tracer("bench"));
    Subject::new(work, move || provider.force_flush().ok().and_then(|()| delivered()))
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

pub fn sdk() -> Subject {
    static TRACER: OnceLock<SdkTracer> = OnceLock::new();
    let work = |index: u64| {
        let tracer = TRACER.get().expect("set up before the work");
        let fields = [
            KeyValue::new("index", index as i64),
            KeyValue::new("route", "/users"),
            KeyValue::new("cached", false),
        ];
        let root =
            Context::new().with_span(tracer.span_builder("root").with_attributes(fields).start(tracer));
        for step in 0..9_i64 {
            let fields =
                [KeyValue::new("step", step), KeyValue::new("table", "users"), KeyValue::new("cached", true)];
            tracer.span_builder("child").with_attributes(fields).start_with_context(tracer, &root).end();
        }
    };
    with_provider(work, |tracer| drop(TRACER.set(tracer)))
}

pub fn fastrace() -> Subject {
    let reporter = OpenTelemetryReporter::new(
        Null,
        Cow::Owned(Resource::builder().build()),
        InstrumentationScope::builder("bench").build(),
    );
    super::fastrace::reporting_to(reporter, super::fastrace::sync)
}
