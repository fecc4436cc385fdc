//! Asks gpt-4o a question through the `genai` crate, and prints the trace:
//!
//! ```sh
//! OPENAI_API_KEY=… cargo run -p spanbus-instrument --all-features --example genai -- "Why is the sky blue?"
//! ```
//!
//! `OPENAI_BASE_URL` names another endpoint. The line marked `// traced` is all the instrumentation.

use std::error::Error;

use genai::chat::ChatRequest;
use genai::resolver::Endpoint;
use genai::{Client, ServiceTarget};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let question = std::env::args().nth(1).ok_or("usage: genai QUESTION")?;
    // Dropping the guard flushes, after a failure too.
    let _guard = spanbus_sdk::builder()
        .defaults("{ service: { name: example-genai }, backends: [console] }")
        .init()?;

    let base_url = std::env::var("OPENAI_BASE_URL").unwrap_or("https://api.openai.com/v1".into());
    let endpoint = Endpoint::from_owned(format!("{}/", base_url.trim_end_matches('/')));
    let client = Client::builder()
        .with_service_target_resolver_fn(move |target| {
            Ok(ServiceTarget { endpoint: endpoint.clone(), ..target })
        })
        .build()?;
    let client = spanbus_instrument::genai_0_7::trace(client); // traced

    let reply = client.exec_chat("openai::gpt-4o", ChatRequest::from_user(question), None).await?;
    println!("{}", reply.first_text().unwrap_or_default().escape_debug());
    Ok(())
}
