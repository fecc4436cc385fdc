//! One WebAssembly module, to weigh with and without the core and each network sink.

use wasm_bindgen::prelude::*;

#[wasm_bindgen]
extern "C" {
    fn report(text: &str);
}

/// Parses a number, and reports an error.
#[cfg(not(feature = "traced"))]
#[wasm_bindgen]
pub fn parse(text: &str) -> u32 {
    text.parse::<u32>().inspect_err(|error| report(&error.to_string())).unwrap_or(0)
}

/// The same with a listener, user context, an operation, a record and a point event.
#[cfg(feature = "traced")]
#[wasm_bindgen]
pub fn parse(text: &str) -> u32 {
    use spanbus::{context, emit, payload, record, run_with_context, trace_operation};
    let _subscription =
        spanbus::subscribe(|event| report(event.error().map_or(event.name(), |error| error.message())));
    let work = || {
        emit("parsing", payload! { "prompt" => text });
        text.parse::<u32>().inspect(|number| record(payload! { "number" => number }))
    };
    run_with_context(context! { "userId" => text }, || {
        trace_operation("parse", payload! { "bytes" => text.len() }, work)
    })
    .unwrap_or(0)
}

/// Attaches the OpenTelemetry sink, and says whether it could.
#[cfg(feature = "otlp")]
#[wasm_bindgen]
pub fn send_to_otlp(endpoint: &str) -> bool {
    use spanbus_otel::{OtelSink, Otlp};
    OtelSink::otlp(Otlp::new(endpoint))
        .service_name("size")
        .build()
        .map(|sink| spanbus::attach(sink).detach())
        .is_ok()
}

/// Attaches the Sentry sink, and says whether it could.
#[cfg(feature = "sentry")]
#[wasm_bindgen]
pub fn send_to_sentry(dsn: &str) -> bool {
    spanbus_sentry::SentrySink::dsn(dsn).build().map(|sink| spanbus::attach(sink).detach()).is_ok()
}
