//! Makes each event and hands it to the subscribers.

use std::borrow::Cow;
use std::cell::{Cell, RefCell};
use std::mem::ManuallyDrop;
use std::sync::atomic::Ordering::{Relaxed, Release};

use super::extension::notify;
use super::node::{Node, NodeRef};
use super::pool;
use crate::bus::diagnostics::EVENTS_OVER_LIMIT;
use crate::bus::isolate::catch;
use crate::bus::registry::{Entry, with_subscribers};
use crate::context::current::{is_muted, mute};
use crate::data::event::Head;
use crate::privacy::limits::EVENTS_PER_SPAN;
use crate::{Context, ErrorInfo, Event, EventType, Fields, Outcome, Payload, Text, clock, lock, random};

type Closing = (Context, Outcome, Option<ErrorInfo>);

thread_local! {
    static DELIVERING: Cell<bool> = const { Cell::new(false) };
    static HAS_DEFERRED: Cell<bool> = const { Cell::new(false) };
    /// Spans that a listener closed. Their events wait, so that no listener is re-entered.
    static DEFERRED: RefCell<ManuallyDrop<Vec<Closing>>> = const { RefCell::new(ManuallyDrop::new(Vec::new())) };
}

/// Delivers `event` to each subscriber for whom `prepare` returns true.
#[inline(always)]
fn deliver(event: &mut Event<'_>, subscribers: &[Entry], prepare: impl Fn(&Entry, &mut Head) -> bool) {
    let outer = DELIVERING.replace(true);
    mute(|| {
        for entry in subscribers {
            if prepare(entry, &mut event.head) {
                catch("a subscriber", || entry.subscriber().on_event(event));
            }
        }
    });
    end_delivery(outer);
}

#[inline(always)]
fn end_delivery(outer: bool) {
    DELIVERING.set(outer);
    if HAS_DEFERRED.get() && !outer {
        close_deferred();
    }
}

#[cold]
fn close_deferred() {
    HAS_DEFERRED.set(false);
    for (context, outcome, error) in DEFERRED.with_borrow_mut(|deferred| std::mem::take(&mut **deferred)) {
        close(context, outcome, error);
    }
}

#[inline(always)]
pub(super) fn span_event(node: &Node, event: &mut Event<'_>, subscribers: &[Entry]) {
    deliver(event, subscribers, |entry, head| {
        let view = node.view(entry.id);
        head.parent = view.parent;
        view.recorded
    });
}

/// Starts the context's span if it is a future's that has not been polled.
#[inline(always)]
pub(super) fn ensure_started(context: &Context) {
    if let Some(node) = &context.node
        && node.started().is_none()
        && node.is_live()
    {
        start_with_ancestors(context, node);
    }
}

/// Like [`ensure_started`], for the span's owner, who most often holds the only reference.
pub(super) fn start_owned(context: &mut Context) {
    let Some(node) = context.node.as_mut().and_then(NodeRef::get_mut) else { return ensure_started(context) };
    if node.started().is_some() || !node.late.get_mut().is_ok_and(|late| late.unstarted_parent.is_none()) {
        return ensure_started(context);
    }
    let time = node.time(clock::monotonic(), node.floor);
    *node.start.get_mut() = time;
    if let Some(node) = &context.node {
        with_subscribers(context, |subscribers| {
            span_event(node, &mut node.event(context, time, None), subscribers)
        });
    }
    notify(context, |extension| extension.after_start(context));
}

#[cold]
fn start_with_ancestors(context: &Context, node: &Node) {
    let waiting_on = |node: &Node| lock(&node.late).unstarted_parent.clone();
    let ancestors: Vec<_> =
        std::iter::successors(waiting_on(node), |above| waiting_on(above.node.as_ref()?)).collect();
    let mut floor = 0;
    for context in ancestors.iter().rev().chain([context]) {
        let Some(node) = &context.node else { continue };
        // Another thread that gets here waits until the start is out, so nothing overtakes it.
        // Spans that listeners close wait too: closing this one would come back to the `Once`.
        let outer = DELIVERING.replace(true);
        node.starting.call_once_force(|_| {
            if node.started().is_none() {
                let time = node.time(clock::monotonic(), node.floor.max(floor));
                with_subscribers(context, |subscribers| {
                    span_event(node, &mut node.event(context, time, None), subscribers)
                });
                node.start.store(time, Release);
                notify(context, |extension| extension.after_start(context));
            }
        });
        end_delivery(outer);
        floor = node.started().unwrap_or(floor);
        // Unlinked, a long line of spans cannot overflow the stack as it drops.
        let unlinked = lock(&node.late).unstarted_parent.take();
        drop(unlinked);
    }
}

