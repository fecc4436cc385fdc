//! Sends spanbus traces to Sentry: each local root as a transaction, and each failure as one error
//! event. It never touches Sentry's hub or scope.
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
mod failure;
mod fit;
mod grouping;
mod log;
mod panics;
mod settings;
mod span;
mod stage;
mod transaction;
mod transport;
mod user;

pub use sentry;
pub use spanbus_sink::settings::{ConfigError, Setting};
pub use spanbus_sink::{Options, Sink, Spool, WhenFull};

pub use crate::builder::SentrySink;
