//! The adapter for an application's own tracer. It is global, so these tests are alone.

use opentelemetry::trace::{TraceContextExt, Tracer, TracerProvider};
use opentelemetry_sdk::trace::{InMemorySpanExporter, SdkTracerProvider};
use spanbus::{Config, Context, Operation};
use spanbus_otel::{OtelContextAdapter, otel_context};

#[test]
fn operations_and_the_tracers_spans_nest_in_one_trace_both_ways() {
    spanbus::configure(Config::new().adapter(OtelContextAdapter));
    let exporter = InMemorySpanExporter::default();
    let provider = SdkTracerProvider::builder().with_simple_exporter(exporter.clone()).build();
    let tracer = provider.tracer("app");
    let (handed_out, captured) = spanbus::testing::capture(|| {
        let innermost = || Operation::new("inner").run(|| Operation::new("leaf").run(Context::current));
        tracer.in_span("top", |_| Operation::new("outer").run(|| tracer.in_span("middle", |_| innermost())))
    });
    let [middle, top] = &exporter.get_finished_spans().unwrap()[..] else { panic!("not two spans") };
    let [outer, inner, leaf] = ["outer", "inner", "leaf"].map(|name| captured.span(name));
    assert_eq!(outer.parent_span_id().unwrap().to_string(), top.span_context.span_id().to_string());
    assert_eq!(middle.parent_span_id.to_string(), outer.span_id().unwrap().to_string());
    assert_eq!(inner.parent_span_id().unwrap().to_string(), middle.span_context.span_id().to_string());
    assert!(leaf.parent_span_id() == inner.span_id() && !leaf.has_remote_parent());
    let otel = otel_context(&handed_out);
    assert_eq!(otel.span().span_context().trace_id(), top.span_context.trace_id());
    assert_eq!(otel.span().span_context().span_id().to_string(), leaf.span_id().unwrap().to_string());
}

#[test]
fn what_the_tracers_own_sampler_left_out_stays_out() {
    spanbus::configure(Config::new().adapter(OtelContextAdapter));
    let provider =
        SdkTracerProvider::builder().with_sampler(opentelemetry_sdk::trace::Sampler::AlwaysOff).build();
    let work = || provider.tracer("app").in_span("top", |_| Operation::new("inner").run(|| ()));
    assert_eq!(spanbus::testing::capture(work).1.tree(), "");
}
