//! A runtime-agnostic event bus for traces.
//!
//! Libraries say what happened; applications decide where it goes. With nothing subscribed, this
//! crate does nothing. It starts no thread and needs no async runtime.
//!
//! ```
//! use spanbus::{context, payload, run_with_context, trace_operation};
//!
//! // In the application:
//! let _subscription = spanbus::subscribe(|event| println!("{}", serde_json::to_string(event).unwrap()));
//!
//! // Anywhere:
//! let port = run_with_context(context! { "userId" => "u123" }, || {
//!     trace_operation("config.parse", payload! { "key" => "port" }, || "8080".parse::<u16>())
//! })?;
//! # assert_eq!(port, 8080);
//! # Ok::<(), std::num::ParseIntError>(())
//! ```
//!
//! | in | use |
//! |---|---|
//! | libraries | [`trace_operation`], [`trace_operation_async`], [`trace_stream`], [`trace_iter`], `#[traced]`, [`Operation`], [`record`], [`emit`], [`library!`] |
//! | applications | [`run_with_context`], [`subscribe`], [`attach`], [`OpenOperations`], [`configure`], [`flush`], [`shutdown`], [`stats`] |
//! | sinks and adapters | [`Subscriber`], [`Event`], [`Context`], [`ContextAdapter`], [`diagnose`] |
//! | tests | [`testing`] |

// The layers, in order. Each imports only those above it, and `tests/layers.rs` holds them to that.
// The blank lines keep the formatter from sorting them.
mod ground;

mod value;

mod privacy;

mod payload;

mod event;

mod bus;

mod span;

mod config;
mod diagnose;
#[doc(hidden)]
pub mod internal;
mod macros;
mod open_operations;
pub mod testing;

#[doc(hidden)]
#[path = "private.rs"]
pub mod __private;

/// The ways in which a type is a [`Failure`]. The compiler chooses one, so only a type's signature names them.
pub mod how {
    pub use crate::payload::error_info::failure::{AsBoxed, AsError, AsReport, ByDisplay};
}

#[cfg(feature = "macros")]
pub use spanbus_macros::traced;

pub use crate::bus::filter::{Filter, InvalidFilter};
pub use crate::bus::flush::Flush;
pub use crate::bus::flushes::{flush, flush_async, shutdown, shutdown_async, stats};
pub use crate::bus::recordings::Recordings;
pub use crate::bus::registry::has_subscribers;
pub use crate::bus::report::{RecordCounts, Report, SinkReport, Stats};
pub use crate::bus::subscriber::Subscriber;
pub use crate::bus::subscription::{
    Subscription, attach, attach_filtered, subscribe, subscribe_ignoring_sampling,
};
pub use crate::config::{Config, configure};
pub use crate::diagnose::diagnose;
pub use crate::event::level::Level;
pub use crate::event::service::Service;
pub use crate::event::{Event, EventType, Link, Outcome, OwnedEvent, SpanKind};
pub use crate::ground::clock::Clock;
pub use crate::ground::diagnostics::{Diagnostic, DiagnosticKind};
pub use crate::ground::id::{ParseError, SpanId, TraceId};
pub use crate::ground::limits::Limits;
pub use crate::ground::random::IdSource;
pub use crate::ground::source::{Library, Source};
pub use crate::ground::text::Text;
pub use crate::open_operations::{OpenOperation, OpenOperations, OpenTree};
pub use crate::payload::content::{Content, Verbatim};
pub use crate::payload::error_info::ErrorInfo;
pub use crate::payload::error_info::failure::{Displayed, Failure};
pub use crate::payload::to_value::{Serde, ToValue};
pub use crate::payload::{Payload, UserContext};
pub use crate::privacy::policy::Privacy;
pub use crate::privacy::scrub::scrub_credentials;
pub use crate::span::adapter::ContextAdapter;
pub use crate::span::bound::{InContext, run_with_context_async};
pub use crate::span::context::{Context, run_with_context};
pub use crate::span::handle::Span;
pub use crate::span::inside::{emit, record, record_context, record_error, record_link};
pub use crate::span::operation::Operation;
pub use crate::span::sampler::{InvalidRatio, Sampler};
pub use crate::span::trace::{trace_iter, trace_operation, trace_operation_async, trace_stream};
pub use crate::span::traced::Traced;
pub use crate::value::fields::Fields;
pub use crate::value::key::Key;
pub use crate::value::{Value, Withheld};
