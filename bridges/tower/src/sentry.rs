//! Sentry's own trace headers, which its browser and mobile SDKs send in the place of W3C's.
//!
//! `sentry-trace` is `TRACE-SPAN`, and `-1` or `-0` if the caller has decided on sampling. The
//! `sentry-` members of `baggage` are the trace's *dynamic sampling context*. Whoever begins a trace
//! sets those, and every service passes them on unchanged.

use std::sync::Arc;

use percent_encoding::percent_decode_str;
use spanbus::internal::organization;
use spanbus::{Context, Payload, TraceId};

use crate::baggage;

pub(crate) const HEADER: &str = "sentry-trace";
const PREFIX: &str = "sentry-";
/// The members that the Sentry sink is told of. Others, such as a user's id, are only passed on.
const FOR_THE_SINK: [&str; 9] = [
    "environment",
    "org_id",
    "public_key",
    "release",
    "replay_id",
    "sample_rand",
    "sample_rate",
    "sampled",
    "transaction",
];

/// The members that came with a trace, as they were written. It travels as a value of the context.
struct SamplingContext {
    trace_id: TraceId,
    members: Vec<String>,
    /// Whether `sentry-trace` says that the trace is sampled, if it says.
    decision: Option<bool>,
}

/// `context` under the span that `header` names, if it is valid.
pub(crate) fn continue_trace(context: &Context, header: &str) -> Option<Context> {
    let header = header.trim().to_ascii_lowercase();
    let mut parts = header.splitn(3, '-');
    let (trace_id, span_id) = (parts.next()?.parse().ok()?, parts.next()?.parse().ok()?);
    let is_sampled = match parts.next() {
        Some("1") => true,
        Some("0") => false,
        None | Some("") => spanbus::Sampler::current().keeps(trace_id),
        Some(_) => return None,
    };
    Some(context.with_remote_parent(trace_id, span_id, is_sampled))
}

pub(crate) fn header(context: &Context) -> Option<String> {
    Some(format!("{}-{}-{}", context.trace_id()?, context.span_id()?, u8::from(context.is_sampled())))
}

pub(crate) fn is_member(member: &str) -> bool {
    member.starts_with(PREFIX)
}

/// `context`, which is in a caller's trace, with the sampling context in that caller's baggage. It may
/// be empty, if the caller sent Sentry's `own_header`. A trace of another organization's is left, as Sentry's SDKs do.
pub(crate) fn with_baggage<'a>(
    context: Context,
    headers: impl Iterator<Item = &'a [u8]>,
    own_header: Option<&str>,
    speaks_w3c: bool,
) -> Context {
    let members: Vec<String> =
        baggage::members(headers).filter(|member| is_member(member)).map(Into::into).collect();
    let mut pairs = members.iter().filter_map(|member| baggage::key_and_value(member));
    if pairs.any(|(key, id)| key == "sentry-org_id" && organization::differs_from(id)) {
        return context.without_span();
    }
    // Our own client repeats W3C's flag in Sentry's header, which says nothing of its Sentry sink's rate.
    let is_from_sentry = !speaks_w3c || !members.is_empty();
    let decision = match own_header.and_then(|header| header.trim().splitn(3, '-').nth(2)) {
        Some("1") if is_from_sentry => Some(true),
        Some("0") if is_from_sentry => Some(false),
        _ => None,
    };
    match context.trace_id() {
        Some(trace_id) if own_header.is_some() || !members.is_empty() => {
            context.with_value(Arc::new(SamplingContext { trace_id, members, decision }))
        }
        _ => context,
    }
}

/// A context keeps its values when it moves to another trace, so this checks whose they are.
fn sampling_context(context: &Context) -> Option<&SamplingContext> {
    context.value::<SamplingContext>().filter(|known| Some(known.trace_id) == context.trace_id())
}

/// Whether the trace came with Sentry's headers.
pub(crate) fn is_spoken_in(context: &Context) -> bool {
    sampling_context(context).is_some()
}

/// The members to pass on.
pub(crate) fn members(context: &Context) -> &[String] {
    sampling_context(context).map_or(&[], |known| &known.members)
}

/// The field by which a server's span hands the sampling context to the Sentry sink.
pub(crate) fn field(context: &Context) -> Payload {
    let mut known = Payload::new();
    for (key, value) in members(context).iter().filter_map(|member| baggage::key_and_value(member)) {
        if let Some(key) = key.strip_prefix(PREFIX).filter(|key| FOR_THE_SINK.contains(key)) {
            known.insert(key, &percent_decode_str(value).decode_utf8_lossy());
        }
    }
    if let Some(decision) = sampling_context(context).and_then(|known| known.decision) {
        known.insert("sampled", &decision.to_string());
    }
    let mut field = Payload::new();
    if !known.fields().is_empty() {
        field.insert("sentry.dsc", &known);
    }
    field
}
