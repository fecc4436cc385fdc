//! The mark at the end of a string that was too long to keep whole: `[{checksum} {bytes}]…[cut]`.
//!
//! With it, a blob still has its size, and two strings that differ after the cut still differ.

use spanbus::internal::text::CUT;

#[cfg(feature = "exchange")]
pub(crate) fn mark(checksum: u32, bytes: usize) -> String {
    format!("[{checksum:08x} {bytes}]{CUT}")
}

/// How many bytes `text` had before any cut.
pub(crate) fn whole_length(text: &str) -> usize {
    let marked = || text.strip_suffix(CUT)?.strip_suffix(']')?.rsplit_once(' ')?.1.parse().ok();
    marked().unwrap_or(text.len())
}
