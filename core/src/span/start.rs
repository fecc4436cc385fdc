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
use crate::bus::registry::Audience;
use crate::event::EventType;
use crate::ground::{clock, rarely};

/// A time in microseconds, and in two bits below it how far the start has come. Until the span has
/// started, the time is the earliest that it may: its parent's start.
pub(super) struct StartTime(AtomicU64);

const UNSTARTED: u64 = 1;
/// A thread is delivering the event.
const CLAIMED: u64 = 2;
const TIME_SHIFT: u32 = 2;

/// Who can reach a span. With one holder there is no race to settle.
#[derive(Clone, Copy)]
enum Holders {
    One,
    MaybeSeveral,
}

impl StartTime {
    /// For a span that will start at `earliest` or later.
    #[inline(always)]
    pub(super) fn unstarted(earliest: u64) -> Self {
        Self(AtomicU64::new(earliest << TIME_SHIFT | UNSTARTED))
    }

    /// For a span that makes no `start` event.
    pub(super) fn at(time: u64) -> Self {
        Self(AtomicU64::new(time << TIME_SHIFT))
    }

    /// When the span started, once its `start` is out.
    #[inline(always)]
    pub(super) fn get(&self) -> Option<u64> {
        let state = self.0.load(Acquire);
        (state & UNSTARTED == 0).then_some(state >> TIME_SHIFT)
    }

    /// When the span started, or else the earliest that it may.
    #[inline(always)]
    pub(super) fn earliest(&self) -> u64 {
        self.0.load(Acquire) >> TIME_SHIFT
    }

    /// Says yes to the one caller who is to start the span.
    #[inline(always)]
    fn claim(&self, holders: Holders) -> bool {
        match holders {
            Holders::One => self.get().is_none(),
            Holders::MaybeSeveral => {
                let unclaimed = self.earliest() << TIME_SHIFT | UNSTARTED;
                self.0.compare_exchange(unclaimed, unclaimed | CLAIMED, Acquire, Acquire).is_ok()
            }
        }
    }

    /// For the caller who has claimed it, once the `start` is out.
    #[inline(always)]
    fn set(&self, time: u64) {
        self.0.store(time << TIME_SHIFT, Release);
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

/// The time for a span that starts now, in microseconds. All its later times go by the same offset.
#[inline(always)]
pub(super) fn time_now(node: &Node) -> u64 {
    let now = clock::monotonic();
    if let Some(offset) = moved_offset(node, now) {
        node.clock_offset.store(offset, Relaxed);
    }
    clock::not_before(node.time_of(now), node.start.earliest())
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
#[inline(always)]
fn moved_offset(node: &Node, now: u64) -> Option<u64> {
    const MAX_DRIFT_NANOS: u64 = 500_000_000;
    let offset = clock::offset(now);
    let own = node.clock_offset.load(Relaxed);
    let has_drifted = offset.wrapping_sub(own).wrapping_add(MAX_DRIFT_NANOS) > 2 * MAX_DRIFT_NANOS;
    (rarely(has_drifted) && (own == NO_OFFSET || now.wrapping_add(offset) / 1000 >= node.start.earliest()))
        .then_some(offset)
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
    start_in_place(context);
}

/// [`start_own`] without the call, for `open`.
#[inline(always)]
pub(super) fn start_in_place(context: &Context) {
    match &context.node {
        Some(node) if node.is_unique() && !node.waits_for_parent => announce(context, node, Holders::One, 0),
        _ => {
            std::hint::cold_path();
            start_shared(context);
        }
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
    let mut event = node.event(EventType::Start, time, context);
    deliver::span_event(Audience::take(), node, &mut event, context.capture());
    node.start.set(time);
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
