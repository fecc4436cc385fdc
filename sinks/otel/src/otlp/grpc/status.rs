//! What a gRPC status means for a request, as the OTLP specification reads it.

use std::error::Error;
use std::time::Duration;

use spanbus::DiagnosticKind;
use spanbus_sink::internal::delivery::{Fault, Records, Verdict};
use spanbus_sink::internal::http::answer::{unanswered, with_message};
use spanbus_sink::internal::stage::Cause;
use tonic::{Code, Status};

use crate::proto::{all_bytes, get_bytes, get_number};

/// gRPC has no code for a message that is too large. These are the words of servers and proxies.
const TOO_LARGE: [&str; 5] =
    ["too large", "larger than", "exceeds maximum", "message size", "status code 413"];

pub(super) fn verdict(kind: Records, status: Status) -> Verdict {
    if let Some(source) = status.source() {
        return unanswered(&format!("{} over gRPC", kind.name()), source);
    }
    let answered = format_args!("the receiver answered {:?} to {}", status.code(), kind.name());
    let text = with_message(answered, status.message().as_bytes());
    let cause = |kind| Cause::new(kind, text);
    let pause = retry_delay(status.details());
    let message = status.message().to_ascii_lowercase();
    match status.code() {
        _ if pause.is_none() && TOO_LARGE.iter().any(|words| message.contains(words)) => {
            Verdict::TooLarge(cause(DiagnosticKind::TooLarge))
        }
        Code::Cancelled | Code::DeadlineExceeded => {
            Verdict::Retry { pause, cause: Some(cause(DiagnosticKind::Timeout)) }
        }
        Code::Aborted | Code::OutOfRange | Code::Unavailable | Code::DataLoss => {
            Verdict::Retry { pause, cause: Some(cause(DiagnosticKind::ServerError)) }
        }
        Code::ResourceExhausted if pause.is_some() => {
            Verdict::Retry { pause, cause: Some(cause(DiagnosticKind::RateLimit)) }
        }
        Code::ResourceExhausted => Verdict::Down(Fault::Server, cause(DiagnosticKind::RateLimit)),
        Code::Unauthenticated | Code::PermissionDenied => {
            Verdict::Down(Fault::Key, cause(DiagnosticKind::Unauthorized))
        }
        Code::Unimplemented | Code::NotFound => Verdict::Down(Fault::Path, cause(DiagnosticKind::NotFound)),
        Code::InvalidArgument | Code::AlreadyExists => Verdict::Refused(cause(DiagnosticKind::BadRequest)),
        _ => Verdict::Down(Fault::Server, cause(DiagnosticKind::ServerError)),
    }
}

/// The delay in the `RetryInfo` of a `google.rpc.Status`:
/// `{ 3: Any { 1: type, 2: RetryInfo { 1: Duration { 1: seconds, 2: nanoseconds } } } }`.
fn retry_delay(details: &[u8]) -> Option<Duration> {
    let any = all_bytes(details, 3).find(|any| get_bytes(any, 1).ends_with(b"google.rpc.RetryInfo"))?;
    let delay = get_bytes(get_bytes(any, 2), 1);
    Some(Duration::from_secs(get_number(delay, 1)).saturating_add(Duration::from_nanos(get_number(delay, 2))))
}
