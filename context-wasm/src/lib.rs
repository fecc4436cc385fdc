//! spanbus in the browser, Node, Bun, Deno and Workers.
//!
//! ```no_run
//! use wasm_bindgen::prelude::*;
//!
//! #[wasm_bindgen(start)]
//! fn start() {
//!     spanbus_wasm::install();
//! }
//!
//! #[wasm_bindgen]
//! pub fn load(fetch: js_sys::Function) -> js_sys::Promise {
//!     spanbus_wasm::promise(spanbus::Operation::new("load").run_async(|| async move {
//!         spanbus_wasm::wait(fetch.call0(&JsValue::NULL)?).await
//!     }))
//! }
//! ```
//!
//! Where the host has `AsyncLocalStorage`, context crosses the language boundary both ways. Where it
//! has none, Rust futures still propagate by themselves, and JavaScript passes a context handle by
//! hand after each `await`.
//!
//! Export a plain function that returns [`promise`], not an `async fn`. The body of an `async fn`
//! first runs in a microtask that all Rust futures share, which has no caller's context.

#[cfg(feature = "bindings")]
mod bindings;
mod channel;
mod handle;
mod host;
mod microtask;
mod request;
mod storage;
mod tasks;

pub use crate::channel::publish_on_diagnostics_channel;
pub use crate::handle::to_handle;
pub use crate::host::{install, install_with};
pub use crate::request::trace_request;
pub use crate::tasks::{callback, promise, spawn_local, wait};

/// An event as a plain object in the contract's shape.
fn to_object(event: &spanbus::Event<'_>) -> wasm_bindgen::JsValue {
    serde_json::to_string(event).ok().and_then(|json| js_sys::JSON::parse(&json).ok()).unwrap_or_default()
}

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;

#[cfg(all(doctest, feature = "otlp"))]
#[doc = include_str!("../../docs/wasm.md")]
struct Manual;
