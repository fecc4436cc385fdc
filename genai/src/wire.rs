//! How each type of field goes into a payload and comes back.
//!
//! A type says that by its [`Wire`]. `keyed!` declares a struct whose fields each have a payload key, so
//! that a field, its key and its [`Rule`] are written once. `setters!` declares the chained setters.

use std::time::Duration;

use spanbus::{Fields, Key, Payload, Text, Value};
use uuid::Uuid;

use crate::keys;

pub(crate) trait Wire: Sized {
    fn write(&self, key: Key, payload: &mut Payload);

    fn read(value: &Value) -> Option<Self>;
}

pub(crate) fn read<T: Wire>(fields: &Fields, key: &Key) -> Option<T> {
    T::read(fields.get(key)?)
}

macro_rules! plain {
    ($($type:ty: $read:expr;)*) => {$(
        impl Wire for $type {
            #[inline]
            fn write(&self, key: Key, payload: &mut Payload) {
                payload.insert(key, self);
            }

            fn read(value: &Value) -> Option<Self> {
                let read: fn(&Value) -> Option<Self> = $read;
                read(value)
            }
        }
    )*};
}

plain! {
    bool: Value::as_bool;
    i64: Value::as_i64;
    u64: whole_number;
    f64: Value::as_f64;
    u16: |value| value.as_u64()?.try_into().ok();
    Text: |value| if let Value::Text(text) = value { Some(text.clone()) } else { None };
    Vec<Text>: |value| Some(value.as_list()?.iter().filter_map(Text::read).collect());
}

/// A log that has been through a data frame has `12.0` for `12`.
fn whole_number(value: &Value) -> Option<u64> {
    let is_whole = |number: &f64| *number >= 0.0 && number.fract() == 0.0;
    value.as_u64().or_else(|| value.as_f64().filter(is_whole).map(|number| number as u64))
}

impl Wire for Uuid {
    fn write(&self, key: Key, payload: &mut Payload) {
        payload.insert(key, &*self.hyphenated().encode_lower(&mut Uuid::encode_buffer()));
    }

    fn read(value: &Value) -> Option<Self> {
        value.as_str()?.parse().ok()
    }
}

/// In milliseconds. The time to the first token also goes under the conventions' name, in seconds.
impl Wire for Duration {
    fn write(&self, key: Key, payload: &mut Payload) {
        if key == keys::TIME_TO_FIRST_TOKEN_MS {
            payload.insert(keys::TIME_TO_FIRST_CHUNK, &(self.as_micros() as f64 / 1e6));
        }
        payload.insert(key, &(self.as_micros() as f64 / 1e3));
    }

    fn read(value: &Value) -> Option<Self> {
        Some(Self::from_micros((value.as_f64()? * 1e3).round() as u64))
    }
}

/// What a number must be, to be written.
pub(crate) struct Rule {
    allows: fn(f64) -> bool,
    expected: &'static str,
}

pub(crate) const NOT_NEGATIVE: Rule =
    Rule { allows: |number| (0.0..f64::INFINITY).contains(&number), expected: "a number, 0 or more" };
pub(crate) const FRACTION: Rule =
    Rule { allows: |number| (0.0..=1.0).contains(&number), expected: "a number from 0 to 1" };
pub(crate) const FINITE: Rule = Rule { allows: f64::is_finite, expected: "a finite number" };

impl Rule {
    /// Whether `number` may be written under `key`. If not, it warns.
    #[inline]
    pub(crate) fn check(self, key: Key, number: f64) -> bool {
        let is_allowed = (self.allows)(number);
        if !is_allowed {
            crate::settings::warn(format!("`{}` is skipped: it must be {}", key.as_str(), self.expected));
        }
        is_allowed
    }
}

/// Declares a struct whose optional fields each have a payload key, and perhaps a rule.
macro_rules! keyed {
    (
        $(#[$meta:meta])*
        pub struct $name:ident {
            $($(#[$about:meta])* $other:ident: $other_type:ty,)*
            ---
            $($(#[$doc:meta])* $field:ident: $type:ty = $key:ident $(if $rule:ident)?,)*
        }
    ) => {
        $(#[$meta])*
        #[non_exhaustive]
        pub struct $name {
            $($(#[$about])* pub $other: $other_type,)*
            $($(#[$doc])* pub $field: Option<$type>,)*
        }

        impl $name {
            pub(crate) fn write_keyed(&self, payload: &mut spanbus::Payload) {
                $(if let Some(value) = &self.$field
                    $(&& $crate::wire::$rule.check($crate::keys::$key, *value))?
                {
                    $crate::wire::Wire::write(value, $crate::keys::$key, payload);
                })*
            }

            /// Gives every field its default, in one pass where a drop and a new value would take two.
            #[allow(dead_code, reason = "not every such struct is reused")]
            pub(crate) fn clear(&mut self) {
                $(self.$other = Default::default();)*
                $(self.$field = None;)*
            }

            /// Reads one field, and says whether its key is one of ours.
            pub(crate) fn read_keyed(&mut self, key: &str, value: &spanbus::Value) -> bool {
                $(if key == $crate::keys::$key.as_str() {
                    self.$field = $crate::wire::Wire::read(value);
                    return true;
                })*
                false
            }
        }
    };
}
pub(crate) use keyed;

/// Declares chained setters, each for one optional field. A `str` stands for any string.
macro_rules! setters {
    ($($(#[$doc:meta])* $name:ident($type:tt) => $($field:tt).+;)*) => {$(
        $crate::wire::setters!(@one $(#[$doc])* $name $type $($field).+);
    )*};
    (@one $(#[$doc:meta])* $name:ident str $($field:tt).+) => {
        $(#[$doc])*
        #[inline]
        #[must_use = "it returns the changed value"]
        pub fn $name(mut self, $name: impl AsRef<str>) -> Self {
            self.$($field).+ = $crate::wire::text($name.as_ref());
            self
        }
    };
    (@one $(#[$doc:meta])* $name:ident [str] $($field:tt).+) => {
        $(#[$doc])*
        #[must_use = "it returns the changed value"]
        pub fn $name(mut self, $name: impl IntoIterator<Item: AsRef<str>>) -> Self {
            let texts = $name.into_iter().map(|text| spanbus::Text::new(text.as_ref()));
            self.$($field).+ = Some(texts.collect::<Vec<_>>()).filter(|texts| !texts.is_empty());
            self
        }
    };
    (@one $(#[$doc:meta])* $name:ident $type:tt $($field:tt).+) => {
        $(#[$doc])*
        #[inline]
        #[must_use = "it returns the changed value"]
        pub fn $name(mut self, $name: $type) -> Self {
            self.$($field).+ = Some($name);
            self
        }
    };
}
pub(crate) use setters;

/// An empty string is no value.
#[inline]
pub(crate) fn text(text: &str) -> Option<Text> {
    (!text.is_empty()).then(|| Text::new(text))
}
