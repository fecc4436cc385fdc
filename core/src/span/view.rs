//! What a node keeps of its subscribers: see `audience`.

use crate::event::Parent;

/// The subscribers who were there when a span opened: all up to an id. It has 32 bits, which keeps a node within
/// two cache lines. Past four billion subscriptions, the later ones count as having been there.
#[derive(Clone, Copy)]
pub(super) struct Audience(u32);

impl Audience {
    #[inline]
    pub(super) fn up_to(subscriber: u64) -> Self {
        Self(u32::try_from(subscriber).unwrap_or(u32::MAX))
    }

    #[inline]
    pub(super) fn has(self, subscriber: u64) -> bool {
        Self::up_to(subscriber).0 <= self.0
    }
}

/// How one subscriber sees a span.
#[derive(Clone, Copy)]
pub(super) struct View {
    pub(super) subscriber: u64,
    pub(super) accepted: bool,
    pub(super) parent: Parent,
}
