//! What a gRPC status means for a request, as the OTLP specification reads it.

use std::error::Error;
use std::time::Duration;

use spanbus_sink::__private::answer::{Fault, is_refused_certificate, with_message};
use spanbus_sink::__private::{Records, Verdict};
use tonic::{Code, Status};

use crate::proto::{all_bytes, get_bytes, get_number};

/// gRPC has no code for a message that is too large. These are the words of servers and proxies.
const TOO_LARGE: [&str; 5] =
    ["too large", "larger than", "exceeds maximum", "message size", "status code 413"];

pub(super) fn verdict(kind: Records, status: Status) -> Verdict {
    if let Some(source) = status.source() {
        let is_refused = is_refused_certificate(source);
        let mut innermost = source;
        while let Some(cause) = innermost.source() {
            innermost = cause;
        }
        let cause = format!("{} over gRPC: {innermost}", kind.name());
        return if is_refused {
            Verdict::Down(Fault::Access, cause)
        } else {
            Verdict::Retry { pause: None, cause }
        };
    }
    let answered = format_args!("the receiver answered {:?} to {}", status.code(), kind.name());
    let cause = with_message(answered, status.message().as_bytes());
    let pause = retry_delay(status.details());
    let message = status.message().to_ascii_lowercase();
    match status.code() {
        _ if pause.is_none() && TOO_LARGE.iter().any(|words| message.contains(words)) => {
            Verdict::TooLarge(cause)
        }
        Code::Cancelled
        | Code::DeadlineExceeded
        | Code::Aborted
        | Code::OutOfRange
        | Code::Unavailable
        | Code::DataLoss => Verdict::Retry { pause, cause },
        Code::ResourceExhausted if pause.is_some() => Verdict::Retry { pause, cause },
        Code::Unauthenticated | Code::PermissionDenied => Verdict::Down(Fault::Key, cause),
        Code::Unimplemented | Code::NotFound => Verdict::Down(Fault::Path, cause),
        Code::InvalidArgument | Code::AlreadyExists => Verdict::Refused(cause),
        _ => Verdict::Down(Fault::Server, cause),
    }
}

/// The delay in the `RetryInfo` of a `google.rpc.Status`:
/// `{ 3: Any { 1: type, 2: RetryInfo { 1: Duration { 1: seconds, 2: nanoseconds } } } }`.
fn retry_delay(details: &[u8]) -> Option<Duration> {
    let any = all_bytes(details, 3).find(|any| get_bytes(any, 1).ends_with(b"google.rpc.RetryInfo"))?;
    let delay = get_bytes(get_bytes(any, 2), 1);
    Some(Duration::from_secs(get_number(delay, 1)).saturating_add(Duration::from_nanos(get_number(delay, 2))))
}
