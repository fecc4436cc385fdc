//! Picking single values out of JSON text that is otherwise left unread.

use std::borrow::Cow;
use std::fmt;

use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;
use spanbus::{Text, Value};

/// A model call's payload has no more than this, as a rule.
const USUAL_ENTRIES: usize = 16;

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

/// The entries of a JSON object, with their values unread.
#[derive(Default)]
pub(super) struct Entries<'a>(Vec<(Str<'a>, &'a RawValue)>);

impl<'a> Entries<'a> {
    /// Empty for what is no object.
    pub(super) fn of(object: Option<&'a RawValue>) -> Self {
        object.and_then(|object| serde_json::from_str(object.get()).ok()).unwrap_or_default()
    }

    /// Of a key that is there twice, the last value counts.
    pub(super) fn get(&self, key: &str) -> Option<&'a RawValue> {
        let (_, value) = self.0.iter().rfind(|(Str(name), _)| name == key)?;
        Some(value)
    }
}

impl<'de: 'a, 'a> Deserialize<'de> for Entries<'a> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(EntriesVisitor)
    }
}

struct EntriesVisitor;

impl<'de> Visitor<'de> for EntriesVisitor {
    type Value = Entries<'de>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let mut entries = Vec::with_capacity(USUAL_ENTRIES);
        while let Some(entry) = map.next_entry()? {
            entries.push(entry);
        }
        Ok(Entries(entries))
    }
}
