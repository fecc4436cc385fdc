//! `reqwest` 0.12: a client span for each request, and a typed model call for one to a provider's API.
//!
//! ```
//! # use reqwest_0_12 as reqwest;
//! let client = spanbus_instrument::reqwest_0_12::trace(reqwest::Client::new());
//! ```
//!
//! The result is a `ClientWithMiddleware` of `reqwest-middleware` 0.4, which this module re-exports.
#![allow(clippy::duplicate_mod, reason = "the same code serves both versions, whose types differ")]

#[path = "reqwest_any/middleware.rs"]
mod middleware;
#[path = "reqwest_any/parts.rs"]
mod parts;

use ::reqwest_0_12 as reqwest;
pub use reqwest_middleware_0_4 as reqwest_middleware;

pub use self::middleware::{Tracing, trace};
