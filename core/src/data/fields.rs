use std::fmt;

use super::text::Text;
use super::value::Value;
use crate::bus::diagnostics::VALUES_CUT;
use crate::privacy::key::Key;

/// Added, with the value `true`, to a map that lost entries to a limit.
const CUT_MARK: Key = Key::from_static("spanbus.cut");

/// An event's payload or user context: values by key, in the order they were first given.
#[derive(Clone, Default, PartialEq)]
pub struct Fields {
    pub(crate) entries: Vec<(Key, Value)>,
}

pub(crate) static NO_FIELDS: Fields = Fields::new();

impl Fields {
    #[inline]
    pub(crate) const fn new() -> Self {
        Self { entries: Vec::new() }
    }

    /// The value under exactly `key`.
    pub fn get(&self, key: &str) -> Option<&Value> {
        self.entries.iter().rfind(|(known, _)| known.as_str() == key).map(|(_, value)| value)
    }

    /// Every key with its value.
    #[inline]
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&Text, &Value)> + Clone {
        self.entries.iter().map(|(key, value)| (&key.text, value))
    }

    /// How many fields there are.
    #[inline]
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// Whether there are none.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// Sets `key`, or marks the map as cut and returns false if that would exceed `max` fields.
    pub(crate) fn set(&mut self, key: Key, value: Value, max: usize) -> bool {
        if let Some((_, known)) = self.entries.iter_mut().find(|(known, _)| *known == key) {
            *known = value;
        } else if self.len() < max {
            self.entries.push((key, value));
        } else {
            self.mark_cut();
            return false;
        }
        true
    }

    #[cold]
    pub(crate) fn mark_cut(&mut self) {
        VALUES_CUT.add();
        self.set(CUT_MARK, Value::Bool(true), usize::MAX);
    }

    /// Empties the list. Most entries own no memory, and are let go without a call.
    #[inline]
    pub(crate) fn clear(&mut self) {
        let owns = |(key, value): &(Key, Value)| {
            key.text.is_on_heap()
                || match value {
                    Value::Text(text) => text.is_on_heap(),
                    other => matches!(other, Value::List(_) | Value::Map(_)),
                }
        };
        while self.entries.last().is_some_and(|entry| !owns(entry)) {
            std::mem::forget(self.entries.pop());
        }
        self.entries.clear();
    }

    /// Moves all of `newer` in; its values win.
    pub(crate) fn merge(&mut self, newer: &mut Self, max: usize) {
        for (key, value) in newer.entries.drain(..) {
            self.set(key, value, max);
        }
    }

    #[inline]
    pub(crate) fn heap_size(&self) -> usize {
        let size =
            |(key, value): &(Key, Value)| size_of::<(Key, Value)>() + key.as_str().len() + value.heap_size();
        self.entries.iter().map(size).sum()
    }
}

impl fmt::Debug for Fields {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.iter()).finish()
    }
}
