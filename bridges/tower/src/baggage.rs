//! W3C baggage, for the keys on an allow-list.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use spanbus::{Fields, UserContext, Value};

const MAX_MEMBERS: usize = 64;
const MAX_BYTES: usize = 8192;
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// The header for the allowed keys that `user` has, as many as fit. Only scalars can cross.
pub(crate) fn write(user: &Fields, allowed: &[String]) -> String {
    let member = |key: &String| {
        let value = match user.get(key)? {
            Value::Text(text) => text.to_string(),
            scalar @ (Value::Bool(_) | Value::Int(_) | Value::UInt(_) | Value::Float(_)) => {
                scalar.to_string()
            }
            _ => return None,
        };
        Some(format!("{}={}", utf8_percent_encode(key, ESCAPED), utf8_percent_encode(&value, ESCAPED)))
    };
    let mut header = String::new();
    for member in allowed.iter().filter_map(member).take(MAX_MEMBERS) {
        if header.len() + member.len() < MAX_BYTES {
            header.extend([if header.is_empty() { "" } else { "," }, &member]);
        }
    }
    header
}

/// The allowed keys among the members that fit the limits. Their values are strings.
pub(crate) fn read<'a>(headers: impl Iterator<Item = &'a [u8]>, allowed: &[String]) -> UserContext {
    let (mut user, mut room) = (UserContext::new(), MAX_BYTES + 1);
    let members =
        headers.flat_map(|header| header[..header.len().min(MAX_BYTES + 1)].split(|byte| *byte == b','));
    for member in members
        .take(MAX_MEMBERS)
        .map_while(|member| room.checked_sub(member.len() + 1).map(|left| (room = left, member).1))
    {
        let Some((key, value)) =
            str::from_utf8(member).ok().and_then(|member| member.split(';').next()?.split_once('='))
        else {
            continue;
        };
        let [key, value] = [key, value].map(|text| percent_decode_str(text.trim()).decode_utf8_lossy());
        if allowed.iter().any(|known| *known == key) {
            user.insert(&*key, &value);
        }
    }
    user
}
