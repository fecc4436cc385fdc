//! `reqwest` 0.13: a client span for each request, and a typed model call for one to a provider's API.
//!
//! ```
//! let client = spanbus_instrument::reqwest_0_13::trace(reqwest::Client::new());
//! ```
//!
//! The result is a `ClientWithMiddleware` of `reqwest-middleware` 0.5, which this module re-exports.

#[path = "reqwest_any/middleware.rs"]
mod middleware;

use ::reqwest;
pub use reqwest_middleware;

pub use self::middleware::{Tracing, trace};
use crate::reqwest_parts as parts;
