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
use std::mem::ManuallyDrop;

use serde::{Serialize, Serializer};

use self::to_value::{Serde, ToValue};
use crate::ground::limits::FIELDS;
use crate::ground::spares::{self, Spares};
use crate::privacy::policy::with_policy;
use crate::privacy::quotes::Prints;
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
    prints: Prints,
}

thread_local! {
    static SPARE_BODIES: Spares<Box<Body>> = const { Spares::new() };
}

#[inline(always)]
fn spare_body() -> Box<Body> {
    spares::take(&SPARE_BODIES).unwrap_or_default()
}

#[inline(always)]
fn recycle(mut body: Box<Body>) {
    if body.fields.entries.capacity() <= MAX_SPARE_CAPACITY {
        body.fields.clear();
        body.prints.clear();
        spares::keep(&SPARE_BODIES, body);
    }
}

/// For the many places where a payload may be dropped.
#[inline(never)]
fn recycle_by_call(body: Box<Body>) {
    recycle(body);
}

/// The fields of an operation or point event. Make one with [`payload!`](crate::payload), or from
/// a `serde_json::Value`, a map or a [`Serde`] struct.
///
/// Values go through the privacy pass as they are put in, so a secret is never copied.
#[derive(Clone, Default)]
pub struct Payload(
    /// One word, so that the empty payload of a silent bus costs nothing to pass or drop.
    ManuallyDrop<Option<Box<Body>>>,
);

/// Fields that go on every event made inside [`run_with_context`](crate::run_with_context). Make
/// one with [`context!`](crate::context), or from a `serde_json::Value`, a map or a [`Serde`] struct.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct UserContext(pub(crate) Payload);

impl Payload {
    /// No fields.
    #[inline(always)]
    pub const fn new() -> Self {
        Self(ManuallyDrop::new(None))
    }

    /// Sets one field. `None` sets nothing.
    pub fn insert(&mut self, key: impl Into<Key>, value: &(impl ToValue + ?Sized)) {
        let mut key = key.into();
        scrub::name(&mut key.text);
        let Body { fields, prints } = &mut **self.0.get_or_insert_with(spare_body);
        let write = |name: &str, slot: &mut Value| {
            field::write(name, key.class, value, field::Shortcut::current(), slot, prints)
        };
        fields.set_with(key.text, FIELDS.get(), write);
    }

    /// Adds all of `newer`, whose values win.
    #[inline]
    pub fn merge(&mut self, mut newer: Self) {
        match (&mut *self.0, &mut *newer.0) {
            (Some(older), Some(newer)) => {
                older.fields.merge(&mut newer.fields, FIELDS.get());
                older.prints.extend(&newer.prints);
            }
            (None, _) => *self = newer,
            (_, None) => {}
        }
    }

    /// Keeps only the fields for which `keep` is true.
    pub fn retain(&mut self, mut keep: impl FnMut(&str, &Value) -> bool) {
        if let Some(body) = &mut *self.0 {
            body.fields.entries.retain(|(key, value)| keep(key, value));
        }
    }

    /// The same fields, with `namespace` and a dot before each key.
    #[must_use]
    pub fn under(mut self, namespace: &str) -> Self {
        let Some(Body { fields, prints }) = self.0.as_deref_mut() else { return self };
        with_policy(|policy| {
            for (key, value) in &mut fields.entries {
                let longer = Key::from([namespace, ".", key].concat());
                // With the namespace, a key can match a name that it did not match alone.
                let class = policy.class_of(&longer, longer.class);
                if class > policy.class_of(key, classify(key)) {
                    *value = pass::run(policy, class, value, prints);
                }
                *key = longer.text;
            }
        });
        self
    }

    /// The fields as listeners will see them.
    #[inline(always)]
    pub fn fields(&self) -> &Fields {
        let Some(body) = self.0.as_deref() else {
            std::hint::cold_path();
            return &NO_FIELDS;
        };
        &body.fields
    }

    #[inline(always)]
    pub(crate) fn prints(&self) -> &Prints {
        self.0.as_deref().map_or(Prints::none(), |body| &body.prints)
    }

    #[inline]
    pub(crate) fn add_prints(&mut self, prints: &Prints) {
        self.0.get_or_insert_with(spare_body).prints.extend(prints);
    }

    #[inline(always)]
    pub(crate) fn is_allocated(&self) -> bool {
        self.0.is_some()
    }

    /// Empties it as a drop would, without the call.
    #[inline(always)]
    pub(crate) fn release(&mut self) {
        if let Some(body) = self.0.take() {
            recycle(body);
        }
    }

    #[inline(always)]
    fn of(body: Box<Body>) -> Self {
        Self(ManuallyDrop::new(Some(body)))
    }

    pub(crate) fn into_fields(mut self) -> Fields {
        self.0.as_deref_mut().map(|body| std::mem::take(&mut body.fields)).unwrap_or_default()
    }
}

impl Drop for Payload {
    #[inline(always)]
    fn drop(&mut self) {
        if let Some(body) = self.0.take() {
            recycle_by_call(body);
        }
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
        Self::of(Box::new(Body { fields, prints: Prints::NONE }))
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
                let mut prints = Prints::NONE;
                let fields = pass::whole(&map, &mut prints);
                Self::of(Box::new(Body { fields, prints }))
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
