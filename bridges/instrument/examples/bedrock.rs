//! Asks Amazon's Nova Lite a question through the AWS SDK, and prints the trace:
//!
//! ```sh
//! AWS_REGION=us-east-1 cargo run -p spanbus-instrument --all-features --example bedrock -- "Why is the sky blue?"
//! ```
//!
//! The SDK finds its credentials as usual. `AWS_ENDPOINT_URL` names another endpoint, and `BEDROCK_MODEL` another model.
//! The line marked `// traced` is all the instrumentation.

use std::error::Error;

use aws_sdk_bedrockruntime::Client;
use aws_sdk_bedrockruntime::types::{ContentBlock, ConversationRole, Message};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let question = std::env::args().nth(1).ok_or("usage: bedrock QUESTION")?;
    // Dropping the guard flushes, after a failure too.
    let _guard = spanbus_sdk::builder()
        .defaults("{ service: { name: example-bedrock }, backends: [console] }")
        .init()?;

    let client = spanbus_instrument::bedrock_1::trace(Client::new(&aws_config::load_from_env().await)); // traced

    let model = std::env::var("BEDROCK_MODEL").unwrap_or("amazon.nova-lite-v1:0".into());
    let message =
        Message::builder().role(ConversationRole::User).content(ContentBlock::Text(question)).build()?;
    let reply = client.converse().model_id(model).messages(message).send().await?;
    let message =
        reply.output().and_then(|output| output.as_message().ok()).ok_or("the reply has no message")?;
    for text in message.content().iter().filter_map(|block| block.as_text().ok()) {
        println!("{}", text.escape_debug());
    }
    Ok(())
}
