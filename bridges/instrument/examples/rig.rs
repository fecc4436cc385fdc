//! Asks gpt-4o a question through a rig agent, and prints the trace:
//!
//! ```sh
//! OPENAI_API_KEY=… cargo run -p spanbus-instrument --all-features --example rig -- "Why is the sky blue?"
//! ```
//!
//! `OPENAI_BASE_URL` names another endpoint. The line marked `// traced` is all the instrumentation.

use std::error::Error;

use rig_agent::AgentBuilder;
use rig_core::providers::openai::OpenAI;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let question = std::env::args().nth(1).ok_or("usage: rig QUESTION")?;
    // Dropping the guard flushes, after a failure too.
    let _guard =
        spanbus_sdk::builder().defaults("{ service: { name: example-rig }, backends: [console] }").init()?;

    let client = OpenAI::from_env()?.with_http(spanbus_instrument::rig_0_44::http()); // traced

    let agent = AgentBuilder::new(client.chat("gpt-4o")).name("assistant").build();
    println!("{}", agent.prompt(question).await?.output().escape_debug());
    Ok(())
}