/// Emits the closing event of the context's span.
#[inline(never)]
pub(super) fn close(mut context: Context, mut outcome: Outcome, mut error: Option<ErrorInfo>) {
    if DELIVERING.get() {
        HAS_DEFERRED.set(true);
        return DEFERRED.with_borrow_mut(|deferred| deferred.push((context, outcome, error)));
    }
    ensure_started(&context);
    if context.node.as_ref().is_some_and(|node| node.extension.is_some()) {
        context.clone().enter(|| notify(&context, |extension| extension.before_close()));
    }
    let Some(mut node) = context.node.take() else { return };
    let (merged, recorded_error) = take_late(&mut node);
    if error.is_none() && recorded_error.is_some() {
        (outcome, error) = (Outcome::Error, recorded_error);
    }
    let started = node.started().unwrap_or(0);
    let mut event = node.event(&context, node.time(clock::monotonic(), started), Some(outcome));
    event.head.duration = event.head.timestamp - started;
    event.head.dropped_events =
        (node.point_events.load(Relaxed) as usize).saturating_sub(EVENTS_PER_SPAN.get()) as u32;
    if let Some(merged) = &merged {
        event.payload = Cow::Borrowed(merged.fields());
    }
    event.error = error.as_ref().map(Cow::Borrowed);
    with_subscribers(&context, |subscribers| span_event(&node, &mut event, subscribers));
    if node.extension.is_some() {
        node.closed.store(true, Relaxed);
        event.head.parent = node.parent;
        let closed = Context { node: Some(node.clone()), scope: context.scope.clone() };
        notify(&closed, |extension| extension.after_close(&closed, &event));
    }
    pool::recycle_node(node);
}

/// Folds what was recorded into the payload: in place if no one else holds the node, else in a copy.
#[inline(always)]
fn take_late(shared: &mut NodeRef) -> (Option<Payload>, Option<ErrorInfo>) {
    if let Some(Node { late, payload, .. }) = NodeRef::get_mut(shared)
        && let Ok(late) = late.get_mut()
    {
        if !late.recorded.fields().is_empty() {
            payload.merge(std::mem::take(&mut late.recorded));
        }
        return (None, late.error.take());
    }
    shared.closed.store(true, Relaxed);
    let late = std::mem::take(&mut *lock(&shared.late));
    let merged = (!late.recorded.fields().is_empty()).then(|| {
        let mut payload = shared.payload.clone();
        payload.merge(late.recorded);
        payload
    });
    (merged, late.error)
}

/// Whether a point event made here could reach anyone.
pub(super) fn may_emit(context: &Context) -> bool {
    !is_muted() && !context.is_untraced() && context.node.as_ref().is_none_or(|node| node.is_sampled())
}

pub(super) fn point_event(context: &Context, name: &Text, payload: &Fields) {
    if !with_subscribers(context, |subscribers| subscribers.iter().any(|entry| entry.wants(name))) {
        // An event that no one wants must not use up its span's limit.
        return;
    }
    let node = context.node.as_deref();
    let (trace_id, time) = match node.filter(|node| node.is_live()) {
        Some(node) if !has_room(node) => {
            EVENTS_OVER_LIMIT.add();
            return;
        }
        Some(node) => {
            ensure_started(context);
            (node.trace_id, node.time(clock::monotonic(), node.started().unwrap_or(0)))
        }
        None => {
            let wall = clock::wall();
            (node.map_or_else(|| random::trace_id(wall), |node| node.trace_id), wall / 1000)
        }
    };
    let mut event = Event {
        head: Head::new(EventType::Event, trace_id, time),
        name: Cow::Borrowed(name),
        payload: Cow::Borrowed(payload),
        context: context.shared_user().map(Cow::Borrowed),
        error: None,
        relations: None,
    };
    with_subscribers(context, |subscribers| {
        deliver(&mut event, subscribers, |entry, head| {
            head.span_id = node.and_then(|node| node.as_parent_for(entry.id).id);
            entry.wants(name)
        });
    });
}

/// Counts a point event. No sink holds a closed span's events, so those need no limit.
fn has_room(node: &Node) -> bool {
    let count = || node.point_events.fetch_update(Relaxed, Relaxed, |count| count.checked_add(1));
    node.closed.load(Relaxed) || count().is_ok_and(|before| (before as usize) < EVENTS_PER_SPAN.get())
}
