use std::sync::Arc;

use http::{HeaderMap, HeaderName, HeaderValue};
use spanbus::Context;

use crate::baggage;

const TRACEPARENT: &str = "traceparent";
const TRACESTATE: &str = "tracestate";
const BAGGAGE: &str = "baggage";
/// No valid `tracestate` needs more headers than it has members.
const MAX_TRACESTATE_HEADERS: usize = 64;

/// Reads and writes W3C trace context, and as baggage the user context on its allow-list.
#[derive(Clone, Debug, Default)]
pub struct Propagator {
    allowed: Arc<[String]>,
}

/// Writes the current trace into `headers`, with no user context.
pub fn inject(headers: &mut HeaderMap) {
    Propagator::new().inject(&Context::current(), headers);
}

impl Propagator {
    /// Lets no user context through.
    pub fn new() -> Self {
        Self::default()
    }

    /// Lets these keys of the user context through, in both directions.
    pub fn with_baggage(keys: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { allowed: keys.into_iter().map(Into::into).collect() }
    }

    /// Writes `context` into `headers`, in the place of any trace headers there. With an allow-list,
    /// it replaces `baggage` too.
    pub fn inject(&self, context: &Context, headers: &mut HeaderMap) {
        let mut set = |name, value: Option<&str>| match value
            .filter(|value| !value.is_empty())
            .map(HeaderValue::from_str)
        {
            Some(Ok(value)) => drop(headers.try_insert(HeaderName::from_static(name), value)),
            _ => drop(headers.remove(name)),
        };
        if let Some(traceparent) = context.traceparent() {
            set(TRACEPARENT, Some(&traceparent));
            set(TRACESTATE, context.tracestate());
        }
        if !self.allowed.is_empty() {
            set(BAGGAGE, Some(&baggage::write(context.user(), &self.allowed)));
        }
    }

    /// The current user context with the allowed baggage, in the caller's trace. If the headers name
    /// none, or are invalid, it is in no trace, so the next operation starts one.
    pub fn extract(&self, headers: &HeaderMap) -> Context {
        let all = |name| headers.get_all(name).into_iter();
        let mut context = Context::current().without_span();
        if !self.allowed.is_empty() {
            context =
                context.with_user(baggage::read(all(BAGGAGE).map(HeaderValue::as_bytes), &self.allowed));
        }
        let mut parents = all(TRACEPARENT);
        let (Some(Ok(traceparent)), None) = (parents.next().map(HeaderValue::to_str), parents.next()) else {
            return context;
        };
        let states = all(TRACESTATE)
            .enumerate()
            .map(|(index, state)| state.to_str().ok().filter(|_| index < MAX_TRACESTATE_HEADERS));
        let state = states.collect::<Option<Vec<_>>>().map(|states| states.join(","));
        context.with_traceparent(traceparent, state.as_deref()).unwrap_or(context)
    }
}
