//! The trace and the user context, to and from a request's headers.
//!
//! What a caller sent as baggage may name its user. So it goes on only to [`hosts`] that are trusted.

use std::sync::Arc;

use http::{HeaderMap, HeaderName, HeaderValue};
use spanbus::Context;

use crate::{baggage, hosts, sentry};

const TRACEPARENT: &str = "traceparent";
const TRACESTATE: &str = "tracestate";
const BAGGAGE: &str = "baggage";
/// No valid `tracestate` needs more headers than it has members.
const MAX_TRACESTATE_HEADERS: usize = 64;

/// Reads and writes W3C trace context and Sentry's, and as baggage the user context on its allow-list.
#[derive(Clone, Debug, Default)]
pub struct Propagator {
    allowed: Arc<[String]>,
    hosts: Arc<[String]>,
}

/// The members that came as a caller's baggage, as they would be sent on. It travels as a value of the context.
struct FromCaller(Vec<String>);

/// Writes the current trace into `headers`, with no user context, and none of a caller's baggage.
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
        Self::new().baggage(keys)
    }

    /// The same, for a propagator that has other settings.
    #[must_use]
    pub fn baggage(self, keys: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { allowed: keys.into_iter().map(Into::into).collect(), ..self }
    }

    /// Passes what a caller sent as baggage on to these hosts, beside private ones. Each is a name or an
    /// address, `*.example.com` for all under a domain, or `*` for any.
    /// A client whose URIs have no host needs `*`.
    ///
    /// A private host is a loopback, private, link-local or shared (100.64.0.0/10) address, a name with no dot, or a
    /// name under `localhost`, `local`, `internal`, `svc`, `lan`, `home.arpa` or `consul`.
    #[must_use]
    pub fn baggage_hosts(self, hosts: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { hosts: hosts.into_iter().map(|host| host.into().to_ascii_lowercase()).collect(), ..self }
    }

    /// [`inject_for`](Self::inject_for) a host that is not known.
    pub fn inject(&self, context: &Context, headers: &mut HeaderMap) {
        self.inject_for(None, context, headers);
    }

    /// Writes `context` into the `headers` of a request to `host`, in the place of any trace headers there.
    /// With an allow-list, it replaces `baggage` too. `sentry-trace` is written for a trace that came with
    /// Sentry's headers, or if the request has one already. What a caller sent as baggage is written only for a
    /// private or listed host.
    pub fn inject_for(&self, host: Option<&str>, context: &Context, headers: &mut HeaderMap) {
        // Sentry's baggage belongs to the trace in `sentry-trace`, and goes when that is replaced.
        let replaces_sentrys = context.span_id().is_some() && headers.contains_key(sentry::HEADER);
        if let Some(traceparent) = context.traceparent() {
            set(headers, TRACEPARENT, &traceparent);
            set(headers, TRACESTATE, context.tracestate().unwrap_or_default());
            if sentry::is_spoken_in(context) || replaces_sentrys {
                inject_sentry_trace(context, headers);
            }
        }
        let is_trusted = hosts::is_trusted(host, &self.hosts);
        let of_sentry = if is_trusted { sentry::members(context) } else { &[] };
        if self.allowed.is_empty() && of_sentry.is_empty() && !replaces_sentrys {
            return;
        }
        let mut members = baggage::of_user(context.user(), &self.allowed);
        if let Some(FromCaller(callers)) = context.value().filter(|_| !is_trusted) {
            members.retain(|member| !callers.contains(member));
        }
        if self.allowed.is_empty() {
            let own = baggage::members(baggage_in(headers)).filter(|member| !sentry::is_member(member));
            members.extend(own.map(String::from));
        }
        members.extend_from_slice(of_sentry);
        set(headers, BAGGAGE, &baggage::header(&members));
    }

    /// The current user context with the allowed baggage, in the caller's trace. If the headers name
    /// none, or are invalid, it is in no trace, so the next operation starts one.
    pub fn extract(&self, headers: &HeaderMap) -> Context {
        let mut context = Context::current().without_span();
        if !self.allowed.is_empty() {
            let user = baggage::read(baggage_in(headers), &self.allowed);
            let members = baggage::of_user(Context::default().with_user(user.clone()).user(), &self.allowed);
            context = context.with_user(user).with_value(Arc::new(FromCaller(members)));
        }
        let by_w3c = only(headers, TRACEPARENT)
            .and_then(|parent| context.with_traceparent(parent, tracestate_in(headers).as_deref()).ok());
        let by_sentry = || sentry::continue_trace(&context, only(headers, sentry::HEADER)?);
        let speaks_w3c = by_w3c.is_some();
        match by_w3c.or_else(by_sentry) {
            Some(continued) => sentry::with_baggage(
                continued,
                baggage_in(headers),
                only(headers, sentry::HEADER),
                speaks_w3c,
            ),
            None => context,
        }
    }
}

pub(crate) fn inject_sentry_trace(context: &Context, headers: &mut HeaderMap) {
    if let Some(value) = sentry::header(context) {
        set(headers, sentry::HEADER, &value);
    }
}

/// Sets a header, or removes it if `value` is empty or cannot be one.
fn set(headers: &mut HeaderMap, name: &'static str, value: &str) {
    match HeaderValue::from_str(value) {
        // A map that is full keeps what it has.
        Ok(value) if !value.is_empty() => drop(headers.try_insert(HeaderName::from_static(name), value)),
        _ => drop(headers.remove(name)),
    }
}

/// The header of this name, if there is exactly one.
fn only<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    let mut all = headers.get_all(name).into_iter();
    let first = all.next()?;
    if all.next().is_some() {
        return None;
    }
    first.to_str().ok()
}

fn baggage_in(headers: &HeaderMap) -> impl Iterator<Item = &[u8]> {
    headers.get_all(BAGGAGE).into_iter().map(HeaderValue::as_bytes)
}

fn tracestate_in(headers: &HeaderMap) -> Option<String> {
    let mut states = Vec::new();
    for state in headers.get_all(TRACESTATE) {
        if states.len() == MAX_TRACESTATE_HEADERS {
            return None;
        }
        states.push(state.to_str().ok()?);
    }
    Some(states.join(","))
}
