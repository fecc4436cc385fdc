//! Sentry without the SDK: `SENTRY_DSN=… cargo run -p example-agent --all-features --example sentry`.

use std::time::Duration;

use spanbus::{context, payload, run_with_context, trace_operation};
use spanbus_sentry::SentrySink;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let dsn = std::env::var("SENTRY_DSN").map_err(|_| "set SENTRY_DSN to your project's DSN")?;
    let sentry = spanbus::attach(SentrySink::dsn(dsn).environment("example").build()?);
    let port = run_with_context(context! { "userId" => "ada" }, || {
        trace_operation("port.parse", payload! {}, || "eighty".parse::<u16>())
    });
    println!("{port:?}\n{}", sentry.shutdown(Duration::from_secs(5)));
    Ok(())
}
