//! Makes a span's closing event, which describes the whole span.
//!
//! A listener may close a span, as by dropping a future. Announcing that at once would call the
//! listeners while one is running, so it is postponed until the event in hand has been delivered.

use std::borrow::Cow;
use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::sync::atomic::Ordering::Relaxed;

use super::context::Context;
use super::node::{Late, Node, NodeRef};
use super::{deliver, extension, start};
use crate::bus::registry::with_subscribers;
use crate::event::Outcome;
use crate::ground::callback::Inside;
use crate::ground::clock;
use crate::ground::limits::EVENTS_PER_SPAN;
use crate::payload::Payload;
use crate::payload::error_info::ErrorInfo;

/// The arguments of a `close` that a listener called.
struct Postponed {
    context: Context,
    outcome: Outcome,
    error: Option<ErrorInfo>,
}

thread_local! {
    /// It is empty whenever no listener is running, so it needs no destructor.
    static POSTPONED: RefCell<ManuallyDrop<Vec<Postponed>>> = const { RefCell::new(ManuallyDrop::new(Vec::new())) };
}

/// What was added to a span since it opened.
#[derive(Default)]
struct Additions {
    /// All its fields, if recorded ones could not be put into the node's own payload.
    merged: Option<Payload>,
    error: Option<ErrorInfo>,
    dropped_events: u32,
}

/// Closes the context's span. An `error` wins over one that was recorded.
#[inline(never)]
pub(super) fn close(mut context: Context, mut outcome: Outcome, mut error: Option<ErrorInfo>) {
    if Inside::Subscriber.is_running() {
        return postpone(Postponed { context, outcome, error });
    }
    start::ensure_started(&context);
    if let Some(node) = &context.node
        && node.extension().is_some()
    {
        context.run(|| extension::notify(node, |extension| extension.before_close()));
    }
    let Some(mut node) = context.node.take() else { return };
    let mut additions = take_additions(&mut node);
    if error.is_none() && additions.error.is_some() {
        outcome = Outcome::Error;
        error = additions.error.take();
    }

    let started = node.start.earliest();
    let ended = node.time_of(clock::monotonic()).max(started);
    let mut event = node.event(outcome.event_type(), ended, &context);
    event.head.outcome = Some(outcome);
    event.head.duration = ended - started;
    event.head.dropped_events = additions.dropped_events;
    event.error = error.as_ref().map(Cow::Borrowed);
    if let Some(merged) = &additions.merged {
        event.payload = Cow::Borrowed(merged.fields());
    }
    with_subscribers(context.capture(), |subscribers| deliver::span_event(&node, &mut event, subscribers));
    close_postponed();

    if node.extension().is_some() {
        event.head.parent = node.parent();
        let closed = Context { node: Some(node.clone()), scope: context.scope.clone() };
        extension::notify(&node, |extension| extension.after_close(&closed, &event));
    }
    Node::recycle(node);
}

/// Marks the span as closed, and takes what was added to it.
#[inline(always)]
fn take_additions(shared: &mut NodeRef) -> Additions {
    let Some(node) = NodeRef::get_mut(shared) else { return take_additions_of_shared(shared) };
    *node.closed.get_mut() = true;
    let Some(late) = node.late_mut() else { return Additions::default() };
    let Late { recorded, error, point_events, .. } = std::mem::take(&mut **late);
    node.payload.merge(recorded);
    Additions { merged: None, error, dropped_events: over_the_limit(point_events) }
}

/// While others hold the node, its payload cannot change, so recorded fields go into a copy.
fn take_additions_of_shared(node: &Node) -> Additions {
    node.closed.store(true, Relaxed);
    let Late { recorded, error, point_events, .. } = node.with_late(std::mem::take);
    let mut merged = None;
    if !recorded.fields().is_empty() {
        merged.insert(node.payload.clone()).merge(recorded);
    }
    Additions { merged, error, dropped_events: over_the_limit(point_events) }
}

#[inline(always)]
fn over_the_limit(point_events: u32) -> u32 {
    (point_events as usize).saturating_sub(EVENTS_PER_SPAN.get()) as u32
}

#[cold]
fn postpone(closing: Postponed) {
    POSTPONED.with_borrow_mut(|postponed| postponed.push(closing));
}

/// Closes the spans that listeners closed. Whoever delivers an event calls this afterwards.
#[inline(always)]
pub(super) fn close_postponed() {
    #[cold]
    fn close_all() {
        for closing in POSTPONED.with_borrow_mut(|postponed| std::mem::take(&mut **postponed)) {
            close(closing.context, closing.outcome, closing.error);
        }
    }

    if !POSTPONED.with_borrow(|postponed| postponed.is_empty()) {
        close_all();
    }
}
