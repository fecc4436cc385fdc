//! What `payload!` and `context!` expand to when their keys are literals.
//!
//! Such keys are classified and known to differ at compile time, so a field is just appended.

use std::mem::ManuallyDrop;

use super::field::{self, Shortcut};
use super::to_value::ToValue;
use super::{Body, Payload, spare_body};
use crate::ground::limits::FIELDS;
use crate::ground::rarely;
use crate::ground::text::Text;
use crate::value::Value;
use crate::value::class::{Class, classify};

/// A literal key, with an empty value beside it. As a constant, it is copied into the list whole,
/// where a value made at run time would be put together on the stack first.
#[derive(Debug)]
pub struct Blank {
    entry: (Text, Value),
    key: &'static str,
    class: Class,
}

impl Blank {
    /// The entry for `key`.
    pub const fn new(key: &'static str) -> Self {
        Self { entry: (Text::from_static(key), Value::Null), key, class: classify(key) }
    }
}

/// A payload under construction.
#[derive(Debug)]
pub struct Literal {
    body: Box<Body>,
    shortcut: Shortcut,
}

impl Literal {
    /// Makes room for exactly `count` fields, since an open span keeps the list.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn begin(count: usize) -> Self {
        let mut body = spare_body();
        if rarely(body.fields.entries.capacity() < count) {
            body.fields.entries.reserve_exact(count);
        }
        Self { body, shortcut: Shortcut::current() }
    }

    /// Adds one of the fields that `begin` made room for.
    #[cfg_attr(not(debug_assertions), inline(always))]
    #[allow(unsafe_code, reason = "`Vec::push` is not inlined here, and builds its entry on the stack first")]
    pub fn push(&mut self, blank: impl Fn() -> Blank, value: &(impl ToValue + ?Sized)) {
        let Body { fields, prints } = &mut *self.body;
        let count = fields.entries.len();
        let Some(place) = fields.entries.spare_capacity_mut().first_mut() else { return };
        let (_, slot) = place.write(blank().entry);
        let blank = ManuallyDrop::new(blank());
        // Neither a literal key nor `Null` owns anything, so an entry that is left out needs no drop.
        if field::write(blank.key, blank.class, value, self.shortcut, slot, prints) {
            // SAFETY: the place after the first `count` entries has just been written.
            unsafe { fields.entries.set_len(count + 1) };
        }
    }

    /// The finished payload.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn end(mut self) -> Payload {
        let max = FIELDS.get();
        if self.body.fields.len() > max {
            self.body.fields.cut_to(max);
        }
        Payload::of(self.body)
    }
}

/// Whether no key is given twice. It runs at compile time, where there are no iterators.
pub const fn distinct(mut keys: &[&str]) -> bool {
    while let [key, rest @ ..] = keys {
        let mut others = rest;
        while let [other, more @ ..] = others {
            if same(key.as_bytes(), other.as_bytes()) {
                return false;
            }
            others = more;
        }
        keys = rest;
    }
    true
}

const fn same(mut left: &[u8], mut right: &[u8]) -> bool {
    while let ([a, left_rest @ ..], [b, right_rest @ ..]) = (left, right)
        && *a == *b
    {
        left = left_rest;
        right = right_rest;
    }
    left.is_empty() && right.is_empty()
}
