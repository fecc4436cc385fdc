//! Prints each finished trace as a tree, with a waterfall bar, duration, outcome and fields.
//!
//! ```
//! let _console = spanbus::attach(spanbus_console::ConsoleSink::stderr().build());
//! spanbus::Operation::new("work").run(|| ());
//! ```

mod errors;
mod genai;
mod points;
mod sink;
mod text;
mod tree;

pub use spanbus_sink::{Options, Sink, WhenFull};

pub use crate::sink::ConsoleSink;

/// The text of trees, for the `spanbus` command. **It is not for users:** any release may change it.
#[doc(hidden)]
pub mod internal {
    pub use crate::sink::render;
    pub use crate::text::{duration, fit};
}
