//! Hands an event to each subscriber that is to hear it, on the thread that made it.
//!
//! The event is made once and borrowed by all. Only its parent differs between them, since a
//! subscriber that refused a span sees the children under the nearest ancestor that it accepted.

use super::node::Node;
use crate::bus::registry::{Audience, Capture, Entry};
use crate::event::Event;
use crate::ground::callback::{Inside, catch};

/// Delivers the start or the closing event of `node`.
#[inline(always)]
pub(super) fn span_event(audience: Audience, node: &Node, event: &mut Event<'_>, capture: Option<&Capture>) {
    if node.has_views() {
        return span_event_by_views(audience, node, event, capture);
    }
    let newest_subscriber = node.newest_subscriber;
    audience.for_each(
        capture,
        #[inline(always)]
        |entry| {
            if entry.id <= newest_subscriber {
                call(entry, event);
            }
        },
    );
}

/// The same for a span that the subscribers do not all see alike.
#[inline(never)]
fn span_event_by_views(audience: Audience, node: &Node, event: &mut Event<'_>, capture: Option<&Capture>) {
    audience.for_each(capture, |entry| {
        let view = node.view(entry.id);
        if view.accepted {
            event.head.parent = view.parent;
            call(entry, event);
        }
    });
    event.head.parent = node.parent();
}

/// Delivers the `error` event of a span that is not sampled to those who asked for such.
#[cold]
pub(super) fn unsampled_failure(audience: Audience, node: &Node, event: &Event<'_>) {
    audience.for_each(None, |entry| {
        if entry.wants_unsampled_failures && entry.wants(&node.name) {
            call(entry, event);
        }
    });
}

/// Delivers a point event that happened inside `node` to one subscriber, who wants it.
pub(super) fn point_event(node: Option<&Node>, event: &mut Event<'_>, entry: &Entry) {
    event.head.span_id = node.and_then(|node| node.as_parent_for(entry.id).id);
    call(entry, event);
}

#[inline(always)]
fn call(entry: &Entry, event: &Event<'_>) {
    Inside::Subscriber.run(|| catch("a subscriber", || entry.subscriber().on_event(event)));
}
