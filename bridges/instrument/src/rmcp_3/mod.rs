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

mod client;
mod conventions;
mod server;
mod transport;

pub use self::client::{Client, connect};
pub use self::server::{Server, trace};
