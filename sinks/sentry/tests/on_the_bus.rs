//! What only a sink on the bus can know of a span that stays open.

use std::time::Duration;

use serde_json::Value;
use spanbus::{Operation, payload};
use spanbus_loopback::{Answer, Server, wait_until};
use spanbus_sentry::SentrySink;

#[test]
fn a_stuck_job_is_logged_in_its_trace_and_at_shutdown_has_what_it_recorded() {
    let server = Server::new(|_, _| Answer::OK);
    let sink = SentrySink::dsn(format!("http://key@{}/42", server.address()))
        .options(|options| options.still_running_after(Some(Duration::from_millis(200))));
    let subscription = spanbus::attach(sink.build().unwrap());
    let stuck = Operation::new("export").start();
    stuck.context().record(payload! { "rows" => 7 });
    stuck.context().emit("waiting", payload! { "level" => "warn", "message" => "the table is locked" });
    wait_until(|| {
        ["the table is locked", "export is still running"].iter().all(|line| server.text().contains(line))
    });
    assert!(subscription.shutdown(Duration::from_secs(60)).is_ok());

    let lines: Vec<Value> = server.text().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let trace_id = stuck.context().trace_id().unwrap().to_string();
    let mut logs = lines.iter().filter_map(|line| line["items"].as_array()).flatten();
    assert!(logs.all(|log| log["trace_id"] == trace_id && log["level"] == "warn"));
    let transaction = lines.iter().find(|line| line["spans"].is_array()).unwrap();
    assert_eq!(transaction["contexts"]["trace"]["data"]["rows"], 7);
    assert!(lines.iter().all(|line| line["exception"].is_null()));
}
