//! Other people's clients and frameworks, traced in one line at the place where the client is made.
//!
//! Each has a feature and a module, named for the upstream version that it supports:
//!
//! | feature | the line |
//! |---|---|
//! | `async-openai-0_43` | `client.with_http_service(async_openai_0_43::service())` |
//! | `rig-0_44` | `client.with_http(rig_0_44::http())` |
//! | `genai-0_7` | `genai_0_7::trace(client)` |
//! | `reqwest-0_13` | `reqwest_0_13::trace(client)` |
//! | `rmcp-3` | `rmcp_3::connect(handler, transport)` and `rmcp_3::trace(server)` |
//!
//! Bytes, errors and back-pressure reach the caller as they would have. Content is recorded only
//! while the application captures it.

#[cfg(feature = "async-openai-0_43")]
pub mod async_openai_0_43;
#[cfg(feature = "__exchange")]
#[allow(dead_code, reason = "each integration uses a part of it")]
mod exchange;
#[cfg(feature = "genai-0_7")]
pub mod genai_0_7;
#[cfg(feature = "reqwest-0_13")]
pub mod reqwest_0_13;
#[cfg(feature = "__reqwest")]
#[allow(dead_code, reason = "each integration uses a part of it")]
mod reqwest_parts;
#[cfg(feature = "rig-0_44")]
pub mod rig_0_44;
#[cfg(feature = "rmcp-3")]
pub mod rmcp_3;

/// The code in the README and the manual, which needs every client.
#[cfg(all(
    doctest,
    feature = "async-openai-0_43",
    feature = "genai-0_7",
    feature = "reqwest-0_13",
    feature = "rig-0_44",
    feature = "rmcp-3"
))]
mod pages {
    #[doc = include_str!("../README.md")]
    struct Readme;

    #[doc = include_str!("../../../docs/clients.md")]
    struct Clients;
}
