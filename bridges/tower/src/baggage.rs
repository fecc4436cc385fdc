//! W3C baggage, for the keys on an allow-list.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use spanbus::{Fields, UserContext, Value};

const MAX_MEMBERS: usize = 64;
const MAX_BYTES: usize = 8192;
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// The members for the allowed keys that `user` has. Only scalars can cross.
pub(crate) fn of_user(user: &Fields, allowed: &[String]) -> Vec<String> {
    let mut members = Vec::new();
    for key in allowed {
        let value = match user.get(key) {
            Some(Value::Text(text)) => text.to_string(),
            Some(scalar @ (Value::Bool(_) | Value::Int(_) | Value::UInt(_) | Value::Float(_))) => {
                scalar.to_string()
            }
            _ => continue,
        };
        members.push(format!(
            "{}={}",
            utf8_percent_encode(key, ESCAPED),
            utf8_percent_encode(&value, ESCAPED)
        ));
    }
    members
}

/// The header for as many of `members` as fit.
pub(crate) fn header(members: &[String]) -> String {
    let mut header = String::new();
    for member in members.iter().take(MAX_MEMBERS) {
        if header.len() + member.len() < MAX_BYTES {
            if !header.is_empty() {
                header.push(',');
            }
            header.push_str(member);
        }
    }
    header
}

/// The members of `headers` that fit the limits.
pub(crate) fn members<'a>(headers: impl Iterator<Item = &'a [u8]>) -> impl Iterator<Item = &'a str> {
    let mut bytes = 0;
    let fits = move |member: &&[u8]| {
        bytes += member.len() + 1;
        bytes <= MAX_BYTES + 1
    };
    let all =
        headers.flat_map(|header| header[..header.len().min(MAX_BYTES + 1)].split(|byte| *byte == b','));
    all.take(MAX_MEMBERS).take_while(fits).filter_map(|member| str::from_utf8(member).ok()).map(str::trim)
}

/// Both are still percent-encoded.
pub(crate) fn key_and_value(member: &str) -> Option<(&str, &str)> {
    let (key, value) = member.split(';').next()?.split_once('=')?;
    Some((key.trim(), value.trim()))
}

/// The allowed keys among the members. Their values are strings.
pub(crate) fn read<'a>(headers: impl Iterator<Item = &'a [u8]>, allowed: &[String]) -> UserContext {
    let mut user = UserContext::new();
    for (key, value) in members(headers).filter_map(key_and_value) {
        let key = percent_decode_str(key).decode_utf8_lossy();
        if allowed.iter().any(|known| *known == key) {
            user.insert(&*key, &percent_decode_str(value).decode_utf8_lossy());
        }
    }
    user
}
