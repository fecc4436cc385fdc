//! One field on its way into a payload.
//!
//! Most fields are a number or a short string under an ordinary key, which no policy changes. Those
//! are copied here. All others go through the privacy pass.

use super::to_value::{Scalar, ToValue};
use crate::ground::limits::TEXT_BYTES;
use crate::ground::text::Text;
use crate::privacy::quotes::Prints;
use crate::privacy::scrub::may_hold_address_secret;
use crate::privacy::{pass, policy};
use crate::value::Value;
use crate::value::class::Class;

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
}

/// Puts what listeners get for `value` into `slot`, which holds `Null` and keeps it if they get
/// nothing. Writing in place is much faster than returning a value to be copied.
#[inline(always)]
pub(super) fn write(
    key: &str,
    class: Class,
    value: &(impl ToValue + ?Sized),
    shortcut: Shortcut,
    slot: &mut Value,
    prints: &mut Prints,
) {
    // `Null` owns nothing, so there is nothing to drop.
    let mut put = |value| std::mem::forget(std::mem::replace(slot, value));
    let is_ordinary = class == Class::Plain && shortcut.is_open;
    let is_plain =
        |text: &str| is_ordinary && text.len() <= shortcut.max_text && !may_hold_address_secret(text);
    match value.scalar() {
        Some(Scalar::Absent) => {}
        Some(Scalar::Bool(flag)) if is_ordinary => put(Value::Bool(flag)),
        Some(Scalar::Int(number)) if is_ordinary => put(Value::Int(number)),
        Some(Scalar::UInt(number)) if is_ordinary && number <= i64::MAX as u64 => {
            put(Value::Int(number as i64))
        }
        Some(Scalar::Float(number)) if is_ordinary && number.is_finite() => put(Value::Float(number)),
        Some(Scalar::Literal(text)) if is_plain(text) => put(Value::Text(Text::from_static(text))),
        Some(Scalar::Str(text)) if is_plain(text) => put(Value::Text(Text::new(text))),
        _ => put(pass::field(key, class, value, prints)),
    }
}
