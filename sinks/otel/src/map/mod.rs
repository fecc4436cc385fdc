//! The one mapping from the bus's events to OpenTelemetry's records.
//!
//! [`span`] writes a span as protobuf, straight from its flat records, with [`flatten`] for its
//! fields. Where an exporter of the application's wants `SpanData`, [`decode`] reads those same
//! bytes back, so the two cannot differ. [`logs`] and [`values`] work on owned events.

mod code;
pub(crate) mod content;
mod context;
pub(crate) mod decode;
pub(crate) mod flatten;
pub(crate) mod ids;
pub(crate) mod logs;
pub(crate) mod span;
pub(crate) mod values;
