//! What the two services share. In two terminals, and then a third:
//!
//! ```sh
//! cargo run -p example-services -F serve --bin stock -- 127.0.0.1:3001
//! cargo run -p example-services -F serve --bin shop -- 127.0.0.1:3000 http://127.0.0.1:3001
//! curl http://127.0.0.1:3000/users/ada/orders/tea
//! ```
//!
//! Each prints its part of the trace, or sends it to `OTEL_EXPORTER_OTLP_ENDPOINT`.
#![cfg(feature = "serve")]

use std::error::Error;

/// Serves `app` at the address in the first argument, until Ctrl-C.
///
/// # Errors
/// If the address or a telemetry setting is invalid.
pub async fn serve(name: &str, app: axum::Router) -> Result<(), Box<dyn Error>> {
    let _guard = spanbus_sdk::builder().defaults("backends: [console]").service_name(name).init()?;
    let address = std::env::args().nth(1).ok_or("give an address to listen on, such as 127.0.0.1:3000")?;
    let listener = tokio::net::TcpListener::bind(address).await?;
    eprintln!("{name} listens on http://{}", listener.local_addr()?);
    Ok(axum::serve(listener, app)
        .with_graceful_shutdown(async { drop(tokio::signal::ctrl_c().await) })
        .await?)
}
