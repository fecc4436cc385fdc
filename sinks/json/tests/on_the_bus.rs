//! What only a sink on the bus can know of a span that stays open.

use std::time::Duration;

use serde_json::Value;
use spanbus::{Operation, payload};
use spanbus_json::JsonSink;
use spanbus_loopback::wait_until;
use spanbus_sink::conformance::Memory;

#[test]
fn a_stuck_span_is_reported_at_growing_intervals_and_at_shutdown_with_what_it_recorded() {
    let memory = Memory::default();
    let sink = JsonSink::writer(memory.clone())
        .options(|options| options.still_running_after(Some(Duration::from_millis(100))));
    let subscription = spanbus::attach(sink.build());
    let stuck = Operation::new("export").start();
    wait_until(|| memory.text().lines().count() >= 3);
    stuck.context().record(payload! { "rows" => 7 });
    assert!(subscription.shutdown(Duration::from_secs(60)).is_ok());

    let lines: Vec<Value> = memory.text().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let (start, reports) = lines.split_first().unwrap();
    assert!(
        reports
            .iter()
            .all(|line| line["name"] == "spanbus.still_running" && line["spanId"] == start["spanId"])
    );
    let age = |index: usize| reports[index]["payload"]["span.age_ms"].as_u64().unwrap();
    assert!(age(0) >= 100 && age(1) >= 2 * age(0));
    assert_eq!(reports.last().unwrap()["payload"]["rows"], 7);
}
