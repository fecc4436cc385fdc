//! One field on its way into a payload.
//!
//! Most fields are a number or a short string under an ordinary key, which no policy changes. Those
//! are copied here. All others go through the privacy pass.

use super::to_value::{Scalar, ToValue};
use crate::ground::limits::TEXT_BYTES;
use crate::ground::text::Text;
use crate::privacy::quotes::Prints;
use crate::privacy::scrub::may_hold_secret;
use crate::privacy::{pass, policy};
use crate::value::class::Class;
use crate::value::{Shape, Value};

/// What decides whether a field can skip the pass. It is read once for all the fields of a macro.
#[derive(Clone, Copy, Debug)]
pub(super) struct Shortcut {
    /// False if the policy has keys of its own, since any key could be one of them.
    is_open: bool,
    max_text: usize,
}

impl Shortcut {
    #[inline(always)]
    pub(super) fn current() -> Self {
        Self { is_open: !policy::has_own_keys(), max_text: TEXT_BYTES.get() }
    }

    #[inline(always)]
    fn takes(self, text: &str) -> bool {
        text.len() <= self.max_text && !may_hold_secret(text)
    }
}

/// Puts what listeners get for `value` into `slot`, which holds `Null`, and says whether they get
/// anything. Writing in place is much faster than returning a value to be copied.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn write(
    key: &str,
    class: Class,
    value: &(impl ToValue + ?Sized),
    shortcut: Shortcut,
    slot: &mut Value,
    prints: &mut Prints,
) -> bool {
    match value.scalar() {
        Some(Scalar::Absent) => return false,
        Some(scalar) if try_shortcut(&scalar, class, shortcut, slot, prints) => return true,
        _ => std::hint::cold_path(),
    }
    put(slot, pass::field(key, class, value, prints));
    !matches!(slot, Value::Null)
}

/// Puts a value that can skip the pass into `slot`, and says whether it could. It is not generic, so that
/// a debug build compiles it once.
#[cfg_attr(not(debug_assertions), inline(always))]
fn try_shortcut(
    scalar: &Scalar<'_>,
    class: Class,
    shortcut: Shortcut,
    slot: &mut Value,
    prints: &mut Prints,
) -> bool {
    let is_ordinary = class == Class::Plain && shortcut.is_open;
    match *scalar {
        Scalar::Bool(flag) if is_ordinary => put(slot, Value::Bool(flag)),
        Scalar::Int(number) if is_ordinary => put(slot, Value::Int(number)),
        Scalar::UInt(number) if is_ordinary && number <= i64::MAX as u64 => {
            put(slot, Value::Int(number as i64))
        }
        Scalar::Float(number) if is_ordinary && number.is_finite() => put(slot, Value::Float(number)),
        Scalar::Literal(text) if is_ordinary && shortcut.takes(text) => {
            put(slot, Value::Text(Text::from_static(text)));
        }
        Scalar::Str(text) if is_ordinary && shortcut.takes(text) => put(slot, Value::Text(Text::new(text))),
        Scalar::Text(text) if is_ordinary && shortcut.takes(text) => put(slot, Value::Text(text.clone())),
        Scalar::Hidden(text) if class <= Class::Content && shortcut.is_open => {
            prints.add(text);
            put(slot, Value::withheld(Shape::String, text.len()));
        }
        _ => return false,
    }
    true
}

#[inline(always)]
fn put(slot: &mut Value, value: Value) {
    // `Null` owns nothing, so there is nothing to drop.
    std::mem::forget(std::mem::replace(slot, value));
}
