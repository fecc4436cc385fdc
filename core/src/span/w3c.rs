//! W3C trace context, in and out.
//!
//! A caller's span becomes a remote [`Node`], which keeps the flags and `tracestate` to be passed on.

use super::context::Context;
use super::node::{Node, NodeRef};
use crate::event::{RANDOM, SAMPLED};
use crate::ground::id::{ParseError, SpanId, TraceId, parse_hex};
use crate::ground::text::Text;

const MAX_MEMBERS: usize = 32;
const MAX_PART: usize = 256;
/// Twice what 32 members of the longest kind take.
const MAX_TRACESTATE: usize = 32 << 10;
const BLANKS: [char; 2] = [' ', '\t'];

impl Context {
    /// This context, continuing the trace that a caller's headers describe. Join several
    /// `tracestate` headers with commas; an invalid `tracestate` is dropped.
    ///
    /// ```
    /// let header = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";
    /// let context = spanbus::Context::current().with_traceparent(header, None)?;
    /// assert_eq!(context.traceparent().as_deref(), Some(header));
    /// # Ok::<(), spanbus::ParseError>(())
    /// ```
    ///
    /// # Errors
    /// If `traceparent` is invalid. W3C then asks for a new trace.
    pub fn with_traceparent(&self, traceparent: &str, tracestate: Option<&str>) -> Result<Self, ParseError> {
        let (trace_id, span_id, flags) = parse_traceparent(traceparent)?;
        Ok(self.with_remote(Node::remote(trace_id, span_id, flags, tracestate.and_then(clean_tracestate))))
    }

    /// This context, under a span of another process or tracer.
    #[must_use]
    pub fn with_remote_parent(&self, trace_id: TraceId, span_id: SpanId, sampled: bool) -> Self {
        self.with_remote(Node::remote(trace_id, span_id, if sampled { SAMPLED } else { 0 }, None))
    }

    fn with_remote(&self, node: Node) -> Self {
        Self { node: Some(NodeRef::new(node)), scope: self.scope.clone() }
    }

    /// The `traceparent` header for a call made from here, if there is a trace.
    pub fn traceparent(&self) -> Option<String> {
        let node = self.node.as_ref()?;
        Some(format!("00-{}-{}-{:02x}", node.trace_id, node.span_id, node.flags))
    }

    /// The `tracestate` header for a call made from here, if one came in.
    pub fn tracestate(&self) -> Option<&str> {
        self.node.as_ref()?.relations()?.trace_state.as_deref()
    }
}

fn parse_traceparent(header: &str) -> Result<(TraceId, SpanId, u8), ParseError> {
    let header = header.trim_matches(BLANKS);
    let mut parts = header.splitn(5, '-');
    let mut next = || parts.next().unwrap_or_default();
    let version = parse_hex(next(), 2).filter(|version| *version != 0xff);
    let version = version.ok_or(ParseError("a traceparent's version is 2 lowercase hex digits, not ff"))?;
    let trace_id = next().parse()?;
    let span_id = next().parse()?;
    let flags = parse_hex(next(), 2).ok_or(ParseError("a traceparent's flags are 2 lowercase hex digits"))?;
    match parts.next() {
        Some(_) if version == 0 => Err(ParseError("a traceparent of version 00 ends after its flags")),
        Some(rest) if rest.contains(',') => Err(ParseError("there is more than one traceparent")),
        _ => Ok((trace_id, span_id, flags as u8 & (SAMPLED | RANDOM))),
    }
}

/// The header without blanks, empty members and repeated keys, unless it is invalid or empty.
fn clean_tracestate(header: &str) -> Option<Text> {
    if header.len() > MAX_TRACESTATE {
        return None;
    }
    let members =
        header.split(',').map(|member| member.trim_matches(BLANKS)).filter(|member| !member.is_empty());
    let mut keys = Vec::new();
    let mut kept = Vec::new();
    for (index, member) in members.enumerate() {
        let (key, value) = member.split_once('=')?;
        if index >= MAX_MEMBERS || !is_key(key) || !is_value(value) {
            return None;
        }
        if !keys.contains(&key) {
            keys.push(key);
            kept.push(member);
        }
    }
    (!kept.is_empty()).then(|| kept.join(",").into())
}

fn is_key(key: &str) -> bool {
    let plain = |letter: char| letter.is_ascii_lowercase() || letter.is_ascii_digit();
    key.len() <= MAX_PART
        && key.starts_with(plain)
        && key.chars().all(|letter| plain(letter) || "_-*/@".contains(letter))
}

fn is_value(value: &str) -> bool {
    (1..=MAX_PART).contains(&value.len())
        && value.bytes().all(|byte| matches!(byte, b' '..=b'~') && byte != b'=')
}
