//! Other people's clients and frameworks, traced in one line at the place where the client is made.
//!
//! Each has a feature and a module, named for the upstream version that it supports:
//!
//! | feature | the line |
//! |---|---|
//! | `async-openai-0_43` | `client.with_http_service(async_openai_0_43::service())` |
//! | `rig-0_44` | `client.with_http(rig_0_44::http())` |
//! | `genai-0_7` | `genai_0_7::trace(client)` |
//! | `reqwest-0_13`, `reqwest-0_12` | `reqwest_0_13::trace(client)`, `reqwest_0_12::trace(client)` |
//! | `tower-0_5` | `ServiceBuilder::new().layer(tower_0_5::layer())` |
//! | `bedrock-1` | `bedrock_1::trace(client)` |
//! | `rmcp-3` | `rmcp_3::connect(handler, transport)` and `rmcp_3::trace(server)` |
//!
//! Bytes, errors and back-pressure reach the caller as they would have. Content is recorded only
//! while the application captures it.

#[cfg(feature = "async-openai-0_43")]
pub mod async_openai_0_43;
#[cfg(feature = "bedrock-1")]
pub mod bedrock_1;
#[cfg(feature = "__body")]
#[allow(dead_code, reason = "each integration uses a part of it")]
mod body;
#[cfg(any(feature = "bedrock-1", feature = "rig-0_44", feature = "tower-0_5"))]
mod client_error;
#[cfg(feature = "genai-0_7")]
pub mod genai_0_7;
#[cfg(feature = "reqwest-0_12")]
pub mod reqwest_0_12;
#[cfg(feature = "reqwest-0_13")]
pub mod reqwest_0_13;
#[cfg(any(feature = "async-openai-0_43", feature = "reqwest-0_13"))]
#[allow(clippy::duplicate_mod, reason = "`reqwest_0_12` has it too, for its own types")]
#[path = "reqwest_any/parts.rs"]
mod reqwest_parts;
#[cfg(feature = "rig-0_44")]
pub mod rig_0_44;
#[cfg(feature = "rmcp-3")]
pub mod rmcp_3;
#[cfg(feature = "tower-0_5")]
pub mod tower_0_5;

#[cfg(any(feature = "async-openai-0_43", feature = "reqwest-0_13"))]
use ::reqwest;

/// The code in the README and the manual, which needs every client.
#[cfg(all(
    doctest,
    feature = "async-openai-0_43",
    feature = "bedrock-1",
    feature = "genai-0_7",
    feature = "reqwest-0_13",
    feature = "rig-0_44",
    feature = "rmcp-3",
    feature = "tower-0_5"
))]
mod pages {
    #[doc = include_str!("../README.md")]
    struct Readme;

    #[doc = include_str!("../../../docs/clients.md")]
    struct Clients;

    #[doc = include_str!("../../../docs/exchanges.md")]
    struct Exchanges;
}
