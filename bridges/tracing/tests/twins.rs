//! `tracing-opentelemetry`, our adapter and our layer together. The adapter is global, so this test is alone.
#![cfg(feature = "opentelemetry")]

use std::collections::BTreeMap;
use std::time::Duration;

use opentelemetry::trace::TracerProvider;
use opentelemetry_sdk::trace::{InMemorySpanExporter, SdkTracerProvider};
use spanbus::{Config, Operation};
use spanbus_otel::{OtelContextAdapter, OtelSink};
use tracing::info_span;
use tracing::subscriber::with_default;
use tracing_subscriber::prelude::*;

#[test]
fn each_span_arrives_once_and_in_one_trace_whichever_layer_comes_first() {
    spanbus::configure(Config::new().adapter(OtelContextAdapter));
    let work = || {
        let innermost = || Operation::new("leaf").run(|| drop(info_span!("unused")));
        info_span!("top")
            .in_scope(|| Operation::new("ours").run(|| info_span!("middle").in_scope(innermost)));
    };
    for is_ours_first in [true, false] {
        let exporter = InMemorySpanExporter::default();
        let provider = SdkTracerProvider::builder().with_simple_exporter(exporter.clone()).build();
        let _sink = spanbus::attach(OtelSink::exporter(exporter.clone()).build().unwrap());
        let (registry, tracer) = (tracing_subscriber::registry(), provider.tracer("app"));
        if is_ours_first {
            let theirs = tracing_opentelemetry::layer().with_tracer(tracer);
            with_default(registry.with(spanbus_tracing::layer()).with(theirs), work);
        } else {
            let theirs = tracing_opentelemetry::layer().with_tracer(tracer);
            with_default(registry.with(theirs).with(spanbus_tracing::layer()), work);
        }
        assert!(spanbus::flush(Duration::from_secs(60)).is_ok());

        let spans = exporter.get_finished_spans().unwrap();
        let names = BTreeMap::from_iter(
            spans.iter().map(|span| (span.span_context.span_id().to_string(), &span.name)),
        );
        let parent_of = |id: String| names.get(&id).map_or("nothing", |name| name);
        let mut edges: Vec<_> = spans
            .iter()
            .map(|span| format!("{} in {}", span.name, parent_of(span.parent_span_id.to_string())))
            .collect();
        edges.sort();
        assert_eq!(
            edges,
            ["leaf in middle", "middle in ours", "ours in top", "top in nothing", "unused in leaf"]
        );
        assert!(spans.iter().all(|span| span.span_context.trace_id() == spans[0].span_context.trace_id()));
    }
}
