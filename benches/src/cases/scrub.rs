//! Scrubbing an error's message of 64 KiB, in texts of several kinds.

use std::hint::black_box;
use std::sync::OnceLock;

use crate::measure::Subject;

const BYTES: usize = 64 << 10;

static TEXT: OnceLock<String> = OnceLock::new();

/// Each kilobyte counts as a span.
pub fn of(piece: &str) -> Subject {
    TEXT.get_or_init(|| piece.repeat(BYTES / piece.len()));
    let work = |_| drop(black_box(TEXT.get().map(|text| spanbus::scrub_credentials(text))));
    Subject { spans_per_trace: 64, burst_spans: 640, ..Subject::new(work) }
}
