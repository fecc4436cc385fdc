//! Reading the bodies of a receiver's answers, in protobuf or JSON.

use serde_json::Value as Json;
use spanbus::DiagnosticKind;
use spanbus_sink::internal::delivery::Verdict;
use spanbus_sink::internal::http::answer::with_message;
use spanbus_sink::internal::stage::Cause;

use crate::proto::{get_bytes, get_number};

/// The three signals' responses have one shape: `{ 1: { 1: rejected, 2: message } }`.
const PARTIAL_SUCCESS: u32 = 1;
const REJECTED: u32 = 1;
const ERROR_MESSAGE: u32 = 2;
/// The field of `google.rpc.Status`, which is the body of a refusal.
const STATUS_MESSAGE: u32 = 2;

/// The verdict on an answer that says success, which may yet have rejected some records.
pub(super) fn of_success(body: &[u8]) -> Verdict {
    let (rejected, message) = match serde_json::from_slice::<Json>(body) {
        Ok(json) => partial_success_in_json(&json).unwrap_or_default(),
        Err(_) => {
            let partial = get_bytes(body, PARTIAL_SUCCESS);
            (get_number(partial, REJECTED) as i64, get_bytes(partial, ERROR_MESSAGE).to_vec())
        }
    };
    if rejected <= 0 {
        return Verdict::Accepted;
    }
    let cause = with_message("the receiver rejected part of a batch", &message);
    Verdict::PartlyAccepted {
        rejected: rejected as u64,
        cause: Cause::new(DiagnosticKind::PartlyRejected, cause),
    }
}

/// The name of the count differs by signal, and servers spell the keys in either of two ways.
fn partial_success_in_json(json: &Json) -> Option<(i64, Vec<u8>)> {
    let partial = json.get("partialSuccess").or(json.get("partial_success"))?.as_object()?;
    let (_, count) = partial.iter().find(|(key, _)| key.starts_with("rejected"))?;
    let message = partial.get("errorMessage").or(partial.get("error_message")).and_then(Json::as_str);
    Some((count.as_i64().or_else(|| count.as_str()?.parse().ok())?, message.unwrap_or_default().into()))
}

/// The receiver's own words in a refusal: the message of a `Status`, or else the whole body.
pub(super) fn message_in(body: &[u8]) -> Vec<u8> {
    if let Ok(json) = serde_json::from_slice::<Json>(body) {
        return json["message"].as_str().map_or(body, str::as_bytes).to_vec();
    }
    // A `Status` begins with the key of its code or of its message, and text does not.
    match get_bytes(body, STATUS_MESSAGE) {
        message @ [_, ..] if matches!(body, [0x08 | 0x12, ..]) => message.to_vec(),
        _ => body.to_vec(),
    }
}
