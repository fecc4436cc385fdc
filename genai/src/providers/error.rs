//! The error that a body reports. Providers share a few shapes, whatever their API.

use serde_json::Value as Json;
use spanbus::{ErrorInfo, Text};

use super::json::Lenient;

const REPLY_KEYS: [&str; 5] = ["choices", "output", "content", "candidates", "data"];
/// Where an event has the reply that it is about.
const WRAPPERS: [&str; 3] = ["response", "interaction", "delta"];
/// The name of an error that has no code.
pub(crate) const UNNAMED: &str = "error";

pub(crate) fn read(body: &Json) -> Option<ErrorInfo> {
    // Gemini wraps a stream's error in a list.
    let body = body.get(0).unwrap_or(body);
    let places =
        || std::iter::once(body).chain(WRAPPERS.map(|key| &body[key])).chain(body["choices"].items());
    // Beside a reply, these words may mean anything.
    let loose = ["detail", "errors"].into_iter().map(|key| &body[key]);
    let loose = loose.filter(|value| !value.is_null() && REPLY_KEYS.iter().all(|key| body[key].is_null()));
    let inside = places().map(|place| &place["error"]).chain(loose);
    let error = inside.filter_map(|place| place.items().first()).find(|error| says_something(error));
    let is_whole_body = body["type"] == "error" || body["object"] == "error";
    match error.or(is_whole_body.then_some(body)) {
        Some(Json::String(message)) => Some(ErrorInfo::new(name_of(body), message)),
        Some(error) => Some(described(error)),
        None => places().find_map(unexplained_failure),
    }
}

/// The same for the body that came with a failing status, which need not say that it is an error.
#[cfg(feature = "exchange")]
pub(crate) fn read_refusal(body: &Json) -> Option<ErrorInfo> {
    read(body).or_else(|| body.any(&["message", "Message"]).is_string().then(|| described(body)))
}

fn described(error: &Json) -> ErrorInfo {
    let message = error.any(&["message", "Message", "msg"]);
    ErrorInfo::new(name_of(error), message.as_str().unwrap_or(message["detail"][0]["msg"].str()))
}

fn name_of(error: &Json) -> Text {
    let in_words = ["code", "status", "type"].iter().find_map(|key| error[key].text());
    let as_number = || Some(Text::from(error.any(&["code", "status"]).as_i64()?.to_string()));
    in_words.or_else(as_number).unwrap_or(UNNAMED.into())
}

fn unexplained_failure(place: &Json) -> Option<ErrorInfo> {
    let reason = place.any(&["finish_reason", "status"]).str();
    let has_failed =
        ["error", "failed", "timeout"].iter().any(|failing| failing.eq_ignore_ascii_case(reason));
    has_failed.then(|| ErrorInfo::new(UNNAMED, format_args!("the provider ended the reply with `{reason}`")))
}

fn says_something(error: &Json) -> bool {
    error.as_object().is_some_and(|fields| !fields.is_empty()) || !error.str().is_empty()
}
