//! The error that a body reports. Providers share a few shapes, whatever their API.

use serde_json::Value as Json;
use spanbus::{ErrorInfo, Text};

use super::json::Lenient;

const REPLY_KEYS: [&str; 5] = ["choices", "output", "content", "candidates", "data"];

pub(super) fn read(body: &Json) -> Option<ErrorInfo> {
    // Gemini wraps a stream's error in a list.
    let body = body.get(0).unwrap_or(body);
    let is_whole_body = body["type"] == "error" || body["object"] == "error";
    let mut inside = vec![&body["error"], &body["response"]["error"]];
    // Beside a reply, these words may mean anything.
    if REPLY_KEYS.iter().all(|key| body[key].is_null()) {
        inside.extend([&body["detail"], &body["errors"]]);
    }
    let error =
        inside.into_iter().filter_map(|place| place.items().first()).find(|error| says_something(error));
    let error = error.or(is_whole_body.then_some(body))?;
    let name = ["code", "status", "type"].iter().find_map(|key| error[key].text());
    let message = error.as_str().unwrap_or(error.any(&["message", "msg"]).str());
    Some(ErrorInfo::new(name.unwrap_or(Text::from("error")), message))
}

fn says_something(error: &Json) -> bool {
    error.is_object() || error.text().is_some()
}
