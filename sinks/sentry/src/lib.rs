//! Sends spanbus traces to Sentry: each local root as a transaction, each failure that matters as
//! one error event, and point events as logs.
//!
//! ```no_run
//! use spanbus_sentry::SentrySink;
//!
//! let sink = SentrySink::dsn("https://key@o1.ingest.sentry.io/2").release("checkout@1.4.0").build()?;
//! let _sentry = spanbus::attach(sink);
//! # Ok::<(), spanbus_sentry::ConfigError>(())
//! ```

mod blank;
mod builder;
mod destination;
mod event;
mod failures;
mod fit;
mod grouping;
mod hub;
mod log;
mod settings;
mod span;
mod stacktrace;
mod stage;
mod transaction;
mod transport;
mod user;

pub use sentry;
pub use spanbus_sink::settings::{ConfigError, Setting};
pub use spanbus_sink::{Options, Sink, Spool, WhenFull};

pub use crate::builder::SentrySink;
