//! What spanbus sinks share. Write an [`Exporter`], and [`Sink`] adds a bounded queue, a worker
//! thread, batches, span assembly, deadlines and true counts.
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

mod assembly;
#[cfg(not(target_family = "wasm"))]
pub mod conformance;
mod exporter;
#[cfg(feature = "http")]
pub mod http;
mod ledger;
mod options;
mod pipeline;
mod queue;
pub mod settings;
mod sink;
mod stdout;
mod tail;
mod user;
mod waiter;

pub use crate::assembly::Item;
pub use crate::assembly::span::{Record, WholeSpan};
pub use crate::assembly::trace::Trace;
pub use crate::exporter::{Batch, ExportError, Exporter};
pub use crate::options::{Options, WhenFull};
pub use crate::sink::Sink;
pub use crate::stdout::stdout;
pub use crate::tail::TailSampling;
pub use crate::user::user_id;

use spanbus::__private::lock;
