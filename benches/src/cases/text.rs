//! Traces whose text has to be searched: fields with prose and ids, and errors that quote a prompt.

use std::convert::Infallible;
use std::hint::black_box;

use spanbus::{payload, trace_operation};
use tracing::info_span;

use crate::measure::Subject;

const NOTE: &str = "The customer asked to move the delivery to Friday, and the carrier agreed.";
const REQUEST_ID: &str = "550e8400-e29b-41d4-a716-446655440000";
const COMMIT: &str = "4ea6a18f8ed8cd7bac4171dcc71f2700e6a01234";

pub fn spanbus_prose(_: u64) {
    let fields = || {
        payload! { "note" => black_box(NOTE), "request_id" => black_box(REQUEST_ID), "commit" => black_box(COMMIT) }
    };
    let Ok(()) = trace_operation("root", fields(), || {
        for step in 0..9_u64 {
            trace_operation("child", fields(), || Ok::<_, Infallible>(black_box(step)))?;
        }
        Ok::<_, Infallible>(())
    });
}

pub fn tracing_prose(_: u64) {
    let (note, request_id, commit) = black_box((NOTE, REQUEST_ID, COMMIT));
    info_span!("root", note, request_id, commit).in_scope(|| {
        for step in 0..9_u64 {
            info_span!("child", note, request_id, commit).in_scope(|| black_box(step));
        }
    });
}

/// Each trace is a request whose call fails, on every core at once.
pub fn storm(subject: Subject) -> Subject {
    let threads = std::thread::available_parallelism().map_or(1, |cores| cores.get() as u64);
    Subject { threads, spans_per_trace: 2, burst_spans: 200, ..subject }
}

fn prompt(index: u64) -> String {
    format!("Order {index}. {NOTE}")
}

fn refuse(prompt: &str) -> Result<(), String> {
    Err(format!("400 Bad Request: the input '{prompt}' was refused"))
}

pub fn spanbus_failure(index: u64) {
    let prompt = prompt(index);
    let call = || trace_operation("call", payload! { "prompt" => prompt }, || refuse(&prompt));
    drop(black_box(trace_operation("request", payload! { "index" => index }, call)));
}

/// As `#[instrument(err)]` reports a failure.
pub fn tracing_failure(index: u64) {
    let prompt = prompt(index);
    let report = |error: &String| tracing::error!(%error);
    let call = || info_span!("call", prompt).in_scope(|| refuse(&prompt).inspect_err(report));
    drop(black_box(info_span!("request", index).in_scope(|| call().inspect_err(report))));
}
