use std::collections::{BTreeMap, HashMap};

use serde::{Serialize, Serializer};

use super::fields::Fields;
use super::to_value::{Serde, ToValue};
use crate::lifecycle::pool;
use crate::privacy::key::Key;
use crate::privacy::limits::FIELDS;
use crate::privacy::{marker, pass};

/// The fields of an operation or point event. Make one with [`payload!`](crate::payload), or from
/// a `serde_json::Value`, a map or a [`Serde`] struct.
///
/// Values go through the privacy pass as they are put in, so a secret is never copied.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Payload(pub(crate) Fields);

/// Fields that go on every event made inside [`run_with_context`](crate::run_with_context). Make
/// one with [`context!`](crate::context), or from a `serde_json::Value`, a map or a [`Serde`] struct.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct UserContext(pub(crate) Payload);

impl Payload {
    /// No fields.
    #[inline]
    pub const fn new() -> Self {
        Self(Fields::new())
    }

    /// Sets one field. `None` sets nothing.
    pub fn insert(&mut self, key: impl Into<Key>, value: &(impl ToValue + ?Sized)) {
        let key = key.into();
        if let Some(value) = pass::field(&key, value) {
            if self.0.entries.capacity() == 0 {
                *self = Self::pooled();
            }
            self.0.set(key, value, FIELDS.get());
        }
    }

    /// Adds all of `newer`, whose values win.
    pub fn merge(&mut self, mut newer: Self) {
        if self.0.is_empty() {
            std::mem::swap(self, &mut newer);
        }
        self.0.merge(&mut newer.0, FIELDS.get());
        pool::recycle_fields(newer.0);
    }

    /// The fields as listeners will see them.
    pub fn fields(&self) -> &Fields {
        &self.0
    }

    #[inline]
    pub(crate) fn pooled() -> Self {
        Self(pool::fields())
    }

    /// Adds a field whose key is known to be new.
    #[inline(always)]
    pub(crate) fn push(&mut self, key: Key, value: &(impl ToValue + ?Sized)) {
        if self.0.len() >= FIELDS.get() {
            self.0.mark_cut();
        } else if let Some(value) = pass::field(&key, value) {
            self.0.entries.push((key, value));
        }
    }
}

impl UserContext {
    /// No fields.
    pub const fn new() -> Self {
        Self(Payload::new())
    }

    /// Sets one field. `None` sets nothing.
    pub fn insert(&mut self, key: impl Into<Key>, value: &(impl ToValue + ?Sized)) {
        self.0.insert(key, value);
    }
}

impl Serialize for Payload {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.serialize_newtype_struct(marker::CLEAN, &self.0)
    }
}

macro_rules! from_maps {
    ($([$($generics:tt)*] $map:ty,)*) => {$(
        from_maps!(@one [$($generics)*] $map);
        from_maps!(@one [$($generics)*] &$map);
    )*};
    (@one [$($generics:tt)*] $map:ty) => {
        impl<$($generics)*> From<$map> for Payload {
            fn from(map: $map) -> Self {
                Self(pass::whole(&map))
            }
        }

        impl<$($generics)*> From<$map> for UserContext {
            fn from(map: $map) -> Self {
                Self(map.into())
            }
        }
    };
}

from_maps! {
    [] serde_json::Value,
    [] serde_json::Map<String, serde_json::Value>,
    [K: Serialize, V: ToValue] BTreeMap<K, V>,
    [K: Serialize, V: ToValue, S] HashMap<K, V, S>,
    [T: Serialize] Serde<T>,
}
