//! What `payload!` and `context!` expand to when their keys are literals.
//!
//! Such keys are classified and known to differ at compile time, so a field is just appended.

use super::field::{self, Place, Shortcut};
use super::to_value::ToValue;
use super::{Body, Payload, spare_body};
use crate::ground::limits::FIELDS;
use crate::value::key::Key;

/// A payload under construction.
#[derive(Debug)]
pub struct Literal {
    body: Box<Body>,
    shortcut: Shortcut,
}

impl Literal {
    /// Makes room for exactly `count` fields, since an open span keeps the list.
    #[inline(always)] // Saves 12 instructions a payload.
    pub fn begin(count: usize) -> Self {
        let mut body = spare_body();
        if body.fields.entries.capacity() < count {
            body.fields.entries.reserve_exact(count);
        }
        Self { body, shortcut: Shortcut::current() }
    }

    /// Adds one of the fields that `begin` made room for.
    #[cfg_attr(not(debug_assertions), inline(always))] // As for `field::add`.
    pub fn push(&mut self, key: Key, value: &(impl ToValue + ?Sized)) {
        field::add(key, value, self.shortcut, &mut self.body, Place::AtTheEnd);
    }

    /// The finished payload.
    #[inline]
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
