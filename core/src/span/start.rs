//! Makes a span's `start` event, exactly once, and before any other event of the span.
//!
//! Most spans start as they open. A future's span starts at its first poll, or earlier if its
//! context has gone elsewhere and something happens there. So several threads may try at once. One
//! of them wins, and the others wait until the listeners have had the event.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::time::Duration;

use super::context::Context;
use super::node::Node;
use super::{close, deliver, extension};
use crate::bus::registry::{Entry, with_subscribers};
use crate::event::EventType;
use crate::ground::clock;

/// A time in microseconds, and in its top two bits how far the start has come. Until the span has
/// started, the time is the earliest that it may: its parent's start.
pub(super) struct StartTime(AtomicU64);

const UNSTARTED: u64 = 1 << 63;
/// A thread is delivering the event.
const CLAIMED: u64 = 1 << 62;
const TIME: u64 = CLAIMED - 1;

impl StartTime {
    #[inline(always)]
    pub(super) fn not_before(earliest: u64) -> Self {
        Self(AtomicU64::new(earliest | UNSTARTED))
    }

    /// When the span started, once its `start` is out.
    #[inline(always)]
    pub(super) fn get(&self) -> Option<u64> {
        let state = self.0.load(Acquire);
        (state & UNSTARTED == 0).then_some(state)
    }

    /// When the span started, or else the earliest that it may.
    #[inline(always)]
    pub(super) fn earliest(&self) -> u64 {
        self.0.load(Acquire) & TIME
    }

    /// Gives the earliest time to the one caller who is to start the span.
    #[inline(always)]
    fn claim(&self) -> Option<u64> {
        let earliest = self.earliest();
        let unclaimed = earliest | UNSTARTED;
        self.0.compare_exchange(unclaimed, unclaimed | CLAIMED, Acquire, Acquire).ok()?;
        Some(earliest)
    }

    #[cold]
    fn wait(&self) {
        while self.get().is_none() {
            std::thread::sleep(Duration::from_micros(20));
        }
    }
}

/// Starts the context's span, unless it has started or makes no events.
#[inline(always)]
pub(super) fn ensure_started(context: &Context) {
    if let Some(node) = &context.node
        && node.start.get().is_none()
        && node.is_live()
    {
        start_later(context);
    }
}

#[inline(never)]
fn start_later(context: &Context) {
    with_subscribers(context.capture(), |subscribers| start(context, subscribers));
}

/// Starts the context's span, after any ancestors that have not started.
#[inline(always)]
pub(super) fn start(context: &Context, subscribers: &[Entry]) {
    let Some(node) = &context.node else { return };
    let parent_start = if node.waits_for_parent { start_ancestors(node) } else { 0 };
    announce(context, node, parent_start, subscribers);
    if node.waits_for_parent {
        forget_parent(node);
    }
}

#[inline(always)]
fn announce(context: &Context, node: &Node, parent_start: u64, subscribers: &[Entry]) {
    let Some(earliest) = node.start.claim() else { return node.start.wait() };
    let time = node.time_of(clock::monotonic()).max(earliest).max(parent_start);
    deliver::span_event(node, &mut node.event(EventType::Start, time, context), subscribers);
    node.start.0.store(time, Release);
    extension::notify(node, |extension| extension.after_start(context));
    // Not before the store: a listener may have closed this very span.
    close::close_postponed();
}

/// Starts the line of unpolled futures above `node`, from the top, and returns when the last one
/// started. It is a loop, since the line can be longer than the stack is deep.
#[cold]
fn start_ancestors(node: &Node) -> u64 {
    let unstarted_parent = |node: &Node| node.with_late(|late| late.unstarted_parent.clone());
    let mut line = Vec::new();
    let mut next = unstarted_parent(node);
    while let Some(ancestor) = next {
        next = ancestor.node.as_deref().and_then(unstarted_parent);
        line.push(ancestor);
    }
    let mut parent_start = 0;
    for ancestor in line.iter().rev() {
        let Some(node) = &ancestor.node else { continue };
        with_subscribers(ancestor.capture(), |subscribers| {
            announce(ancestor, node, parent_start, subscribers)
        });
        forget_parent(node);
        parent_start = node.start.earliest();
    }
    parent_start
}

/// Once unlinked, a long line of spans cannot overflow the stack as it drops.
#[cold]
fn forget_parent(node: &Node) {
    let _dropped_outside_the_lock = node.with_late(|late| late.unstarted_parent.take());
}
