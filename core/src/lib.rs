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
//! | libraries | [`trace_operation`], [`trace_operation_async`], [`trace_stream`], [`trace_iter`], `#[traced]`, [`Operation`], [`record`], [`emit`] |
//! | applications | [`run_with_context`], [`subscribe`], [`attach`], [`configure`], [`flush`], [`shutdown`], [`stats`] |
//! | sinks and adapters | [`Subscriber`], [`Event`], [`Context`], [`ContextAdapter`], [`diagnose`] |
//! | tests | [`testing`] |

mod bus;
mod clock;
mod config;
mod context;
mod data;
mod lifecycle;
mod macros;
mod privacy;
mod random;
mod sampler;
pub mod testing;

#[doc(hidden)]
#[path = "private.rs"]
pub mod __private;

#[cfg(feature = "macros")]
pub use spanbus_macros::traced;

pub use crate::bus::diagnostics::{Diagnostic, diagnose};
pub use crate::bus::flush::{Flush, flush, flush_async, shutdown, shutdown_async};
pub use crate::bus::isolate::isolate;
pub use crate::bus::registry::has_subscribers;
pub use crate::bus::report::{Report, SinkReport, Stats, stats};
pub use crate::bus::subscriber::{Subscriber, Subscription, attach, subscribe};
pub use crate::clock::Clock;
pub use crate::config::{Config, configure};
pub use crate::context::adapter::ContextAdapter;
pub use crate::context::bound::InContext;
pub use crate::context::{Context, run_with_context, run_with_context_async};
pub use crate::data::error_info::ErrorInfo;
pub use crate::data::event::{Event, EventType, Link, Outcome, OwnedEvent, SpanKind};
pub use crate::data::fields::Fields;
pub use crate::data::id::{ParseError, SpanId, TraceId};
pub use crate::data::payload::{Payload, UserContext};
pub use crate::data::text::Text;
pub use crate::data::to_value::{Content, Serde, ToValue, Verbatim};
pub use crate::data::value::{Value, Withheld};
pub use crate::lifecycle::current::{emit, record, record_error};
pub use crate::lifecycle::extension::Extension;
pub use crate::lifecycle::operation::Operation;
pub use crate::lifecycle::span::Span;
pub use crate::lifecycle::trace::{trace_iter, trace_operation, trace_operation_async, trace_stream};
pub use crate::lifecycle::traced::Traced;
pub use crate::privacy::key::Key;
pub use crate::privacy::limits::Limits;
pub use crate::privacy::policy::Privacy;
pub use crate::privacy::scrub::{scrub_credentials, scrub_debug};
pub use crate::random::IdSource;
pub use crate::sampler::{InvalidRatio, Sampler};

/// No user code runs under our locks, so a poisoned one still guards whole data.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
