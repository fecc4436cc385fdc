use std::convert::Infallible;
use std::hint::black_box;
use std::time::Duration;

use spanbus::{payload, trace_operation, trace_operation_async};
use spanbus_json::JsonSink;

use super::{Lines, count_here, delivered, run};
use crate::measure::Subject;

pub fn sync(index: u64) {
    let Ok(()) = trace_operation(
        "root",
        payload! { "index" => index, "route" => "/users", "cached" => false },
        || {
            for step in 0..9_u64 {
                let fields = payload! { "step" => step, "table" => "users", "cached" => true };
                trace_operation("child", fields, || Ok::<_, Infallible>(black_box(step)))?;
            }
            Ok::<_, Infallible>(())
        },
    );
}

pub fn asynchronous(index: u64) {
    run(trace_operation_async(
        "root",
        payload! { "index" => index, "route" => "/users", "cached" => false },
        || async {
            for step in 0..9_u64 {
                let fields = payload! { "step" => step, "table" => "users", "cached" => true };
                trace_operation_async(
                    "child",
                    fields,
                    || async move { Ok::<_, Infallible>(black_box(step)) },
                )
                .await?;
            }
            Ok::<_, Infallible>(())
        },
    ));
}

pub fn listener(work: fn(u64)) -> Subject {
    spanbus::subscribe(|event| {
        if black_box(event).outcome().is_some() {
            count_here();
        }
    })
    .detach();
    Subject::new(work).counted_by(delivered)
}

pub fn flush() {
    spanbus::flush(Duration::from_secs(60));
}

pub fn json() -> Subject {
    spanbus::attach(JsonSink::writer(Lines).build()).detach();
    Subject::new(sync).drained_by(flush).counted_by(|| delivered() / 2)
}
