//! A span that `tracing-opentelemetry` exports too.
//!
//! Where the application's tracer and the bus share their traces, such a span has the same ids on both sides, and
//! our OTLP sink leaves it to that tracer. Asking for the ids starts the tracer's span, after which the program could
//! not set its parent. So ours waits for its first use.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use spanbus::internal::other_tracer::{HAS_TWIN, shares_traces, with_ids_of};
use spanbus::{Context, Operation, payload};
use tracing::{Dispatch, Id};

static HAS_SEEN_ONE: AtomicBool = AtomicBool::new(false);

/// Whether a span's ids may have to come from the tracer.
pub(crate) fn are_possible() -> bool {
    cfg!(feature = "opentelemetry") && shares_traces()
}

/// `operation` under `parent`, as the twin of the tracer's span for `id` if there is one.
pub(crate) fn join(
    operation: Operation,
    parent: &Context,
    id: &Id,
    dispatch: &Dispatch,
    is_closing: bool,
) -> Operation {
    let marked = |operation: Operation| operation.payload(payload! { HAS_TWIN => true });
    let Some(twin) = context_of(id, dispatch) else {
        // A span that was never used may have been closed by the tracer already.
        return if is_closing && HAS_SEEN_ONE.load(Relaxed) { marked(operation) } else { operation };
    };
    HAS_SEEN_ONE.store(true, Relaxed);
    let is_in_another_trace = parent.trace_id() != twin.trace_id();
    let operation = with_ids_of(marked(operation), twin);
    if is_in_another_trace { operation.parent(parent.clone().without_span()) } else { operation }
}

#[cfg(not(feature = "opentelemetry"))]
fn context_of(_: &Id, _: &Dispatch) -> Option<Context> {
    None
}

#[cfg(feature = "opentelemetry")]
fn context_of(id: &Id, dispatch: &Dispatch) -> Option<Context> {
    use opentelemetry::trace::TraceContextExt;
    use spanbus::{SpanId, TraceId};

    let theirs = tracing_opentelemetry::get_otel_context(id, dispatch)?;
    let theirs = theirs.span().span_context().clone();
    let trace_id = TraceId::new(u128::from_be_bytes(theirs.trace_id().to_bytes()))?;
    let span_id = SpanId::new(u64::from_be_bytes(theirs.span_id().to_bytes()))?;
    Some(Context::default().with_remote_parent(trace_id, span_id, theirs.is_sampled()))
}
