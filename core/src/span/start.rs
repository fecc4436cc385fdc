//! Makes a span's `start` event, exactly once, and before any other event of the span.
//!
//! Most spans start as they open. A future's span starts at its first poll, or earlier if its
//! context has gone elsewhere and something happens there. So several threads may try at once. One
//! of them wins, and the others wait until the listeners have had the event.

use std::sync::atomic::Ordering::Relaxed;

use super::context::Context;
use super::node::Node;
use super::{audience, close, extension};
use crate::event::EventType;
use crate::ground::clock;

/// A root's offset until it starts, which is far from any true one.
pub(super) const NO_OFFSET: u64 = 1 << 63;

/// The time for a span that starts now, in microseconds. All its later times go by the same offset.
#[inline]
pub(super) fn time_now(node: &Node) -> u64 {
    let now = clock::monotonic();
    if let Some(offset) = moved_offset(node, now) {
        node.clock_offset.store(offset, Relaxed);
    }
    node.time_of(now).max(node.start.earliest())
}

/// The time for a point event in a span that has started.
pub(super) fn time_inside(node: &Node) -> u64 {
    let now = clock::monotonic();
    let time = moved_offset(node, now).map_or(node.time_of(now), |offset| now.wrapping_add(offset) / 1000);
    time.max(node.start.earliest())
}

/// The present offset between the two clocks, if it is to be used in the place of the span's own.
///
/// A trace keeps its root's offset, so its times agree with each other. But the monotonic clock stands
/// still while a machine sleeps. So an offset that has moved far is taken up, unless that would put
/// something before its parent.
#[inline]
fn moved_offset(node: &Node, now: u64) -> Option<u64> {
    const MAX_DRIFT_NANOS: u64 = 500_000_000;
    let offset = clock::offset(now);
    let own = node.clock_offset.load(Relaxed);
    let has_drifted = offset.wrapping_sub(own).wrapping_add(MAX_DRIFT_NANOS) > 2 * MAX_DRIFT_NANOS;
    (has_drifted && (own == NO_OFFSET || now.wrapping_add(offset) / 1000 >= node.start.earliest()))
        .then_some(offset)
}

/// Starts the context's span, after any ancestors that have not started. It does nothing if the span has
/// started, or makes no events.
#[inline]
pub(super) fn ensure_started(context: &Context) {
    if let Some(node) = &context.node
        && node.start.get().is_none()
        && node.is_in_recorded_trace()
    {
        if node.waits_for_parent() { start_with_ancestors(context) } else { announce(context, node, 0) }
    }
}

fn announce(context: &Context, node: &Node, parent_start: u64) {
    if !node.start.claim() {
        return node.start.wait();
    }
    let time = time_now(node).max(parent_start);
    audience::deliver(node, &mut node.event(EventType::Start, time, context), context.capture());
    node.start.set(time);
    extension::notify(context, |extension| extension.after_start(context));
    // Not before the time is set: a listener may have closed this very span.
    close::close_postponed();
}

/// Starts the line of unpolled futures that ends in `context`, from the top. It is a loop, since the
/// line can be longer than the stack is deep.
#[cold]
fn start_with_ancestors(context: &Context) {
    let mut line = Vec::new();
    let mut next = Some(context.clone());
    while let Some(context) = next {
        next = context.node.as_ref().and_then(|node| node.with_late(|late| late.unstarted_parent.clone()));
        line.push(context);
    }
    let mut parent_start = 0;
    for context in line.iter().rev() {
        let Some(node) = &context.node else { continue };
        announce(context, node, parent_start);
        parent_start = node.start.earliest();
        // Once unlinked, a long line cannot overflow the stack as it drops.
        let _dropped_outside_the_lock = node.with_late(|late| late.unstarted_parent.take());
    }
}
