//! Picking single values out of JSON text that is otherwise left unread.

use std::borrow::Cow;
use std::fmt;

use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;
use spanbus::{Text, Value};

/// A string that is copied only if it has an escape.
#[derive(Deserialize)]
pub(super) struct Str<'a>(#[serde(borrow)] Cow<'a, str>);

pub(super) fn text(raw: &RawValue) -> Option<Text> {
    let Str(text) = serde_json::from_str(raw.get()).ok()?;
    Some(Text::new(&text))
}

/// Takes `12.0` too, as a typed operation's own reader does.
pub(super) fn whole_number(raw: &RawValue) -> Option<u64> {
    if let Ok(number) = raw.get().parse() {
        return Some(number);
    }
    let number: f64 = raw.get().parse().ok()?;
    (number >= 0.0 && number.fract() == 0.0).then_some(number as u64)
}

/// Any value as a group's name: a string as it is, and the rest as compact JSON.
pub(super) fn label(raw: &RawValue) -> Option<Text> {
    match serde_json::from_str(raw.get()).ok()? {
        Value::Text(text) => Some(text),
        Value::Null => None,
        other => Some(Text::new(&other.to_string())),
    }
}

pub(super) fn find<'a>(object: Option<&'a RawValue>, key: &str) -> Option<&'a RawValue> {
    let mut found = None;
    for_each_entry(object, |name, raw| {
        if name == key {
            found = Some(raw);
        }
    });
    found
}

/// Shows each entry of a JSON object to `visit`, with its value unread.
pub(super) fn for_each_entry<'a>(object: Option<&'a RawValue>, visit: impl FnMut(&str, &'a RawValue)) {
    struct Entries<F>(F);

    impl<'a, F: FnMut(&str, &'a RawValue)> Visitor<'a> for Entries<F> {
        type Value = ();

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("an object")
        }

        fn visit_map<A: MapAccess<'a>>(mut self, mut map: A) -> Result<(), A::Error> {
            while let Some((Str(key), raw)) = map.next_entry()? {
                (self.0)(&key, raw);
            }
            Ok(())
        }
    }

    if let Some(object) = object {
        // The text was checked with its line, so this fails only for what is no object and has no entries.
        let _ = serde_json::Deserializer::from_str(object.get()).deserialize_map(Entries(visit));
    }
}
