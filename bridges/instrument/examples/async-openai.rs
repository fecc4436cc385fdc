//! Asks gpt-4o a question through `async-openai`, and prints the trace:
//!
//! ```sh
//! OPENAI_API_KEY=… cargo run -p spanbus-instrument --all-features --example async-openai -- "Why is the sky blue?"
//! ```
//!
//! `OPENAI_BASE_URL` names another endpoint. The line marked `// traced` is all the instrumentation.

use std::error::Error;

use async_openai::Client;
use async_openai::config::OpenAIConfig;
use async_openai::types::chat::{ChatCompletionRequestUserMessage, CreateChatCompletionRequestArgs};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let question = std::env::args().nth(1).ok_or("usage: async-openai QUESTION")?;
    // Dropping the guard flushes, after a failure too.
    let _guard = spanbus_sdk::builder()
        .defaults("{ service: { name: example-async-openai }, backends: [console] }")
        .init()?;

    let base_url = std::env::var("OPENAI_BASE_URL").unwrap_or("https://api.openai.com/v1".into());
    let client = Client::with_config(OpenAIConfig::new().with_api_base(base_url.trim_end_matches('/')))
        .with_http_service(spanbus_instrument::async_openai_0_43::service()); // traced

    let messages = [ChatCompletionRequestUserMessage::from(question).into()];
    let request = CreateChatCompletionRequestArgs::default().model("gpt-4o").messages(messages).build()?;
    for choice in client.chat().create(request).await?.choices {
        println!("{}", choice.message.content.unwrap_or_default().escape_debug());
    }
    Ok(())
}
