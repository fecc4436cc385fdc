//! OpenTelemetry without the SDK, set up by the standard variables:
//! `OTEL_EXPORTER_OTLP_ENDPOINT=… cargo run -p example-agent --all-features --example otel`.

use std::time::Duration;

use spanbus::{payload, trace_operation};
use spanbus_otel::OtelSink;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let otel = spanbus::attach(OtelSink::from_env()?.service_name("otel-example").build()?);
    trace_operation("port.parse", payload! { "text" => "8080" }, || "8080".parse::<u16>())?;
    println!("{}", otel.shutdown(Duration::from_secs(5)));
    Ok(())
}
