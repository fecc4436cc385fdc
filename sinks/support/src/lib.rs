//! What spanbus sinks share. Write an [`Exporter`], and [`Sink`] adds a bounded queue, a worker
//! thread, batches, span assembly, deadlines and true counts. For a place that can be down, write a `Destination`,
//! which also gets retries and the spool.
//!
//! ```
//! use spanbus_sink::{Batch, ExportError, Exporter, Options, Record, Sink};
//!
//! struct SlowSpans;
//!
//! impl Exporter for SlowSpans {
//!     type Item = Record;
//!
//!     fn export(&mut self, batch: &mut Batch<'_, Record>) -> Result<(), ExportError> {
//!         for span in batch.items().iter().filter_map(Record::as_span) {
//!             if span.duration().as_secs() >= 1 {
//!                 eprintln!("slow: {}", span.event().name());
//!             }
//!         }
//!         Ok(())
//!     }
//! }
//!
//! let sink = spanbus::attach(Sink::new("slow-spans", SlowSpans, Options::new()));
//! spanbus::Operation::new("work").run(|| ());
//! assert_eq!(sink.shutdown(std::time::Duration::from_secs(5)).sinks[0].delivered, 2);
//! ```

#[allow(missing_debug_implementations, reason = "only `internal` exports these")]
mod assembly;
mod batcher;
mod cause;
#[cfg(not(target_family = "wasm"))]
pub mod conformance;
#[cfg(feature = "http")]
#[allow(missing_debug_implementations, reason = "only `internal` exports these")]
mod delivery;
#[cfg(all(feature = "http", not(target_family = "wasm")))]
mod destination;
#[cfg(any(unix, windows))]
mod exit;
mod exporter;
mod fork;
#[cfg(all(feature = "http", target_family = "wasm"))]
mod host;
#[cfg(feature = "http")]
pub mod http;
#[doc(hidden)]
pub mod internal;
mod json;
mod ledger;
mod nap;
mod options;
mod panics;
mod queue;
#[cfg(feature = "http")]
mod seed;
pub mod settings;
mod sink;
#[allow(missing_debug_implementations, reason = "only `internal` exports these")]
mod sources;
#[allow(missing_debug_implementations, reason = "only `internal` exports these")]
mod stage;
mod streams;
mod sync;
mod tail;
mod text;
mod thread;
mod user;
mod waiter;
mod warnings;
mod worker;

pub use spanbus::Level;

pub use crate::assembly::Item;
pub use crate::assembly::span::{Record, WholeSpan};
pub use crate::assembly::trace::Trace;
#[cfg(feature = "http")]
pub use crate::delivery::spool::Spool;
#[cfg(all(feature = "http", not(target_family = "wasm")))]
pub use crate::destination::{Answer, Destination, ReliableSink};
#[cfg(any(unix, windows))]
pub use crate::exit::AtExit;
pub use crate::exporter::{Batch, ExportError, Exporter};
pub use crate::options::{Options, WhenFull};
pub use crate::sink::Sink;
pub use crate::streams::{Stream, stderr, stdout};
pub use crate::tail::TailSampling;
pub use crate::user::user_id;

use spanbus::internal::sync::lock;
