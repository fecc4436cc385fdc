//! The few headers that a proxy may not pass as they are, and those that hold keys.

use hyper::HeaderMap;
use hyper::header::{ACCEPT_ENCODING, CONNECTION, CONTENT_ENCODING, CONTENT_TYPE, HeaderValue};
use hyper::http::request::Parts;
use spanbus::internal::privacy::is_credential_key;

use crate::http::parameters;

const OF_THE_HOP: [&str; 5] =
    ["connection", "keep-alive", "proxy-connection", "transfer-encoding", "upgrade"];
/// A shorter key is a placeholder, such as `ollama`, and a word that an error should keep.
const LEAST_KEY_BYTES: usize = 8;

/// The items of a header that is a list.
fn items(headers: &HeaderMap, name: impl hyper::header::AsHeaderName) -> Vec<String> {
    let lists = headers.get_all(name).iter().filter_map(|list| list.to_str().ok());
    lists.flat_map(|list| list.split(',')).map(|item| item.trim().to_owned()).collect()
}

/// An upgrade needs them on both hops.
pub(super) fn drop_those_of_the_hop(headers: &mut HeaderMap, is_upgrade: bool) {
    if !is_upgrade {
        for name in items(headers, CONNECTION).iter().map(String::as_str).chain(OF_THE_HOP) {
            headers.remove(name);
        }
    }
}

/// Of the encodings that the child accepts, keeps those that the exchange reader unpacks.
pub(super) fn accept_readable_encodings(headers: &mut HeaderMap, may_be_packed: bool) {
    let readable: &[&str] = if may_be_packed { &["identity", "gzip", "deflate"] } else { &["identity"] };
    let mut accepted = items(headers, ACCEPT_ENCODING);
    let count = accepted.len();
    accepted.retain(|item| {
        let name = item.split(';').next().unwrap_or_default().trim();
        readable.iter().any(|readable| readable.eq_ignore_ascii_case(name))
    });
    if accepted.len() < count {
        let list = accepted.join(", ").try_into().ok().filter(|_| !accepted.is_empty());
        headers.insert(ACCEPT_ENCODING, list.unwrap_or(HeaderValue::from_static("identity")));
    }
}

pub(super) fn is_plain_event_stream(headers: &HeaderMap) -> bool {
    headers.get(CONTENT_TYPE).is_some_and(|value| value.as_bytes().starts_with(b"text/event-stream"))
        && !headers.contains_key(CONTENT_ENCODING)
}

/// The keys in a request's headers and query.
pub(super) fn credentials(request: &Parts) -> Vec<String> {
    let is_secret = |name: &str| is_credential_key(name) || name.ends_with("key");
    let mut keys: Vec<String> =
        parameters(&request.uri).filter(|(name, _)| is_secret(name)).map(|(_, key)| key).collect();
    for (name, value) in &request.headers {
        if is_secret(name.as_str())
            && let Ok(value) = value.to_str()
        {
            keys.extend(value.split([' ', ';']).map(String::from));
        }
    }
    keys.retain(|key| key.len() >= LEAST_KEY_BYTES);
    keys
}
