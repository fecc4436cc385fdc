//! Sends spanbus events to OpenTelemetry: over OTLP, to Phoenix or MLflow, or into a pipeline that
//! the application already has. Spans keep the bus's ids, parents and times.
//!
//! ```no_run
//! use spanbus_otel::{OtelSink, Otlp};
//!
//! let sink = OtelSink::otlp(Otlp::new("http://127.0.0.1:4318")).service_name("checkout").build()?;
//! let _otel = spanbus::attach(sink);
//! # Ok::<(), spanbus_otel::ConfigError>(())
//! ```
//!
//! Typed GenAI operations go through [emitters](emit), which operators choose and vendors add to.
//! Use the OpenTelemetry crates through the re-exports here, so that versions cannot clash.

mod batch;
mod builder;
mod context;
pub mod emit;
#[doc(hidden)]
pub mod internal;
mod limits;
mod logs;
mod map;
mod meters;
mod otlp;
mod own;
mod pipeline;
mod proto;
mod resource;
mod scores;
mod stage;

#[doc(hidden)]
pub use inventory as __inventory;
pub use opentelemetry;
pub use opentelemetry_sdk;
pub use spanbus_genai::ContentPlace;
pub use spanbus_sink::settings::{ConfigError, Env, Setting};
pub use spanbus_sink::{Options, Sink, Spool, WhenFull};

pub use crate::builder::OtelSink;
pub use crate::context::{OtelContextAdapter, otel_context};
pub use crate::limits::SpanLimits;
pub use crate::otlp::{Otlp, Protocol};

use spanbus::internal::sync::lock;

/// What a backend is told made the telemetry, unless a library has stated its name.
fn scope() -> opentelemetry::InstrumentationScope {
    opentelemetry::InstrumentationScope::builder("spanbus").with_version(env!("CARGO_PKG_VERSION")).build()
}

fn scope_of(library: Option<&spanbus::Library>) -> opentelemetry::InstrumentationScope {
    let Some(library) = library else { return scope() };
    let scope = opentelemetry::InstrumentationScope::builder(library.name.to_string());
    scope.with_version(library.version.to_string()).build()
}

/// For a value that another SDK in the same environment may know, which the OpenTelemetry specification says to pass over.
fn warn(problem: &ConfigError) {
    spanbus::diagnose(spanbus::Diagnostic::warning("otel", problem.to_string()));
}
