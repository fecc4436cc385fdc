//! One field on its way into a payload.
//!
//! Most fields are a number or a short string under an ordinary key, which no policy changes. Those
//! are copied here. All others go through the privacy pass.

use super::Body;
use super::to_value::{Scalar, ToValue};
use crate::ground::limits::{FIELDS, TEXT_BYTES};
use crate::ground::text::Text;
use crate::privacy::quotes::Fingerprints;
use crate::privacy::scrub::may_hold_secret;
use crate::privacy::{pass, policy};
use crate::value::class::Class;
use crate::value::fields::Fields;
use crate::value::key::Key;
use crate::value::{Shape, Value};

/// What decides whether a field can skip the pass. It is read once for all the fields of a macro.
#[derive(Clone, Copy, Debug)]
pub(super) struct Shortcut {
    /// False if the policy has keys of its own, since any key could be one of them.
    is_open: bool,
    max_text: usize,
}

impl Shortcut {
    #[inline]
    pub(super) fn current() -> Self {
        Self { is_open: !policy::has_own_keys(), max_text: TEXT_BYTES.get() }
    }

    #[inline(always)] // As for `add`.
    fn takes(self, text: &str) -> bool {
        text.len() <= self.max_text && !may_hold_secret(text)
    }
}

/// Where a field goes among the others.
#[derive(Clone, Copy)]
pub(super) enum Place {
    /// Its key is known to be new.
    AtTheEnd,
    /// In the place of any other with its key.
    ByKey,
}

impl Place {
    #[inline(always)] // As for `add`.
    fn put(self, fields: &mut Fields, key: Text, value: Value) {
        match self {
            Self::AtTheEnd => fields.entries.push((key, value)),
            Self::ByKey => fields.set(key, value, FIELDS.get()),
        }
    }
}

/// Adds the field as listeners get it, if they get any.
// Inlined, a literal's type and key are known, and most of this falls away: 120 instructions a field.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn add(
    key: Key,
    value: &(impl ToValue + ?Sized),
    shortcut: Shortcut,
    body: &mut Body,
    place: Place,
) {
    let scalar = value.scalar();
    if let Some(Scalar::Absent) = scalar {
        return;
    }
    if let Some(scalar) = scalar
        && let Some(copied) = try_shortcut(scalar, key.class, shortcut, &mut body.fingerprints)
    {
        return place.put(&mut body.fields, key.text, copied);
    }
    through_the_pass(key, value, body, place);
}

#[inline(never)] // Keeps the shortcut's values in registers.
fn through_the_pass(key: Key, value: &(impl ToValue + ?Sized), body: &mut Body, place: Place) {
    let (key, value) = pass::field(key, value, &mut body.fingerprints);
    if !matches!(value, Value::Null) {
        place.put(&mut body.fields, key, value);
    }
}

/// A value that can skip the pass, as listeners get it.
#[cfg_attr(not(debug_assertions), inline(always))] // As for `add`.
fn try_shortcut(
    scalar: Scalar<'_>,
    class: Class,
    shortcut: Shortcut,
    fingerprints: &mut Fingerprints,
) -> Option<Value> {
    let is_ordinary = class == Class::Plain && shortcut.is_open;
    Some(match scalar {
        Scalar::Bool(flag) if is_ordinary => Value::Bool(flag),
        Scalar::Int(number) if is_ordinary => Value::Int(number),
        Scalar::UInt(number) if is_ordinary => Value::unsigned(number),
        Scalar::Float(number) if is_ordinary && number.is_finite() => Value::Float(number),
        Scalar::Literal(text) if is_ordinary && shortcut.takes(text) => Value::Text(Text::from_static(text)),
        Scalar::Str(text) if is_ordinary && shortcut.takes(text) => Value::Text(Text::new(text)),
        Scalar::Text(text) if is_ordinary && shortcut.takes(text) => Value::Text(text.clone()),
        Scalar::Hidden(text) if class <= Class::Content && shortcut.is_open => {
            fingerprints.add(text);
            Value::withheld(Shape::String, text.len())
        }
        _ => return None,
    })
}
