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

/// Fields as a map of at most about `bytes`, in which the longest strings are cut first. Sentry
/// limits nesting too, so anything but a scalar or a list of scalars is a string of JSON.
pub(crate) fn data<'a>(
    fields: impl Iterator<Item = (&'a spanbus::Text, &'a spanbus::Value)>,
    bytes: usize,
) -> Map<String, Value> {
    let is_flat = |value: &Value| {
        !value.is_object()
            && value.as_array().is_none_or(|items| {
                items.len() <= 20
                    && items.iter().all(|item| json_size(item) < 64 && !item.is_object() && !item.is_array())
            })
    };
    let mut map = Map::new();
    for (key, value) in fields {
        match value {
            spanbus::Value::Withheld(withheld) => map.extend([
                (format!("{key}.type"), withheld.type_name().into()),
                (format!("{key}.length"), withheld.length().into()),
            ]),
            _ => drop(map.insert(
                key.to_string(),
                serde_json::to_value(value).ok().filter(is_flat).unwrap_or_else(|| value.to_string().into()),
            )),
        }
    }
    let mut most = bytes;
    while json_size(&map) > bytes {
        if most < 32 {
            map.pop_last();
            continue;
        }
        map.values_mut().for_each(|value| {
            if let Value::String(long) = value {
                *long = text(long, most)
            }
        });
        most = most * 2 / 3;
    }
    map
}
