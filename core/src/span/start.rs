//! Makes a span's `start` event, exactly once, and before any other event of the span.
//!
//! Most spans start as they open. A future's span starts at its first poll, or earlier if its
//! context has gone elsewhere and something happens there. So several threads may try at once. One
//! of them wins, and the others wait until the listeners have had the event.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

use super::context::Context;
use super::node::Node;
use super::{close, deliver, extension};
use crate::event::EventType;
use crate::ground::clock;

/// A time in microseconds, and in its top two bits how far the start has come. Until the span has
/// started, the time is the earliest that it may: its parent's start.
pub(super) struct StartTime(AtomicU64);

const UNSTARTED: u64 = 1 << 63;
/// A thread is delivering the event.
const CLAIMED: u64 = 1 << 62;
const TIME: u64 = CLAIMED - 1;

/// Who can reach a span. With one holder there is no race to settle.
#[derive(Clone, Copy)]
enum Holders {
    One,
    MaybeSeveral,
}

impl StartTime {
    #[inline(always)]
    pub(super) fn not_before(earliest: u64) -> Self {
        Self(AtomicU64::new(earliest & TIME | UNSTARTED))
    }

    /// For a span that makes no `start` event.
    pub(super) fn at(time: u64) -> Self {
        Self(AtomicU64::new(time & TIME))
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

    /// Says yes to the one caller who is to start the span.
    #[inline(always)]
    fn claim(&self, holders: Holders) -> bool {
        let unclaimed = self.earliest() | UNSTARTED;
        match holders {
            Holders::One => self.get().is_none(),
            Holders::MaybeSeveral => {
                self.0.compare_exchange(unclaimed, unclaimed | CLAIMED, Acquire, Acquire).is_ok()
            }
        }
    }

    #[cold]
    fn wait(&self) {
        while self.get().is_none() {
            std::thread::sleep(Duration::from_micros(20));
        }
    }
}

/// A root's offset until it starts, which is far from any true one.
pub(super) const NO_OFFSET: u64 = 1 << 63;

/// The time for a span that starts now, in microseconds.
///
/// A trace keeps its root's offset between the two clocks, so its times agree with each other. But the
/// monotonic clock stands still while a machine sleeps. So a span takes up the present offset if that
/// has moved far, unless it would then start before its parent.
#[inline(always)]
pub(super) fn time_now(node: &Node) -> u64 {
    const MAX_DRIFT_NANOS: u64 = 500_000_000;
    let now = clock::monotonic();
    let offset = clock::offset(now);
    let own = node.clock_offset.load(Relaxed);
    let has_drifted = offset.wrapping_sub(own).wrapping_add(MAX_DRIFT_NANOS) > 2 * MAX_DRIFT_NANOS;
    if has_drifted && (own == NO_OFFSET || now.wrapping_add(offset) / 1000 >= node.start.earliest()) {
        node.clock_offset.store(offset, Relaxed);
    }
    node.time_of(now).max(node.start.earliest())
}

/// Starts the context's span, unless it has started or makes no events.
#[inline(always)]
pub(super) fn ensure_started(context: &Context) {
    if let Some(node) = &context.node
        && node.start.get().is_none()
        && node.is_live()
    {
        start_shared(context);
    }
}

/// Starts a span for its owner, who most often holds the only reference.
#[inline(never)]
pub(super) fn start_own(context: &mut Context) {
    match &context.node {
        Some(node) if node.is_unique() && !node.waits_for_parent => announce(context, node, Holders::One, 0),
        _ => start_shared(context),
    }
}

/// Starts the context's span, after any ancestors that have not started.
#[inline(never)]
fn start_shared(context: &Context) {
    let Some(node) = &context.node else { return };
    if node.waits_for_parent {
        start_with_ancestors(context);
    } else {
        announce(context, node, Holders::MaybeSeveral, 0);
    }
}

#[inline(always)]
fn announce(context: &Context, node: &Node, holders: Holders, parent_start: u64) {
    if !node.start.claim(holders) {
        return node.start.wait();
    }
    let time = time_now(node).max(parent_start);
    deliver::span_event(
        node,
        &mut node.event(EventType::Start, time, context),
        context.capture(),
    );
    node.start.0.store(time, Release);
    extension::notify(node, |extension| extension.after_start(context));
    // Not before the store: a listener may have closed this very span.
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
        announce(context, node, Holders::MaybeSeveral, parent_start);
        parent_start = node.start.earliest();
        // Once unlinked, a long line cannot overflow the stack as it drops.
        let _dropped_outside_the_lock = node.with_late(|late| late.unstarted_parent.take());
    }
}
