//! A user context as events carry it: one copy, shared by every event made inside it.

use std::fmt;
use std::sync::OnceLock;

use super::flat::{self, FlatFields};
use crate::ground::limits::FIELDS;
use crate::value::fields::Fields;

/// The fields of a user context, and what sinks would otherwise work out for each event.
#[derive(Clone)]
pub struct SharedContext {
    fields: Fields,
    heap_size: usize,
    /// Made by the first worker that asks.
    flat: OnceLock<Box<[u8]>>,
}

impl SharedContext {
    pub(crate) fn new(fields: Fields) -> Self {
        Self { heap_size: fields.heap_size(), fields, flat: OnceLock::new() }
    }

    /// Moves all of `newer` in; its values win.
    pub(crate) fn merge(&mut self, newer: &mut Fields) {
        self.fields.merge(newer, FIELDS.get());
        *self = Self::new(std::mem::take(&mut self.fields));
    }

    /// The fields, as listeners see them.
    #[inline]
    pub fn fields(&self) -> &Fields {
        &self.fields
    }

    /// The fields, as sinks read them.
    #[inline]
    pub fn flat(&self) -> FlatFields<'_> {
        FlatFields::new(self.flat.get_or_init(|| flat::flatten(&self.fields)))
    }

    /// About how many bytes it keeps alive.
    #[inline]
    pub(super) fn size(&self) -> usize {
        size_of::<Self>() + self.heap_size
    }
}

impl PartialEq for SharedContext {
    fn eq(&self, other: &Self) -> bool {
        self.fields == other.fields
    }
}

impl fmt::Debug for SharedContext {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.fields.fmt(f)
    }
}
