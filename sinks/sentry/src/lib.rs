//! Sends spanbus traces to Sentry: each local root as a transaction, each failure that matters as
//! one error event, and point events as logs.
//!
//! These rules decide what an error event holds:
//!
//! - A parent **passes on** a child's failure if its message or a cause has the child's message. If other work
//!   closed since, or the failure is expected, that must stand apart, as after a colon. It also does if the child
//!   closed last, and either was one of several attempts, or the parent gives no reason, as with a server's 500.
//!   The event's exceptions are those errors and their causes, up to ten.
//! - An **attempt** is a later sibling with the same name, fields and user context. Fields that count or pace
//!   attempts may differ, such as `attempt`, `retry_count` and `timeout`.
//! - **Breadcrumbs** are the last 100 point events and failed spans at most from before the failure. They come only
//!   from the same user or an enclosing user context.
//!
//! A log and a breadcrumb have their event's `level`, and a log's body is its `message`.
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
