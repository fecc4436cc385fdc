//! The same work in each library: a root and nine children, with three fields each.

mod fastrace;
mod genai;
mod otel;
mod scaling;
mod scrub;
mod spanbus;
#[cfg(feature = "clients")]
mod stream;
mod text;
mod tracing;

use std::cell::Cell;
use std::io;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::measure::Subject;

pub struct Case {
    pub name: &'static str,
    pub set_up: fn() -> Subject,
}

const fn case(name: &'static str, set_up: fn() -> Subject) -> Case {
    Case { name, set_up }
}

pub const CASES: &[Case] = &[
    case("off, sync: spanbus", || Subject::new(spanbus::sync)),
    case("off, sync: tracing", || Subject::new(tracing::sync)),
    case("off, sync: fastrace", || Subject::new(fastrace::sync)),
    case("off, async: spanbus", || Subject::new(spanbus::asynchronous)),
    case("off, async: tracing", || Subject::new(tracing::asynchronous)),
    case("off, async: fastrace", || Subject::new(fastrace::asynchronous)),
    case("listener, sync: spanbus", || spanbus::listener(spanbus::sync)),
    case("listener, sync: tracing", || tracing::clock_layer(tracing::sync)),
    case("listener, sync: fastrace", || fastrace::null_reporter(fastrace::sync)),
    case("listener, async: spanbus", || spanbus::listener(spanbus::asynchronous)),
    case("listener, async: tracing", || tracing::clock_layer(tracing::asynchronous)),
    case("listener, async: fastrace", || fastrace::null_reporter(fastrace::asynchronous)),
    case("listener, two threads: spanbus", || Subject { threads: 2, ..spanbus::listener(spanbus::sync) }),
    case("listener, two threads: tracing", || Subject { threads: 2, ..tracing::clock_layer(tracing::sync) }),
    case("listener, prose and ids: spanbus", || spanbus::listener(text::spanbus_prose)),
    case("listener, prose and ids: tracing", || tracing::clock_layer(text::tracing_prose)),
    case("JSON: spanbus", spanbus::json),
    case("JSON: tracing-subscriber", tracing::json),
    case("OTLP: spanbus", || otel::spanbus(spanbus::sync)),
    case("OTLP: tracing-opentelemetry", || otel::tracing(tracing::sync)),
    case("OTLP: opentelemetry_sdk", || otel::sdk(otel::sdk_trace)),
    case("OTLP: fastrace-opentelemetry", || otel::fastrace(fastrace::sync)),
    case("OTLP, all left out: spanbus", otel::spanbus_leaving_all_out),
    case("OTLP, own exporter: spanbus", otel::spanbus_with_exporter),
    case("OTLP, prose and ids: spanbus", || otel::spanbus(text::spanbus_prose)),
    case("OTLP, prose and ids: tracing-opentelemetry", || otel::tracing(text::tracing_prose)),
    case("error storm, one thread: spanbus", || Subject {
        threads: 1,
        ..text::storm(spanbus::listener(text::spanbus_failure))
    }),
    case("error storm, all cores: spanbus", || text::storm(spanbus::listener(text::spanbus_failure))),
    case("error storm, all cores: tracing", || text::storm(tracing::clock_layer(text::tracing_failure))),
    case("model call, 1 KB: spanbus", || genai::one_span(otel::spanbus(genai::spanbus::<1_000>))),
    case("model call, 1 MB: spanbus", || genai::one_span(otel::spanbus(genai::spanbus::<1_000_000>))),
    case("model call: tracing-opentelemetry", || genai::one_span(otel::tracing(genai::tracing))),
    case("model call: opentelemetry_sdk", || genai::one_span(otel::sdk(genai::sdk))),
    // Its queue holds fewer traces than a usual burst has model calls.
    case("model call: fastrace-opentelemetry", || Subject {
        burst_spans: 2000,
        ..genai::one_span(otel::fastrace(genai::fastrace))
    }),
    #[cfg(feature = "clients")]
    case("stream, 1,000 chunks: async-openai alone", stream::bare::<1_000>),
    #[cfg(feature = "clients")]
    case("stream, 1,000 chunks: traced", stream::traced::<1_000>),
    #[cfg(feature = "clients")]
    case("stream, 1,000 chunks: traced, with capture", stream::captured::<1_000>),
    #[cfg(feature = "clients")]
    case("stream, 10,000 chunks: traced", stream::traced::<10_000>),
    #[cfg(feature = "clients")]
    case("stream, 10,000 chunks: traced, with capture", stream::captured::<10_000>),
    case("scrubbing 1 KiB: prose", || {
        scrub::of("the request failed: no row has the id 42, so it is tried again. ")
    }),
    case("scrubbing 1 KiB: URLs", || scrub::of("https://example.com/a/b?page=2,")),
    case("1,000 spans", scaling::spans::<1_000>),
    case("10,000 spans", scaling::spans::<10_000>),
    case("1,000 deep", scaling::depth::<1_000>),
    case("10,000 deep", scaling::depth::<10_000>),
    case("1,000 open", scaling::open::<1_000>),
    case("10,000 open", scaling::open::<10_000>),
    case("20 context keys", scaling::keys::<20>),
    case("200 context keys", scaling::keys::<200>),
];

pub fn set_up(name: &str) -> Result<Subject, String> {
    CASES
        .iter()
        .find(|case| case.name == name)
        .map(|case| (case.set_up)())
        .ok_or(format!("no case is named {name:?}"))
}

static DELIVERED: AtomicU64 = AtomicU64::new(0);

/// A thread's own count, so that counting is no point of contention.
struct ThreadCount(Cell<u64>);

impl Drop for ThreadCount {
    fn drop(&mut self) {
        DELIVERED.fetch_add(self.0.take(), Relaxed);
    }
}

thread_local! {
    static TALLY: ThreadCount = const { ThreadCount(Cell::new(0)) };
}

fn count_here() {
    TALLY.with(|tally| tally.0.set(tally.0.get() + 1));
}

fn count(more: usize) {
    DELIVERED.fetch_add(more as u64, Relaxed);
}

fn delivered() -> u64 {
    DELIVERED.load(Relaxed) + TALLY.with(|tally| tally.0.get())
}

/// Counts lines, and keeps none.
struct Lines;

impl io::Write for Lines {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        count(
            bytes
                .chunks(255)
                .map(|chunk| usize::from(chunk.iter().map(|byte| u8::from(*byte == b'\n')).sum::<u8>()))
                .sum(),
        );
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Runs a future that never waits, with no executor's cost in the figures.
fn run(future: impl Future) {
    let state = std::pin::pin!(future).poll(&mut std::task::Context::from_waker(std::task::Waker::noop()));
    assert!(state.is_ready());
}
