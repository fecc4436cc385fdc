//! gRPC's own status, which comes under HTTP's 200: in the trailers, or with no body, in the headers.

use http::HeaderMap;
use percent_encoding::percent_decode;
use spanbus::{Context, ErrorInfo, SpanKind, payload};

/// Each code's name, by its number, and whether OpenTelemetry's conventions hold it against a server.
const CODES: [(&str, bool); 17] = [
    ("OK", false),
    ("CANCELLED", false),
    ("UNKNOWN", true),
    ("INVALID_ARGUMENT", false),
    ("DEADLINE_EXCEEDED", true),
    ("NOT_FOUND", false),
    ("ALREADY_EXISTS", false),
    ("PERMISSION_DENIED", false),
    ("RESOURCE_EXHAUSTED", false),
    ("FAILED_PRECONDITION", false),
    ("ABORTED", false),
    ("OUT_OF_RANGE", false),
    ("UNIMPLEMENTED", true),
    ("INTERNAL", true),
    ("UNAVAILABLE", true),
    ("DATA_LOSS", true),
    ("UNAUTHENTICATED", false),
];
const OK: usize = 0;
const UNKNOWN: usize = 2;

/// Records the status that `headers` have, if any, and says whether they had one. A client fails on any but `OK`.
pub(crate) fn record_status(span: &Context, kind: SpanKind, headers: &HeaderMap) -> bool {
    let Some(status) = headers.get("grpc-status") else { return false };
    let code = status.to_str().ok().and_then(|text| text.trim().parse().ok());
    let code = code.filter(|code| *code < CODES.len()).unwrap_or(UNKNOWN);
    let (name, is_servers_fault) = CODES[code];
    span.record(payload! { "rpc.system.name" => "grpc", "rpc.response.status_code" => name });
    if is_servers_fault || (kind == SpanKind::Client && code != OK) {
        let message = headers.get("grpc-message").map_or(&[][..], |message| message.as_bytes());
        span.record_error(ErrorInfo::new(name, percent_decode(message).decode_utf8_lossy()));
    }
    true
}
