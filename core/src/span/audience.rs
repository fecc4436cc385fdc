//! Who hears of a span, and under which parent.
//!
//! Those who were subscribed when a span opened hear of it, unless they refuse its name. Whoever refuses a span
//! sees its children under the nearest ancestor that they accepted. Most often all subscribers agree, and the
//! node says it once. A subscriber that differs from the node has a [`View`] of its own.

use super::context::Context;
use super::node::{Node, ParentSeenAs, Recording};
use super::view::{Audience, View};
use crate::bus::registry::{self, Capture, Entry};
use crate::event::{Event, Parent};

/// Notes in `node`, which is opening, who is to hear of it. False if that is no one.
#[inline]
pub(super) fn choose(node: &mut Node, parent: &Context) -> bool {
    let above = parent.node.as_deref();
    if parent.capture().is_none()
        && let Some(interest) = registry::shared_interest(&node.name)
        && (interest.is_wanted || node.can_be_left_out())
        && let Some(seen_as) =
            above.map_or(Some(ParentSeenAs::Absent), |above| above.seen_by_all_as(interest.newest))
    {
        node.audience = Audience::up_to(interest.newest);
        node.parent_seen_as = seen_as;
        return interest.is_wanted;
    }
    ask_each(node, above, parent.capture())
}

/// For subscribers who may not agree about the span, or did not about its parent.
fn ask_each(node: &mut Node, above: Option<&Node>, capture: Option<&Capture>) -> bool {
    let (mut is_wanted, mut newest, mut views) = (false, 0, Vec::new());
    registry::for_each(capture, |entry| {
        let accepted = entry.wants(&node.name);
        let parent = above.map_or(Parent::default(), |above| above.as_parent_for(entry.id));
        if !accepted || parent != node.parent() {
            views.push(View { subscriber: entry.id, accepted, parent });
        }
        is_wanted |= accepted;
        newest = entry.id;
    });
    if !views.is_empty() {
        node.extras_or_empty().views.get_or_init(|| views);
    }
    node.audience = Audience::up_to(newest);
    is_wanted
}

/// Lends the start or the closing event of `node` to each who is to hear it, on this thread.
#[inline(always)] // With those under it, saves 40 instructions an event.
pub(super) fn deliver(node: &Node, event: &mut Event<'_>, capture: Option<&Capture>) {
    registry::for_each(
        capture,
        #[inline(always)]
        |entry| match node.own_view(entry.id) {
            Some(view) => deliver_by_view(node, event, entry, view),
            None if node.audience.has(entry.id) => entry.deliver(event),
            None => {}
        },
    );
}

#[cold]
fn deliver_by_view(node: &Node, event: &mut Event<'_>, entry: &Entry, view: View) {
    if view.accepted {
        event.head.parent = view.parent;
        entry.deliver(event);
        event.head.parent = node.parent();
    }
}

/// Tells those who hear of `node` that it has begun to record.
pub(super) fn tell_of_recording(node: &Node, capture: Option<&Capture>) {
    registry::for_each(capture, |entry| {
        if node.view(entry.id).accepted {
            entry.note_recording(node.span_id, node.late());
        }
    });
}

impl Node {
    /// The parent that a subscriber with no view of its own is shown.
    #[inline]
    pub(super) fn parent(&self) -> Parent {
        let id = self.parent_id.filter(|_| self.parent_seen_as != ParentSeenAs::Absent);
        Parent { id, remote: self.parent_seen_as == ParentSeenAs::Remote }
    }

    /// An extension must hear of the start and the close, and a parent that is waiting must be started.
    #[inline]
    pub(super) fn can_be_left_out(&self) -> bool {
        self.extension().is_none() && !self.waits_for_parent()
    }

    #[inline]
    fn own_view(&self, subscriber: u64) -> Option<View> {
        self.extras.get()?.views.get()?.iter().find(|view| view.subscriber == subscriber).copied()
    }

    pub(super) fn view(&self, subscriber: u64) -> View {
        let was_there = self.audience.has(subscriber);
        self.own_view(subscriber).unwrap_or(View {
            subscriber,
            accepted: was_there && self.recording != Recording::LeftOut,
            parent: if was_there { self.parent() } else { Parent::default() },
        })
    }

    /// This span, or else its nearest ancestor that the subscriber knows.
    pub(super) fn as_parent_for(&self, subscriber: u64) -> Parent {
        let view = self.view(subscriber);
        if self.is_remote() || view.accepted {
            Parent { id: Some(self.span_id), remote: self.is_remote() }
        } else {
            view.parent
        }
    }

    /// What it is to its children, if that is the same for all subscribers up to the `newest`.
    #[inline]
    fn seen_by_all_as(&self, newest: u64) -> Option<ParentSeenAs> {
        let has_views = self.extras.get().is_some_and(|extras| extras.views.get().is_some());
        match self.recording {
            Recording::Remote => Some(ParentSeenAs::Remote),
            _ if has_views || !self.audience.has(newest) => None,
            // It has taken its parent's id for its own.
            Recording::LeftOut => Some(self.parent_seen_as),
            _ => Some(ParentSeenAs::Local),
        }
    }
}
