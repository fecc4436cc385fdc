//! Writing a flat event as a line of JSON, byte for byte as `serde_json` writes an `Event`.

use std::sync::Arc;

use spanbus::Service;
use spanbus::internal::flat::{FlatError, FlatEvent, SharedContext};
use spanbus_sink::internal::json::{
    write_fields, write_float, write_integer, write_list, write_quoted, write_text,
};
use spanbus_sink::internal::stage::PerSource;

/// Below this many microseconds, milliseconds with three decimals are the shortest form of their float.
const EXACT_MICROS: u64 = 4_000_000_000_000_000;
/// Sampled and random, which the format leaves out.
const USUAL_TRACE_FLAGS: u8 = 3;

#[derive(Default)]
pub(crate) struct Encoder {
    /// The service's field, with the comma before it, or nothing.
    service_json: Vec<u8>,
    /// The user context of an earlier event, which the next ones most often share.
    context: Option<Arc<SharedContext>>,
    context_json: Vec<u8>,
    sources: PerSource<Vec<u8>>,
}

impl Encoder {
    pub(crate) fn new(service: Option<&Service>) -> Self {
        let mut encoder = Self::default();
        if let Some(service) = service {
            encoder.service_json.extend_from_slice(br#","service":"#);
            serde_json::to_writer(&mut encoder.service_json, service).expect("a service is JSON");
        }
        encoder
    }

    pub(crate) fn write_line(&mut self, out: &mut Vec<u8>, event: FlatEvent<'_>) {
        out.extend_from_slice(br#"{"type":""#);
        out.extend_from_slice(event.event_type().as_str().as_bytes());
        out.extend_from_slice(br#"","name":"#);
        write_text(out, event.name());
        out.extend_from_slice(br#","traceId":"#);
        write_trace_id(out, event.trace_id());
        if let Some(span_id) = event.span_id() {
            out.extend_from_slice(br#","spanId":"#);
            write_span_id(out, span_id);
        }
        if let Some(parent) = event.parent_span_id() {
            out.extend_from_slice(br#","parentSpanId":"#);
            write_span_id(out, parent);
        }
        if event.has_remote_parent() {
            out.extend_from_slice(br#","remoteParent":true"#);
        }
        out.extend_from_slice(br#","timestamp":"#);
        write_millis(out, event.timestamp());
        if let Some(outcome) = event.outcome() {
            out.extend_from_slice(br#","durationMs":"#);
            write_millis(out, event.duration());
            out.extend_from_slice(br#","outcome":"#);
            write_quoted(out, outcome.as_str().as_bytes());
        }
        if let Some(kind) = event.kind() {
            out.extend_from_slice(br#","kind":"#);
            write_quoted(out, kind.as_str().as_bytes());
        }
        if let Some(context) = event.shared_context().filter(|context| !context.fields().is_empty()) {
            out.extend_from_slice(br#","context":"#);
            out.extend_from_slice(self.json_of(context));
        }
        let payload = event.payload();
        if !payload.is_empty() {
            out.extend_from_slice(br#","payload":"#);
            write_fields(out, payload);
        }
        write_content_keys_and_error(out, event);
        if let Some(source) = event.source() {
            out.extend_from_slice(br#","source":"#);
            out.extend_from_slice(
                self.sources.get(source, || serde_json::to_vec(source).expect("a source is JSON")),
            );
        }
        write_relations_and_flags(out, event);
        out.extend_from_slice(&self.service_json);
        out.extend_from_slice(b"}\n");
    }

    fn json_of(&mut self, context: &Arc<SharedContext>) -> &[u8] {
        if !self.context.as_ref().is_some_and(|known| Arc::ptr_eq(known, context)) {
            self.context = Some(context.clone());
            self.context_json.clear();
            write_fields(&mut self.context_json, context.flat());
        }
        &self.context_json
    }
}

fn write_content_keys_and_error(out: &mut Vec<u8>, event: FlatEvent<'_>) {
    let mut content_keys = event.context().content_keys().chain(event.payload().content_keys()).peekable();
    if content_keys.peek().is_some() {
        out.extend_from_slice(br#","contentKeys":"#);
        write_list(out, content_keys, write_text);
    }
    if let Some(error) = event.error() {
        out.extend_from_slice(br#","error":"#);
        write_error(out, error);
    }
}

fn write_relations_and_flags(out: &mut Vec<u8>, event: FlatEvent<'_>) {
    if event.links().next().is_some() {
        out.extend_from_slice(br#","links":"#);
        write_list(out, event.links(), |out, link| {
            out.extend_from_slice(br#"{"traceId":"#);
            write_trace_id(out, link.trace_id);
            out.extend_from_slice(br#","spanId":"#);
            write_span_id(out, link.span_id);
            out.push(b'}');
        });
    }
    if let Some(trace_state) = event.trace_state() {
        out.extend_from_slice(br#","traceState":"#);
        write_text(out, trace_state);
    }
    if event.trace_flags() != USUAL_TRACE_FLAGS {
        out.extend_from_slice(br#","traceFlags":"#);
        write_integer(out, event.trace_flags());
    }
    if event.dropped_events() > 0 {
        out.extend_from_slice(br#","droppedEvents":"#);
        write_integer(out, event.dropped_events());
    }
}

fn write_error(out: &mut Vec<u8>, error: FlatError<'_>) {
    out.extend_from_slice(br#"{"name":"#);
    write_text(out, error.name);
    out.extend_from_slice(br#","message":"#);
    write_text(out, error.message);
    if error.causes().next().is_some() {
        out.extend_from_slice(br#","causes":"#);
        write_list(out, error.causes(), |out, cause| write_text(out, cause.as_bytes()));
    }
    if !error.location.is_empty() {
        out.extend_from_slice(br#","location":"#);
        write_text(out, error.location);
    }
    if !error.stack.is_empty() {
        out.extend_from_slice(br#","stack":"#);
        write_text(out, error.stack);
    }
    out.push(b'}');
}

fn write_millis(out: &mut Vec<u8>, micros: u64) {
    if micros >= EXACT_MICROS {
        return write_float(out, micros as f64 / 1000.0);
    }
    write_integer(out, micros / 1000);
    let digit = |place: u64| b'0' + (micros / place % 10) as u8;
    out.extend_from_slice(&[b'.', digit(100), digit(10), digit(1)]);
    let trailing_zeros = usize::from(micros.is_multiple_of(10)) + usize::from(micros.is_multiple_of(100));
    out.truncate(out.len() - trailing_zeros);
}

fn write_trace_id(out: &mut Vec<u8>, id: spanbus::TraceId) {
    write_quoted(out, [hex((id.get() >> 64) as u64), hex(id.get() as u64)].as_flattened());
}

fn write_span_id(out: &mut Vec<u8>, id: spanbus::SpanId) {
    write_quoted(out, &hex(id.get()));
}

#[inline(always)]
fn hex(number: u64) -> [u8; 16] {
    const PAIRS: [[u8; 2]; 256] = {
        let digits = b"0123456789abcdef";
        let mut pairs = [[0; 2]; 256];
        let mut byte = 0;
        while byte < 256 {
            pairs[byte] = [digits[byte / 16], digits[byte % 16]];
            byte += 1;
        }
        pairs
    };
    let mut text = [0; 16];
    for (pair, byte) in text.as_chunks_mut().0.iter_mut().zip(number.to_be_bytes()) {
        *pair = PAIRS[usize::from(byte)];
    }
    text
}
