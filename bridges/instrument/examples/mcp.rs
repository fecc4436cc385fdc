//! An MCP client that starts its server as a second process, and calls a tool. Both print their part of
//! one trace:
//!
//! ```sh
//! cargo run -p spanbus-instrument --all-features --example mcp -- "count these words"
//! ```
//!
//! The lines marked `// traced` are all the instrumentation.

use std::error::Error;
use std::process::Stdio;

use rmcp::model::{CallToolRequestParams, CallToolResponse, CallToolResult, ContentBlock};
use rmcp::service::RequestContext;
use rmcp::{ErrorData, RoleServer, ServerHandler, ServiceExt};
use serde_json::{Map, Value};
use spanbus_instrument::rmcp_3;

const AS_SERVER: &str = "--serve";

struct Counter;

impl ServerHandler for Counter {
    async fn call_tool(
        &self,
        call: CallToolRequestParams,
        _: RequestContext<RoleServer>,
    ) -> Result<CallToolResponse, ErrorData> {
        let arguments = call.arguments.unwrap_or_default();
        let result =
            match arguments.get("text").and_then(Value::as_str).map(|text| text.split_whitespace().count()) {
                Some(words @ 1..) => {
                    CallToolResult::success(vec![ContentBlock::text(format!("{words} words"))])
                }
                _ => CallToolResult::error(vec![ContentBlock::text("there is nothing to count")]),
            };
        Ok(result.into())
    }
}

async fn serve() -> Result<(), Box<dyn Error>> {
    let server = rmcp_3::trace(Counter); // traced
    server.serve((tokio::io::stdin(), tokio::io::stdout())).await?.waiting().await?;
    Ok(())
}

async fn ask(text: String) -> Result<(), Box<dyn Error>> {
    let mut command = tokio::process::Command::new(std::env::current_exe()?);
    let mut server = command.arg(AS_SERVER).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
    let pipes = server.stdout.take().zip(server.stdin.take()).ok_or("the server has no pipes")?;
    let mut client = rmcp_3::connect((), pipes).await?; // traced

    let arguments = Map::from_iter([("text".to_owned(), text.into())]);
    let result =
        client.call_tool(CallToolRequestParams::new("count_words").with_arguments(arguments)).await?;
    println!("{}", serde_json::to_string(&result.content)?);
    client.close().await?;
    server.wait().await?;
    Ok(())
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let argument = std::env::args().nth(1).unwrap_or("count these words".into());
    // The server's standard output carries the protocol.
    let defaults = "{ service: { name: example-mcp }, backends: [{ type: console, stream: stderr }] }";
    let _guard = spanbus_sdk::builder().defaults(defaults).init()?;
    if argument == AS_SERVER {
        return serve().await;
    }
    // One operation around the handshake and the call makes them one trace.
    spanbus::Operation::new("ask").try_run_async(|| ask(argument)).await
}
