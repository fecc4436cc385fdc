//! The fourth layer: what a caller gives.
//!
//! A [`Payload`] and a [`UserContext`] are fields that have been through the privacy pass; there is no
//! way to put a value in without it. [`to_value`] says which types may be values, [`content`] has the
//! marks for them, and [`error_info`] is the same for errors.

pub(crate) mod content;
pub(crate) mod error_info;
mod field;
pub(crate) mod literal;
pub(crate) mod to_value;

use std::collections::{BTreeMap, HashMap};
use std::fmt;

use serde::{Serialize, Serializer};

use self::to_value::{Serde, ToValue};
use crate::ground::limits::FIELDS;
use crate::ground::source::Module;
use crate::ground::spares::{self, Spares};
use crate::privacy::policy::with_policy;
use crate::privacy::quotes::Fingerprints;
use crate::privacy::{pass, scrub};
use crate::value::class::classify;
use crate::value::fields::{Fields, NO_FIELDS};
use crate::value::key::Key;
use crate::value::{Value, marker};

/// A longer list is freed, so that one large payload does not stay in memory for good.
const MAX_SPARE_CAPACITY: usize = 32;

/// What a payload that is not empty holds.
#[derive(Clone, Debug, Default)]
struct Body {
    fields: Fields,
    /// Of the content in the fields, whether or not it was captured.
    fingerprints: Fingerprints,
}

thread_local! {
    static SPARE_BODIES: Spares<Box<Body>> = const { Spares::new() };
}

#[inline]
fn spare_body() -> Box<Body> {
    spares::take(&SPARE_BODIES).unwrap_or_default()
}

/// The fields of an operation or point event. Make one with [`payload!`](crate::payload), or from
/// a `serde_json::Value`, a map or a [`Serde`] struct.
///
/// Values go through the privacy pass as they are put in, so a secret is never copied.
#[derive(Clone, Default)]
pub struct Payload {
    /// Behind a pointer, so that the empty payload of a silent bus costs nothing to pass or drop.
    body: Option<Box<Body>>,
    /// Where its `payload!` was written.
    pub(crate) module: Option<&'static Module>,
}

/// Fields that go on every event made inside [`run_with_context`](crate::run_with_context). Make
/// one with [`context!`](crate::context), or from a `serde_json::Value`, a map or a [`Serde`] struct.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct UserContext(pub(crate) Payload);

impl Payload {
    /// No fields.
    #[inline]
    pub const fn new() -> Self {
        Self { body: None, module: None }
    }

    /// Sets one field. `None` sets nothing.
    pub fn insert(&mut self, key: impl Into<Key>, value: &(impl ToValue + ?Sized)) {
        let mut key = key.into();
        if !key.is_literal {
            scrub::name(&mut key.text);
        }
        let body = self.body.get_or_insert_with(spare_body);
        field::add(key, value, field::Shortcut::current(), body, field::Place::ByKey);
    }

    /// Adds all of `newer`, whose values win.
    #[inline]
    pub fn merge(&mut self, mut newer: Self) {
        self.module = self.module.or(newer.module);
        match (&mut self.body, &mut newer.body) {
            (Some(older), Some(newer)) => {
                older.fields.merge(&mut newer.fields, FIELDS.get());
                older.fingerprints.extend(&newer.fingerprints);
            }
            (None, _) => self.body = newer.body.take(),
            (_, None) => {}
        }
    }

    /// Keeps only the fields for which `keep` is true.
    pub fn retain(&mut self, mut keep: impl FnMut(&str, &Value) -> bool) {
        if let Some(body) = &mut self.body {
            body.fields.entries.retain(|(key, value)| keep(key, value));
        }
    }

    /// The same fields, with `namespace` and a dot before each key.
    #[must_use]
    pub fn under(mut self, namespace: &str) -> Self {
        let Some(Body { fields, fingerprints }) = self.body.as_deref_mut() else { return self };
        with_policy(|policy| {
            for (key, value) in &mut fields.entries {
                let longer = Key::from([namespace, ".", key].concat());
                // With the namespace, a key can match a name that it did not match alone.
                let class = policy.class_of(&longer, longer.class);
                if class > policy.class_of(key, classify(key)) {
                    *value = pass::run(policy, class, value, fingerprints);
                }
                *key = if key.is_content_key() { longer.text.to_content_key() } else { longer.text };
            }
        });
        self
    }

    /// The fields as listeners will see them.
    #[inline]
    pub fn fields(&self) -> &Fields {
        self.body.as_deref().map_or(&NO_FIELDS, |body| &body.fields)
    }

    #[inline]
    pub(crate) fn fingerprints(&self) -> &Fingerprints {
        self.body.as_deref().map_or(Fingerprints::none(), |body| &body.fingerprints)
    }

    #[inline]
    pub(crate) fn add_fingerprints(&mut self, fingerprints: &Fingerprints) {
        self.body.get_or_insert_with(spare_body).fingerprints.extend(fingerprints);
    }

    /// Whether it has neither fields nor fingerprints.
    pub(crate) fn is_blank(&self) -> bool {
        self.fields().is_empty() && self.fingerprints().is_empty()
    }

    #[inline]
    fn of(body: Box<Body>) -> Self {
        Self { body: Some(body), module: None }
    }

    pub(crate) fn into_fields(mut self) -> Fields {
        self.body.as_deref_mut().map(|body| std::mem::take(&mut body.fields)).unwrap_or_default()
    }
}

impl Drop for Payload {
    #[inline]
    fn drop(&mut self) {
        if let Some(body) = self.body.take() {
            recycle(body);
        }
    }
}

fn recycle(mut body: Box<Body>) {
    if body.fields.entries.capacity() <= MAX_SPARE_CAPACITY {
        body.fields.clear();
        body.fingerprints.clear();
        spares::keep(&SPARE_BODIES, body);
    }
}

impl PartialEq for Payload {
    fn eq(&self, other: &Self) -> bool {
        self.fields() == other.fields()
    }
}

impl fmt::Debug for Payload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.fields().fmt(f)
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

    /// The same fields, with `namespace` and a dot before each key.
    #[must_use]
    pub fn under(self, namespace: &str) -> Self {
        Self(self.0.under(namespace))
    }
}

impl From<Fields> for Payload {
    /// Fields of an event have been through the privacy pass, and do not go through it again.
    fn from(fields: Fields) -> Self {
        Self::of(Box::new(Body { fields, fingerprints: Fingerprints::NONE }))
    }
}

impl From<Fields> for UserContext {
    fn from(fields: Fields) -> Self {
        Self(fields.into())
    }
}

impl Serialize for Payload {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.serialize_newtype_struct(marker::CLEAN, self.fields())
    }
}

/// Makes each of these types, owned or borrowed, convert to a payload and to a user context.
macro_rules! from_maps {
    ($([$($generics:tt)*] $map:ty,)*) => {$(
        from_maps!(@one [$($generics)*] $map);
        from_maps!(@one [$($generics)*] &$map);
    )*};
    (@one [$($generics:tt)*] $map:ty) => {
        impl<$($generics)*> From<$map> for Payload {
            fn from(map: $map) -> Self {
                let mut fingerprints = Fingerprints::NONE;
                let fields = pass::whole(&map, &mut fingerprints);
                Self::of(Box::new(Body { fields, fingerprints }))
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
