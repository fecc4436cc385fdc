//! Events as spans and logs.

use opentelemetry::trace::{SpanKind, Status};
use opentelemetry::{Array, Value};
use opentelemetry_sdk::trace::BatchSpanProcessor;
use serde_json::json;
use spanbus::{Context, Operation, Subscriber, context, emit, payload, run_with_context};
use spanbus_loopback::feed;
use spanbus_otel::OtelSink;

use crate::{LONG, Memory, env, words};

#[test]
fn a_span_keeps_its_ids_parent_times_kind_links_and_trace_state() {
    let (memory, sink) = Memory::sink(|sink| sink);
    let captured = feed(&sink, || {
        let remote = Context::current()
            .with_traceparent("00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01", Some("a=1,b=2"))
            .unwrap();
        Operation::new("op").kind(spanbus::SpanKind::Server).link(&remote).parent(remote).run(|| ());
    });
    drop(sink);
    let ([span], [start, end]) = (&memory.spans()[..], captured.events()) else { panic!("not one span") };
    assert_eq!(span.span_context.trace_id().to_string(), "0af7651916cd43dd8448eb211c80319c");
    assert_eq!(span.span_context.span_id().to_string(), end.span_id().unwrap().to_string());
    assert_eq!(
        (span.parent_span_id.to_string().as_str(), span.parent_span_is_remote),
        ("b7ad6b7169203331", true)
    );
    assert_eq!(
        [span.start_time, span.end_time],
        [start, end].map(|event| std::time::UNIX_EPOCH + event.timestamp())
    );
    assert_eq!(
        (&span.span_kind, span.links[0].span_context.span_id()),
        (&SpanKind::Server, span.parent_span_id)
    );
    assert!(span.span_context.is_sampled() && span.span_context.trace_state().header() == "a=1,b=2");
}

#[test]
fn fields_become_typed_attributes_and_the_payload_wins() {
    let fields = || payload! { "n" => 1, "f" => 0.5, "ints" => [1, 2], "map" => json!({ "a": { "b": true } }), "mixed" => json!([1, "x"]), "big" => u64::MAX, "prompt" => "abc" };
    let span = &Memory::of(
        |sink| sink,
        || {
            run_with_context(context! { "userId" => "u", "n" => 0 }, || {
                Operation::new("op").payload(fields()).run(|| ())
            })
        },
    )
    .spans()[0];
    assert_eq!(
        words(&span.attributes),
        r#"userId=u n=1 f=0.5 ints=[1,2] map.a.b=true mixed=[1,"x"] big=18446744073709551615 prompt.type=string prompt.length=3"#
    );
    let values: Vec<_> = span.attributes[1..5].iter().map(|attribute| attribute.value.clone()).collect();
    assert_eq!(
        values,
        [Value::I64(1), Value::F64(0.5), Value::Array(Array::I64(vec![1, 2])), Value::Bool(true)]
    );
}

#[test]
fn only_a_failure_is_an_error() {
    let memory = Memory::of(
        |sink| sink,
        || {
            let failed = Operation::new("failed").start();
            failed.context().emit("point", payload! { "k" => 1 });
            failed.fail("why");
            drop(Operation::new("cancelled").start());
            Operation::new("unfinished").start()
        },
    );
    let spans = memory.spans();
    let shown: Vec<_> = spans.iter().map(|span| (span.status.clone(), words(&span.attributes))).collect();
    let unset = |outcome| (Status::Unset, format!("spanbus.outcome={outcome}"));
    assert_eq!(
        shown,
        [
            (Status::error("why"), "spanbus.outcome=error error.type=str".into()),
            unset("cancelled"),
            unset("unfinished")
        ]
    );
    let events: Vec<_> =
        spans[0].events.iter().map(|event| format!("{} {}", event.name, words(&event.attributes))).collect();
    assert_eq!(events, ["point k=1", "exception exception.type=str exception.message=why"]);
}

