//! What spanbus's own sinks are built on. **It is not for users:** any release may change it, so only crates of
//! exactly this version use it.

/// The worker's side of a sink that reads flat records.
pub mod stage {
    pub use crate::cause::Cause;
    pub use crate::sink::{link, start};
    pub use crate::sources::PerSource;
    pub use crate::stage::{Link, Stage};
    pub use crate::waiter::flush_by;
}

/// Putting events together as spans and traces.
pub mod assembly {
    pub use crate::assembly::open::{Assembled, FlatSpan, Holding, OpenSpans};
    pub use crate::assembly::overdue::STILL_RUNNING;
    pub use crate::assembly::span::span_from_log;
    pub use crate::assembly::trace::{Parts, trace_from_log, was_shown};
}

/// Sending encoded requests, with retries.
#[cfg(feature = "http")]
pub mod delivery {
    pub use crate::delivery::{
        Attempt, Delivery, Fault, Pressure, Records, Request, Route, Transport, Verdict, settle,
    };
}

/// Keeping requests on disk.
#[cfg(feature = "http")]
pub mod spool {
    pub use crate::delivery::spool::format::read as read_file;
    pub use crate::delivery::spool::{prepare, prepare_named};
}

/// Posting a request, with sockets or by the host's `fetch`, and reading the answer.
#[cfg(feature = "http")]
pub mod http {
    #[cfg(not(target_family = "wasm"))]
    pub use crate::http::native::Proxies;
    pub use crate::http::platform::{Tls, client_for, send};

    pub mod answer {
        pub use crate::http::answer::*;
    }

    /// Compresses for speed: telemetry repeats itself so much that more effort gains little.
    pub fn gzip(body: &[u8]) -> Vec<u8> {
        use std::io::Write;

        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        encoder.write_all(body).and_then(|()| encoder.finish()).expect("writing to memory cannot fail")
    }
}

/// Writing flat values as JSON.
pub mod json {
    pub use crate::json::*;
}

/// The panic hook.
pub mod panics {
    pub use crate::panics::{function_in, insist_on_a_report, watch_with_stacks};
}

/// The process's threads, and randomness that a forked child does not share.
pub mod process {
    /// Whether this is a Worker, where each request that a sink makes counts against a small limit.
    pub fn is_request_scoped() -> bool {
        #[cfg(all(feature = "http", target_family = "wasm"))]
        return crate::host::lifecycle::is_request_scoped();
        #[cfg(not(all(feature = "http", target_family = "wasm")))]
        false
    }

    #[cfg(unix)]
    pub use crate::exit::{end_by, is_ignored};
    #[cfg(feature = "http")]
    pub use crate::seed::process_seed as seed;
    pub use crate::thread::{spawn, spawn_plain, with_signals_blocked};
}

/// Files as people save them.
pub mod text {
    pub use crate::text::decoded;
}
