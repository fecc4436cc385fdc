//! The Rust half of `worker.mjs`.

use js_sys::{Function, Promise};
use spanbus::{Operation, SpanKind, payload, trace_operation};
use spanbus_otel::{OtelSink, Otlp};
use wasm_bindgen::prelude::*;

/// Sends traces to the OTLP receiver at `endpoint` from now on. JavaScript's `sendToOtlp` does the same.
///
/// # Errors
/// If that is no URL.
#[wasm_bindgen(js_name = startTracing)]
pub fn start_tracing(endpoint: &str) -> Result<(), JsError> {
    let sink = OtelSink::otlp(Otlp::new(endpoint)).service_name("example-worker").build()?;
    spanbus::attach(sink).detach();
    Ok(())
}

/// One line of a multiplication table.
///
/// # Errors
/// If the product is too large.
#[wasm_bindgen]
pub fn line(factor: u32, row: u32) -> Result<String, JsError> {
    let multiply = || factor.checked_mul(row).ok_or("the product is too large");
    let product = trace_operation("table.line", payload! { "row" => row }, multiply).map_err(JsError::new)?;
    Ok(format!("{row} × {factor} = {product}\n"))
}

/// A handler that is all in Rust. `wait_until` is the request's own.
///
/// # Errors
/// If that throws.
#[wasm_bindgen]
pub fn square(number: u32, wait_until: &Function) -> Result<Promise, JsValue> {
    let request = Operation::new("GET /square").kind(SpanKind::Server);
    let (handled, flushed) = spanbus_wasm::trace_request(request, move || async move {
        line(number, number).map_err(|_| "there is no such square")
    });
    wait_until.call1(&JsValue::NULL, &flushed)?;
    Ok(spanbus_wasm::promise(async { Ok(handled.await.map_err(JsError::new)?.into()) }))
}
