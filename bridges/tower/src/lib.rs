//! Tower layers that trace HTTP servers and clients, and carry the trace between processes.
//!
//! ```
//! use axum::{Router, routing::get};
//! use spanbus_tower::ServerLayer;
//!
//! let app: Router = Router::new().route("/users/{id}", get(|| async { "hi" })).layer(ServerLayer::new());
//!
//! // For a client that is no tower service:
//! let mut headers = http::HeaderMap::new();
//! spanbus_tower::inject(&mut headers);
//! ```
//!
//! Spans get the HTTP conventions' attributes, and never a header or a query string.
//!
//! The error for a failing status is named after its code. gRPC's status is read from the trailers or the headers, and
//! its error's message is `grpc-message`.

mod attributes;
mod baggage;
mod body;
mod client;
mod future;
mod grpc;
mod hosts;
mod propagator;
mod sentry;
mod server;

pub use crate::body::TracedBody;
pub use crate::client::{Client, ClientLayer};
pub use crate::future::ResponseFuture;
pub use crate::propagator::{Propagator, inject};
pub use crate::server::{Server, ServerLayer};
