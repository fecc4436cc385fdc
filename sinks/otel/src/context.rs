//! Sharing the current span with the application's own OpenTelemetry tracer.
//!
//! Each side has its own current context, and the one that was entered last is the parent. To tell which
//! that is, spanbus leaves an [`Entered`] in OpenTelemetry's context whenever it enters its own.

use opentelemetry::trace::{SpanContext, TraceContextExt, TraceFlags};
use spanbus::internal::other_tracer;
use spanbus::{Context, ContextAdapter};

use crate::map::ids::{span_id, trace_id, trace_state};

/// Joins spanbus with the application's own OpenTelemetry tracer, both ways: an operation started
/// under an active OpenTelemetry span is its child, and a span that the tracer starts inside an
/// operation is the operation's.
///
/// ```
/// spanbus::configure(spanbus::Config::new().adapter(spanbus_otel::OtelContextAdapter));
/// ```
#[derive(Clone, Copy, Debug, Default)]
pub struct OtelContextAdapter;

/// The OpenTelemetry span that was active when spanbus last entered a context. While it still is,
/// spanbus's own context is the inner one.
#[derive(Debug)]
struct Entered(SpanContext);

impl ContextAdapter for OtelContextAdapter {
    fn current(&self, held: &Context) -> Option<Context> {
        other_tracer::note_shared_traces();
        let active = opentelemetry::Context::map_current(|otel| {
            let active = otel.span().span_context().clone();
            let is_ours =
                otel.get::<Entered>().is_some_and(|entered| entered.0 == active) && held.span_id().is_some();
            (active.is_valid() && !is_ours && active.span_id() != span_id(held.span_id())).then_some(active)
        })?;
        let header = format!("00-{}-{}-{:02x}", active.trace_id(), active.span_id(), active.trace_flags());
        let context = held.with_traceparent(&header, Some(&active.trace_state().header())).ok()?;
        // The application's tracer has a sampler of its own, and what that left out would be no one's child.
        Some(if active.is_sampled() || active.is_remote() { context } else { context.following_parent() })
    }

    fn enter(&self, context: &Context, run: &mut dyn FnMut()) {
        let otel = otel_context(context);
        let _attached = otel.with_value(Entered(otel.span().span_context().clone())).attach();
        run();
    }
}

/// The current OpenTelemetry context with the span of `context` as its active one: for a
/// propagator, or as the parent of a tracer's span.
pub fn otel_context(context: &Context) -> opentelemetry::Context {
    let current = opentelemetry::Context::current();
    let Some(trace) = context.trace_id() else { return current };
    current.with_remote_span_context(SpanContext::new(
        trace_id(trace),
        span_id(context.span_id()),
        TraceFlags::default().with_sampled(context.is_sampled()),
        false,
        trace_state(context.tracestate()),
    ))
}
