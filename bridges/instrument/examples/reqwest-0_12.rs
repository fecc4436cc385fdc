//! Asks gpt-4o a question through plain `reqwest` 0.12, and prints the trace:
//!
//! ```sh
//! OPENAI_API_KEY=… cargo run -p spanbus-instrument --all-features --example reqwest-0_12 -- "Why is the sky blue?"
//! ```
//!
//! `OPENAI_BASE_URL` names another endpoint. The line marked `// traced` is all the instrumentation.

use std::error::Error;

use reqwest_0_12 as reqwest;
use serde_json::{Value, json};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let question = std::env::args().nth(1).ok_or("usage: reqwest-0_12 QUESTION")?;
    // Dropping the guard flushes, after a failure too.
    let _guard = spanbus_sdk::builder()
        .defaults("{ service: { name: example-reqwest-0_12 }, backends: [console] }")
        .init()?;

    let base_url = std::env::var("OPENAI_BASE_URL").unwrap_or("https://api.openai.com/v1".into());
    let client = spanbus_instrument::reqwest_0_12::trace(reqwest::Client::new()); // traced

    let response = client
        .post(format!("{}/chat/completions", base_url.trim_end_matches('/')))
        .bearer_auth(std::env::var("OPENAI_API_KEY").map_err(|_| "OPENAI_API_KEY is not set")?)
        .json(&json!({ "model": "gpt-4o", "messages": [{ "role": "user", "content": question }] }))
        .send()
        .await?;
    let status = response.status();
    let body = response.text().await?;
    if !status.is_success() {
        return Err(format!("the provider answered {status}: {body}").into());
    }
    let reply: Value = serde_json::from_str(&body)?;
    println!("{}", reply["choices"][0]["message"]["content"].as_str().unwrap_or_default().escape_debug());
    Ok(())
}
