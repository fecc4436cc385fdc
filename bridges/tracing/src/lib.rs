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
mod ending;
mod entered;
mod fields;
mod frameworks;
mod layer;
mod log;
mod mirror;
mod typed;

pub use crate::layer::{BusLayer, layer};
pub use crate::mirror::{ToTracing, to_tracing};

/// What the other spanbus crates share with this one. It is not part of the API.
#[doc(hidden)]
pub mod __private {
    pub use crate::frameworks::{ONLY_FRAMEWORK, hear_framework};
}

/// The target of what [`ToTracing`] makes, by which the layer knows to leave it alone.
const TARGET: &str = "spanbus";
