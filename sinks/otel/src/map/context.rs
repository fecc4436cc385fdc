//! A user context as attributes. Spans that follow each other most often share theirs, so it is encoded
//! once and then copied.

use std::hash::BuildHasher;
use std::sync::Arc;

use rustc_hash::{FxBuildHasher, FxHashSet};
use spanbus::internal::flat::{FlatEvent, SharedContext};

use super::content::Hidden;
use super::flatten::Flattener;
use crate::proto::attributes::Attributes;

/// A sketch of some keys: a bit for each, by its length and its first and last bytes. Two sketches with no bit in
/// common have no key in common.
#[derive(Clone, Copy, Default)]
pub(super) struct KeyBits(u64);

impl KeyBits {
    #[inline(always)]
    pub(super) fn add(&mut self, key: &[u8]) {
        let ends = if let [first, .., last] = key { usize::from(*first) + usize::from(*last) } else { 0 };
        self.0 |= 1 << ((key.len() + ends) % 64);
    }
}

pub(super) struct EncodedContext {
    /// The one that was seen last.
    context: Option<Arc<SharedContext>>,
    attributes: Attributes,
    key_bits: KeyBits,
    key_hashes: FxHashSet<u64>,
}

impl EncodedContext {
    /// `attributes` is an empty list of the kind that it will be added to.
    pub(super) fn new(attributes: Attributes) -> Self {
        Self { context: None, attributes, key_bits: KeyBits::default(), key_hashes: FxHashSet::default() }
    }

    /// Makes this stand for `context`.
    #[inline]
    pub(super) fn take_up(
        &mut self,
        context: &Arc<SharedContext>,
        flattener: &mut Flattener,
        hidden: Hidden,
    ) {
        if !self.context.as_ref().is_some_and(|known| Arc::ptr_eq(known, context)) {
            self.encode(context, flattener, hidden);
        }
    }

    pub(super) fn attributes(&self) -> &Attributes {
        &self.attributes
    }

    /// Whether the event's payload, whose sketch is `payload_bits`, may have one of its keys.
    #[inline]
    pub(super) fn may_share_a_key(&self, event: FlatEvent<'_>, payload_bits: KeyBits) -> bool {
        self.key_bits.0 & payload_bits.0 != 0 && self.shares_a_hash(event)
    }

    #[inline(never)]
    fn shares_a_hash(&self, event: FlatEvent<'_>) -> bool {
        event.payload().any(|(key, _)| self.key_hashes.contains(&FxBuildHasher.hash_one(key)))
    }

    #[inline(never)]
    fn encode(&mut self, context: &Arc<SharedContext>, flattener: &mut Flattener, hidden: Hidden) {
        self.context = Some(context.clone());
        self.attributes.clear();
        self.key_bits = KeyBits::default();
        self.key_hashes.clear();
        for (key, value) in context.flat() {
            self.key_bits.add(key);
            self.key_hashes.insert(FxBuildHasher.hash_one(key));
            flattener.put(&mut self.attributes, key, value, hidden);
        }
        self.attributes.look_for_repeats();
    }
}

/// Adds the fields of the event's user context that its payload does not have.
#[inline(never)]
pub(super) fn add_unshared(
    out: &mut Attributes,
    event: FlatEvent<'_>,
    flattener: &mut Flattener,
    hidden: Hidden,
) {
    for (key, value) in event.context() {
        if !event.payload().any(|(own, _)| own == key) {
            flattener.put(out, key, value, hidden);
        }
    }
}
