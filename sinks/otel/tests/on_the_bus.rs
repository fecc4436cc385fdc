//! What only a sink on the bus can know: spans that stay open, and traces that are not sampled. They take turns.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use opentelemetry_proto::tonic::collector::logs::v1::ExportLogsServiceRequest;
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::common::v1::KeyValue;
use opentelemetry_proto::tonic::logs::v1::LogRecord;
use opentelemetry_proto::tonic::trace::v1::ScopeSpans;
use opentelemetry_sdk::metrics::data::{AggregatedMetrics, MetricData};
use opentelemetry_sdk::metrics::{InMemoryMetricExporter, SdkMeterProvider};
use opentelemetry_sdk::trace::InMemorySpanExporter;
use prost::Message;
use spanbus::{Config, Operation, Sampler, payload};
use spanbus_genai::LlmInvocation;
use spanbus_loopback::{Answer, Server, wait_until};
use spanbus_otel::emit::Emitters;
use spanbus_otel::{OtelSink, Otlp};

spanbus::library!("jobs", "1.2.0");

const LONG: Duration = Duration::from_secs(60);

fn turn(sampler: Sampler) -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    let turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    spanbus::configure(Config::new().sampler(sampler));
    turn
}

fn decoded<T: Message + Default>(server: &Server, path: &str) -> Vec<T> {
    let requests = server.requests().into_iter().filter(|request| request.path == path);
    requests.map(|request| T::decode(&*request.body).unwrap()).collect()
}

fn logs(server: &Server) -> Vec<LogRecord> {
    let requests: Vec<ExportLogsServiceRequest> = decoded(server, "/v1/logs");
    let scopes = requests.into_iter().flat_map(|all| all.resource_logs).flat_map(|logs| logs.scope_logs);
    scopes.flat_map(|scope| scope.log_records).collect()
}

fn scopes(server: &Server) -> Vec<ScopeSpans> {
    let requests: Vec<ExportTraceServiceRequest> = decoded(server, "/v1/traces");
    requests.into_iter().flat_map(|all| all.resource_spans).flat_map(|spans| spans.scope_spans).collect()
}

fn shown(attributes: &[KeyValue], key: &str) -> String {
    let attribute = attributes.iter().find(|attribute| attribute.key == key);
    format!("{:?}", attribute.unwrap().value.clone().unwrap().value.unwrap())
}

fn is_named(log: &LogRecord, name: &str) -> bool {
    shown(&log.attributes, "event.name") == format!("StringValue({name:?})")
}

#[test]
fn a_stuck_spans_lines_and_reports_leave_by_themselves_and_at_shutdown_it_has_what_it_recorded() {
    let (_turn, server) = (turn(Sampler::default()), Server::new(|_, _| Answer::OK));
    let sink = OtelSink::otlp(Otlp::new(server.url()))
        .options(|options| options.still_running_after(Some(Duration::from_millis(500))));
    let subscription = spanbus::attach(sink.build().unwrap());
    let stuck = Operation::new("export").start();
    stuck.context().record(payload! { "rows" => 7 });
    stuck.context().emit("waiting", payload! { "level" => "warn", "message" => "the table is locked" });

    let named = |name: &str| Vec::from_iter(logs(&server).into_iter().filter(|log| is_named(log, name)));
    wait_until(|| named("waiting").len() == 1 && named("spanbus.still_running").len() >= 2);
    let span_id = stuck.context().span_id().unwrap().get().to_be_bytes();
    assert!(logs(&server).iter().all(|log| log.span_id == span_id && log.severity_text == "WARN"));
    assert_eq!(shown(&named("spanbus.still_running")[0].attributes, "rows"), "IntValue(7)");

    assert!(subscription.shutdown(LONG).is_ok());
    let span = &scopes(&server)[0].spans[0];
    assert_eq!((shown(&span.attributes, "rows").as_str(), span.events.len()), ("IntValue(7)", 0));
}

#[test]
fn a_flush_sends_an_open_spans_lines_once() {
    let (_turn, server) = (turn(Sampler::default()), Server::new(|_, _| Answer::OK));
    let _subscription = spanbus::attach(OtelSink::otlp(Otlp::new(server.url())).build().unwrap());
    let open = Operation::new("open").start();
    open.context().emit("early", payload! {});
    assert!(spanbus::flush(LONG).is_ok());
    assert!(is_named(&logs(&server)[0], "early"));
    open.finish();
    assert!(spanbus::flush(LONG).is_ok());
    assert_eq!((logs(&server).len(), scopes(&server)[0].spans[0].events.len()), (1, 0));
}

#[test]
fn a_library_is_the_scope_and_a_source_is_the_code_attributes() {
    let (_turn, server) = (turn(Sampler::default()), Server::new(|_, _| Answer::OK));
    let subscription = spanbus::attach(OtelSink::otlp(Otlp::new(server.url())).build().unwrap());
    let line = line!() + 1;
    Operation::new("op").run(|| ());
    assert!(subscription.shutdown(LONG).is_ok());
    let ScopeSpans { scope: Some(scope), spans, .. } = &scopes(&server)[0] else { panic!("no scope") };
    assert_eq!([&scope.name, &scope.version], ["jobs", "1.2.0"]);
    assert_eq!(
        ["code.file.path", "code.line.number", "code.module.name"]
            .map(|key| shown(&spans[0].attributes, key)),
        [
            format!("StringValue({:?})", file!()),
            format!("IntValue({line})"),
            r#"StringValue("on_the_bus")"#.into()
        ]
    );
}

#[test]
fn the_genai_metrics_count_calls_that_are_not_sampled() {
    let _turn = turn(Sampler::NEVER);
    let (metrics, spans) = (InMemoryMetricExporter::default(), InMemorySpanExporter::default());
    let meters = SdkMeterProvider::builder().with_periodic_exporter(metrics.clone()).build();
    let choice = [("OTEL_INSTRUMENTATION_GENAI_EMITTERS", "span_metric")].into_iter().collect();
    let sink = OtelSink::exporter(spans.clone()).emitters(Emitters::from_env(&choice, &[]).unwrap());
    let _subscription = spanbus::attach(sink.meter_provider(meters).build().unwrap());
    (0..10).for_each(|_| LlmInvocation::new("m").operation().run(|| ()));
    assert!(spanbus::flush(LONG).is_ok());

    let exported = metrics.get_finished_metrics().unwrap();
    let mut all = exported.last().unwrap().scope_metrics().flat_map(|scope| scope.metrics());
    let duration = all.find(|metric| metric.name() == "gen_ai.client.operation.duration").unwrap();
    let AggregatedMetrics::F64(MetricData::Histogram(histogram)) = duration.data() else {
        panic!("no histogram")
    };
    assert_eq!(histogram.data_points().map(|point| point.count()).sum::<u64>(), 10);
    assert!(spans.get_finished_spans().unwrap().is_empty());
}
