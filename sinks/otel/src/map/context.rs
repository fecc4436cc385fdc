//! A user context as attributes. Spans that follow each other most often share theirs, so it is encoded
//! once and then copied.

use std::hash::BuildHasher;
use std::sync::Arc;

use rustc_hash::{FxBuildHasher, FxHashSet};
use spanbus::__private::flat::{FlatEvent, SharedContext};

use super::content::Hidden;
use super::flatten::Flattener;
use crate::proto::attributes::Attributes;

pub(super) struct EncodedContext {
    /// The one that was seen last.
    context: Option<Arc<SharedContext>>,
    attributes: Attributes,
    /// The [`bit_of`] each key, which tells most other keys apart without hashing them.
    key_bits: u64,
    key_hashes: FxHashSet<u64>,
}

/// One of 64 bits, by a key's length and its first and last bytes.
#[inline]
fn bit_of(key: &[u8]) -> u64 {
    let (Some(first), Some(last)) = (key.first(), key.last()) else { return 1 };
    1 << ((key.len() + usize::from(*first) + usize::from(*last)) % 64)
}

impl EncodedContext {
    /// `attributes` is an empty list of the kind that it will be added to.
    pub(super) fn new(attributes: Attributes) -> Self {
        Self { context: None, attributes, key_bits: 0, key_hashes: FxHashSet::default() }
    }

    /// Adds the fields of `context` that the event's payload does not have.
    #[inline(never)]
    pub(super) fn add_to(
        &mut self,
        out: &mut Attributes,
        context: &Arc<SharedContext>,
        event: FlatEvent<'_>,
        flattener: &mut Flattener,
        hidden: Hidden,
    ) {
        if !self.context.as_ref().is_some_and(|known| Arc::ptr_eq(known, context)) {
            self.encode(context, flattener, hidden);
        }
        if !event.payload().any(|(key, _)| self.may_have(key)) {
            return out.append(&self.attributes);
        }
        for (key, value) in context.flat() {
            if !event.payload().any(|(own, _)| own == key) {
                flattener.put(out, key, value, hidden);
            }
        }
    }

    #[inline]
    fn may_have(&self, key: &[u8]) -> bool {
        self.key_bits & bit_of(key) != 0 && self.key_hashes.contains(&FxBuildHasher.hash_one(key))
    }

    #[inline(never)]
    fn encode(&mut self, context: &Arc<SharedContext>, flattener: &mut Flattener, hidden: Hidden) {
        self.context = Some(context.clone());
        self.attributes.clear();
        self.key_bits = 0;
        self.key_hashes.clear();
        for (key, value) in context.flat() {
            self.key_bits |= bit_of(key);
            self.key_hashes.insert(FxBuildHasher.hash_one(key));
            flattener.put(&mut self.attributes, key, value, hidden);
        }
        self.attributes.look_for_repeats();
    }
}