#[test]
fn a_point_event_outside_any_open_span_is_a_log_record() {
    let memory = Memory::of(
        |sink| sink,
        || {
            emit("outside", payload! { "message" => "hello", "level" => "warn" });
            Operation::new("op").run(Context::current).emit("late", payload! {});
        },
    );
    let [outside, late] = &memory.logs()[..] else { panic!("not two logs") };
    assert_eq!((outside.body(), outside.severity_text()), (Some(&"hello".to_owned().into()), Some("WARN")));
    assert!(
        outside.trace_context().is_none()
            && late.trace_context().unwrap().span_id == memory.spans()[0].span_context.span_id()
    );
}

#[test]
fn the_limit_variables_cut_whole_characters_and_keep_the_exception() {
    let limits = env(&[
        ("OTEL_ATTRIBUTE_COUNT_LIMIT", "3"),
        ("OTEL_ATTRIBUTE_VALUE_LENGTH_LIMIT", "2"),
        ("OTEL_SPAN_EVENT_COUNT_LIMIT", "1"),
    ]);
    let memory = Memory::of(
        |sink| sink.env(&limits).unwrap(),
        || {
            let span = Operation::new("op").payload(payload! { "a" => "漢🦀字", "b" => 1 }).start();
            span.context().emit("point", payload! {});
            span.fail("why");
        },
    );
    let span = &memory.spans()[0];
    assert_eq!(
        (words(&span.attributes).as_str(), span.dropped_attributes_count),
        ("spanbus.outcome=er error.type=st a=漢🦀", 4)
    );
    assert_eq!((&*span.events[0].name, span.events.len(), span.events.dropped_count), ("exception", 1, 1));
}

#[test]
fn a_disabled_sink_sends_nothing_and_says_so() {
    let (memory, sink) = Memory::sink(|sink| sink.env(&env(&[("OTEL_SDK_DISABLED", " TRUE")])).unwrap());
    feed(&sink, || Operation::new("op").run(|| ()));
    assert!(sink.flush(LONG).wait(LONG) && memory.spans().is_empty() && sink.report().unwrap().skipped == 2);
}

#[test]
fn an_applications_batch_processor_gets_more_than_its_queue_holds() {
    let memory = Memory::default();
    let sink = OtelSink::processor(BatchSpanProcessor::builder(memory.clone()).build()).build().unwrap();
    feed(&sink, || (0..5000).for_each(|_| Operation::new("op").run(|| ())));
    assert!(sink.shutdown(LONG).wait(LONG));
    assert_eq!(memory.spans().len(), 5000);
}

#[test]
fn an_errors_causes_are_on_its_exception() {
    let fail = || Operation::new("op").start().fail(&anyhow::anyhow!("disk full").context("cannot save"));
    assert_eq!(
        words(&Memory::of(|sink| sink, fail).spans()[0].events[0].attributes),
        r#"exception.type=anyhow::Error exception.message=cannot save exception.causes=["disk full"]"#
    );
}

#[test]
fn a_long_spans_lines_all_arrive_and_without_logs_its_errors_do() {
    let work = || {
        Operation::new("worker").run(|| {
            (0..12_000).for_each(|_| emit("line", payload! { "level" => "INFO" }));
            emit("the error", payload! { "level" => "ERROR" });
        });
    };
    let with_logs = Memory::of(|sink| sink, work);
    let (events, logs) = (&with_logs.spans()[0].events, with_logs.logs());
    assert_eq!((events.len(), events.dropped_count, logs.len()), (10_000, 0, 2_001));
    assert_eq!(logs[2_000].severity_text(), Some("ERROR"));
    assert_eq!(logs[0].trace_context().unwrap().span_id, with_logs.spans()[0].span_context.span_id());

    let without = Memory::default();
    let report = crate::run(spanbus_otel::OtelSink::exporter(without.clone()), work);
    let events = &without.spans()[0].events;
    assert_eq!((&*events[10_000].name, events.dropped_count, report.dropped), ("the error", 2_000, 2_000));
}
