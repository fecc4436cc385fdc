//! Events as JSON lines: a sink that writes them, a reader, and replay into any subscriber.
//!
//! ```
//! use spanbus_json::{JsonSink, Reader};
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("events.jsonl");
//!
//! let sink = spanbus::attach(JsonSink::file(&path)?.build());
//! spanbus::Operation::new("work").run(|| ());
//! drop(sink); // flushes
//!
//! for event in Reader::open(&path)? {
//!     assert_eq!(event?.name(), "work");
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod access;
mod encode;
mod file;
mod lines;
mod parser;
mod pieces;
mod prune;
mod reader;
mod replay;
mod writer;

pub use spanbus_sink::{Options, Sink, WhenFull};

pub use crate::file::can_append_to;
pub use crate::prune::Pruner;
pub use crate::reader::{ReadError, Reader};
pub use crate::replay::{Replayed, replay};
pub use crate::writer::JsonSink;

/// `error`, saying which file it is about.
fn at(path: &std::path::Path, error: &std::io::Error) -> std::io::Error {
    std::io::Error::new(error.kind(), format!("{}: {error}", path.display()))
}
