//! Asks gpt-4o a question through hyper's client, as a tower service, and prints the trace:
//!
//! ```sh
//! OPENAI_API_KEY=… cargo run -p spanbus-instrument --all-features --example tower -- "Why is the sky blue?"
//! ```
//!
//! `OPENAI_BASE_URL` names another endpoint. The line marked `// traced` is all the instrumentation.

use std::error::Error;

use http_body_util::BodyExt;
use hyper_rustls::HttpsConnectorBuilder;
use hyper_util::client::legacy::Client;
use hyper_util::rt::TokioExecutor;
use serde_json::{Value, json};
use tower::{ServiceBuilder, ServiceExt};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let question = std::env::args().nth(1).ok_or("usage: tower QUESTION")?;
    // Dropping the guard flushes, after a failure too.
    let _guard = spanbus_sdk::builder()
        .defaults("{ service: { name: example-tower }, backends: [console] }")
        .init()?;

    let tls = HttpsConnectorBuilder::new()
        .with_provider_and_native_roots(rustls::crypto::aws_lc_rs::default_provider())?;
    let client = Client::builder(TokioExecutor::new()).build(tls.https_or_http().enable_http1().build());
    let client = ServiceBuilder::new().layer(spanbus_instrument::tower_0_5::layer()).service(client); // traced

    let base_url = std::env::var("OPENAI_BASE_URL").unwrap_or("https://api.openai.com/v1".into());
    let key = std::env::var("OPENAI_API_KEY").map_err(|_| "OPENAI_API_KEY is not set")?;
    let request = http::Request::post(format!("{}/chat/completions", base_url.trim_end_matches('/')))
        .header("authorization", format!("Bearer {key}"))
        .header("content-type", "application/json")
        .body(
            json!({ "model": "gpt-4o", "messages": [{ "role": "user", "content": question }] }).to_string(),
        )?;
    let (head, body) = client.oneshot(request).await?.into_parts();
    let body = body.collect().await?.to_bytes();
    if !head.status.is_success() {
        return Err(
            format!("the provider answered {}: {}", head.status, String::from_utf8_lossy(&body)).into()
        );
    }
    let reply: Value = serde_json::from_slice(&body)?;
    println!("{}", reply["choices"][0]["message"]["content"].as_str().unwrap_or_default().escape_debug());
    Ok(())
}
