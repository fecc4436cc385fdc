//! Joins `tracing` and spanbus into one trace.
//!
//! An application on spanbus hears its dependencies' `tracing` through a layer:
//!
//! ```
//! use tracing_subscriber::filter::LevelFilter;
//! use tracing_subscriber::prelude::*;
//!
//! tracing_subscriber::registry().with(spanbus_tracing::layer().with_filter(LevelFilter::INFO)).init();
//! ```
//!
//! An application that stays on `tracing` hears the libraries that use spanbus through a subscriber:
//!
//! ```
//! let _bridge = spanbus::attach(spanbus_tracing::to_tracing());
//! ```
//!
//! With both installed, each side hears everything once.

mod ancestors;
mod bridged;
mod carrier;
mod ending;
mod entered;
mod fields;
mod frameworks;
mod layer;
mod log;
mod mirror;
mod twin;
mod typed;

pub use crate::layer::{BusLayer, layer};
pub use crate::mirror::{ToTracing, to_tracing};

/// Hearing one framework's spans, for the SDK and the client integrations. **It is not for users:** any release
/// may change it.
#[doc(hidden)]
pub mod internal {
    pub use crate::frameworks::{expect_framework, warn_unless_heard};
    pub use crate::layer::lone_layer;
}

/// The target of what [`ToTracing`] makes, by which the layer knows to leave it alone.
const TARGET: &str = "spanbus";
