//! `rmcp` 3: client and server spans by OpenTelemetry's conventions for MCP, as one trace across the two
//! processes. The trace travels in each request's `_meta`.
//!
//! ```no_run
//! use rmcp::ServiceExt;
//! use spanbus_instrument::rmcp_3;
//! # struct Tools;
//! # impl rmcp::ServerHandler for Tools {}
//! # async fn both() -> Result<(), Box<dyn std::error::Error>> {
//! # let (near, far) = tokio::io::duplex(4096);
//!
//! let server = rmcp_3::trace(Tools).serve(far).await?;
//! let client = rmcp_3::connect((), near).await?;
//! # Ok(())
//! # }
//! ```
//!
//! The server makes a span for each request that it handles, and the client for these:
//!
//! | The client's call | Its span |
//! |---|---|
//! | `connect` | `initialize` |
//! | `call_tool` | `tools/call {tool}`, a typed tool call |
//! | `get_prompt` | `prompts/get {prompt}` |
//! | `read_resource` | `resources/read`, with `mcp.resource.uri` |
//! | `list_tools`, `list_prompts`, `list_resources` | `tools/list`, `prompts/list`, `resources/list` |
//! | `list_all_tools`, `list_all_prompts`, `list_all_resources` | The same, one for each page |
//!
//! - Spans have `mcp.method.name` and `jsonrpc.request.id`. Over HTTP, the server's also have `mcp.session.id`.
//! - A result with `isError` fails the span as `tool_error`, and a JSON-RPC error fails it under its code.
//! - The client's other methods are not traced, and neither are calls on a cloned `Peer`.

mod client;
mod conventions;
mod server;
mod transport;

pub use self::client::{Client, connect};
pub use self::server::{Server, trace};
