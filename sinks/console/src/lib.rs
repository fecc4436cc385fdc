//! Prints each finished trace as a tree, with a waterfall bar, duration, outcome and fields.
//!
//! ```
//! let _console = spanbus::attach(spanbus_console::ConsoleSink::stderr().build());
//! spanbus::Operation::new("work").run(|| ());
//! ```

mod genai;
mod points;
mod sink;
mod text;
mod tree;

pub use spanbus_sink::{Options, Sink, WhenFull};

pub use crate::sink::ConsoleSink;

/// What the `spanbus` command shares with this crate. It is not part of the API.
#[doc(hidden)]
pub mod __private {
    pub fn duration(duration: std::time::Duration) -> String {
        crate::text::duration(duration)
    }

    pub fn fit(text: &str, columns: usize) -> String {
        crate::text::fit(text, columns)
    }
}
