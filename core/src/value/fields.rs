//! An ordered map of values. It is a plain list, since most have a handful of entries.

use std::fmt;

use super::Value;
use crate::ground::counters::VALUES_CUT;
use crate::ground::text::Text;

/// Added, with the value `true`, to a map that lost entries to a limit.
const CUT_MARK: &str = "spanbus.cut";

/// An event's payload or user context: values by key, in the order they were first given.
#[derive(Clone, Default, PartialEq)]
pub struct Fields {
    pub(crate) entries: Vec<(Text, Value)>,
}

pub(crate) static NO_FIELDS: Fields = Fields::new();

impl Fields {
    #[inline]
    pub(crate) const fn new() -> Self {
        Self { entries: Vec::new() }
    }

    pub(crate) fn of_one(key: Text, value: Value) -> Self {
        Self { entries: vec![(key, value)] }
    }

    /// The value under exactly `key`.
    #[inline]
    pub fn get(&self, key: &str) -> Option<&Value> {
        self.entries.iter().rfind(|(known, _)| known.is(key)).map(|(_, value)| value)
    }

    /// Every key with its value.
    #[inline]
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&Text, &Value)> + Clone {
        self.entries.iter().map(|(key, value)| (key, value))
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

    /// The keys that hold content although their names do not say so.
    pub(crate) fn content_keys(&self) -> impl Iterator<Item = &Text> {
        self.entries.iter().map(|(key, _)| key).filter(|key| key.is_content_key())
    }

    #[inline]
    fn has(&self, key: &Text) -> bool {
        self.entries.iter().any(|(known, _)| known == key)
    }

    /// Sets `key`, or marks the map as cut if that would make more than `max` fields.
    #[inline]
    pub(crate) fn set(&mut self, key: Text, value: Value, max: usize) {
        if let Some(entry) = self.entries.iter_mut().find(|(known, _)| *known == key) {
            *entry = (key, value);
        } else if self.len() < max {
            self.entries.push((key, value));
        } else {
            self.mark_cut();
        }
    }

    #[cold]
    pub(crate) fn cut_to(&mut self, max: usize) {
        self.entries.truncate(max);
        self.mark_cut();
    }

    #[cold]
    pub(crate) fn mark_cut(&mut self) {
        VALUES_CUT.add();
        self.set(CUT_MARK.into(), Value::Bool(true), usize::MAX);
    }

    /// Empties it, and keeps its capacity.
    #[inline]
    pub(crate) fn clear(&mut self) {
        // Most fields own no memory. Not dropping those saves 40 instructions each.
        if self.entries.iter().all(|(key, value)| !key.is_on_heap() && value.is_inline()) {
            std::mem::forget(self.entries.drain(..));
        }
        if !self.is_empty() {
            self.entries.clear();
        }
    }

    /// Moves all of `newer` in; its values win.
    pub(crate) fn merge(&mut self, newer: &mut Self, max: usize) {
        if self.is_empty() && newer.len() <= max {
            return std::mem::swap(self, newer);
        }
        // Most often no key is in both, and the entries move in one copy.
        if self.len() + newer.len() <= max && !newer.entries.iter().any(|(key, _)| self.has(key)) {
            return self.entries.append(&mut newer.entries);
        }
        for (key, value) in newer.entries.drain(..) {
            self.set(key, value, max);
        }
    }

    #[inline]
    pub(crate) fn heap_size(&self) -> usize {
        let mut size = size_of_val(&self.entries[..]);
        for (key, value) in &self.entries {
            size += key.len() + value.heap_size();
        }
        size
    }
}

impl fmt::Debug for Fields {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.iter()).finish()
    }
}
