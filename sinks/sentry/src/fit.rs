//! Making values fit Sentry's limits, which it would otherwise enforce by cutting or refusing.

use sentry::protocol::{Map, Value};

/// At most `most` characters, with a mark if there were more.
pub(crate) fn text(text: &str, most: usize) -> String {
    match text.char_indices().nth(most) {
        Some(_) => text.chars().take(most.saturating_sub(1)).chain(['…']).collect(),
        None => text.to_owned(),
    }
}

/// The same on one line.
pub(crate) fn line(line: &str, most: usize) -> String {
    text(line, most).replace(char::is_control, " ")
}

pub(crate) fn json_size(value: &impl serde::Serialize) -> usize {
    struct Count(usize);

    impl std::io::Write for Count {
        fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
            self.0 += bytes.len();
            Ok(bytes.len())
        }

        fn flush(&mut self) -> std::io::Result<()> {
            Ok(())
        }
    }

    let mut count = Count(0);
    serde_json::to_writer(&mut count, value).map_or(0, |()| count.0)
}

/// Fields as a map of at most about `bytes`, in which the longest values are cut first. Sentry limits
/// nesting too, so anything but a scalar or a short list of scalars is a string of JSON.
pub(crate) fn data<'a>(
    fields: impl Iterator<Item = (&'a spanbus::Text, &'a spanbus::Value)> + Clone,
    bytes: usize,
) -> Map<String, Value> {
    let mut most = usize::MAX;
    loop {
        let mut map = Map::new();
        for (key, value) in fields.clone() {
            if let spanbus::Value::Withheld(withheld) = value {
                map.insert(format!("{key}.type"), withheld.type_name().into());
                map.insert(format!("{key}.length"), withheld.length().into());
            } else {
                map.insert(
                    key.to_string(),
                    flat(serde_json::to_value(value).unwrap_or_default(), value, most),
                );
            }
        }
        while most < SHORTEST_CUT && json_size(&map) > bytes {
            map.pop_last();
        }
        if json_size(&map) <= bytes {
            return map;
        }
        most = (most / 3 * 2).min(bytes);
    }
}

/// Where values of this many characters still do not fit, whole fields go.
const SHORTEST_CUT: usize = 32;

/// `value` in about `most` characters. Its `json` has lost the order of its keys, so that is used only if it must be.
fn flat(mut json: Value, value: &spanbus::Value, most: usize) -> Value {
    let is_small_scalar = |item: &Value| !item.is_object() && !item.is_array() && json_size(item) < 64;
    match &json {
        // Other tracers give messages as JSON text.
        Value::String(string) if string.len() > most && string.starts_with(['[', '{']) => {
            match serde_json::from_str(string) {
                Ok(parsed) => json = parsed,
                Err(_) => return text(string, most).into(),
            }
        }
        Value::String(string) => return text(string, most).into(),
        Value::Array(items) if items.len() > 20 || !items.iter().all(is_small_scalar) => {}
        Value::Object(_) => {}
        _ => return json,
    }
    let whole = value.to_string();
    if whole.len() <= most {
        return whole.into();
    }
    shrink(&mut json, most);
    json.to_string().into()
}

/// Makes `json` about `bytes` long, and leaves it JSON of the same shape, since Sentry parses messages.
/// Its strings are cut first. Then its first items go, as a conversation's last turns say the most.
fn shrink(json: &mut Value, bytes: usize) {
    let mut most = bytes;
    while json_size(json) > bytes && most >= 2 * SHORTEST_CUT {
        cut_strings(json, most);
        most = most / 3 * 2;
    }
    let mut excess = json_size(json).saturating_sub(bytes);
    let mut goes = |size: usize| {
        let goes = excess > 0;
        excess = excess.saturating_sub(size + 1);
        goes
    };
    match json {
        Value::Array(items) => items.retain(|item| !goes(json_size(item))),
        Value::Object(entries) => entries.retain(|key, value| !goes(key.len() + json_size(value))),
        _ => {}
    }
}

fn cut_strings(json: &mut Value, most: usize) {
    match json {
        Value::String(string) if string.len() > most => *string = text(string, most),
        Value::Array(items) => items.iter_mut().for_each(|item| cut_strings(item, most)),
        Value::Object(entries) => entries.values_mut().for_each(|item| cut_strings(item, most)),
        _ => {}
    }
}
