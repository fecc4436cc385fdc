//! Opens a span: finds its parent, gives it ids, and asks who wants it.
//!
//! A span that no one could hear gets no node. It only passes its parent's context on. In a trace
//! that is not sampled that is every span but the first, unless someone watches for failures.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::adapter::ADAPTERS;
use super::context::Context;
use super::current::{with_current, with_held};
use super::handle::{Role, Span};
use super::node::{Node, NodeRef, ParentIs, Sort, View};
use super::operation::{Operation, Options};
use super::quotes;
use super::sampler::Sampler;
use super::start::{self, StartTime};
use super::tally::{self, Change};
use crate::bus::registry::{self, Capture};
use crate::event::{Parent, RANDOM, Relations, SAMPLED};
use crate::ground::callback::is_muted;
use crate::ground::{random, rarely, usually};
use crate::privacy::scrub;

/// When a span's `start` event is made.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Starts {
    Now,
    WhenPolled,
}

/// Opens the span that `operation` describes. It empties the one and fills in the other, which is
/// off until then: moving them in and out would cost more than the rest of this function.
#[inline(never)]
pub(super) fn open(operation: &mut Operation, starts: Starts, span: &mut Span) {
    if is_muted() {
        return span.pass_on(&Context::current());
    }
    let has_own_parent = operation.options.as_ref().is_some_and(|options| options.parent.is_some());
    if rarely(has_own_parent || ADAPTERS.is_set()) {
        open_under_found_parent(operation, span);
    } else {
        with_held(|parent| open_under(parent, operation, span));
    }
    if span.is_open() {
        tally::tell(tally::of(&span.context), Change::Opened);
    }
    if starts == Starts::Now && span.role == Role::Unstarted {
        span.role = Role::Started;
        start::start_in_place(&span.context);
    }
}

/// A function of its own, so that the compiler does not take what happens in it for rare.
#[inline(never)]
fn open_under_found_parent(operation: &mut Operation, span: &mut Span) {
    open_under(&find_parent(operation), operation, span);
}

#[inline(always)]
fn open_under(parent: &Context, operation: &mut Operation, span: &mut Span) {
    if parent.is_untraced() || (parent.is_sampled_out() && !is_watched(parent)) || !is_heard(parent) {
        return span.pass_on(parent);
    }
    span.role = make_child(operation, parent, &mut span.context);
}

/// A test capture takes the place of the global bus, and asks for no unsampled failures.
fn is_watched(parent: &Context) -> bool {
    registry::has_watchers() && parent.capture().is_none()
}

/// `has_subscribers` is also true while only another thread's test capture listens.
#[inline(always)]
fn is_heard(parent: &Context) -> bool {
    usually(registry::has_any()) || parent.capture().is_some()
}

/// The parent that the operation names, or else the one that the adapters arrive at.
#[inline(always)]
fn find_parent(operation: &mut Operation) -> Context {
    let named = operation.options.as_mut().and_then(|options| options.parent.take());
    with_current(|current| {
        let Some(mut parent) = named else { return current.clone() };
        // Naming a parent is no way out of an untraced context or a test capture.
        if current.is_untraced() {
            parent = parent.untraced();
        }
        if current.capture().is_some() && parent.capture().is_none() {
            parent = parent.with_capture_of(current);
        }
        parent
    })
}

/// Makes `inside`, which is empty, the context of a new span that has not started.
#[inline(always)]
fn make_child(operation: &mut Operation, parent: &Context, inside: &mut Context) -> Role {
    let mut shared = Node::spare();
    let node = NodeRef::get_mut(&mut shared).expect("a spare node has one holder");
    if parent.scope.is_some() {
        inside.scope = parent.scope.clone();
    }
    place_in_trace(node, parent);
    let role = if usually(node.is_sampled()) {
        take_description(operation, node, parent);
        if let Some(options) = operation.options.take() {
            std::hint::cold_path();
            apply_options(options, node, inside);
        }
        find_audience(node, parent)
    } else if is_watched(parent) {
        watch(operation, node, parent);
        Role::Watched
    } else {
        Role::Unrecorded
    };
    inside.node = Some(shared);
    role
}

#[inline(always)]
fn take_description(operation: &mut Operation, node: &mut Node, parent: &Context) {
    std::mem::swap(&mut node.name, &mut operation.name);
    std::mem::swap(&mut node.payload, &mut operation.payload);
    node.kind = operation.kind;
    *node.has_prints.get_mut() = !node.payload.prints().is_empty();
    scrub::name(&mut node.name);
    quotes::inherit(node, parent);
}

/// Keeps what an `error` event would need. There is no `start` event, so the span starts here.
#[inline(never)]
fn watch(operation: &mut Operation, node: &mut Node, parent: &Context) {
    take_description(operation, node, parent);
    node.sort = Sort::Watched;
    node.start = StartTime::at(start::time_now(node));
}

/// Gives the node its ids, its sampling decision and its clock.
#[inline(always)]
fn place_in_trace(node: &mut Node, parent: &Context) {
    let above = parent.node.as_deref();
    node.parent_id = above.map(|above| above.span_id);
    node.parent_is = match above {
        Some(above) if above.is_remote() => ParentIs::Remote,
        Some(_) => ParentIs::Local,
        None => ParentIs::Unseen,
    };
    match above {
        Some(above) if !above.is_remote() => {
            node.trace_id = above.trace_id;
            node.flags = above.flags;
            *node.clock_offset.get_mut() = above.clock_offset.load(Relaxed);
            node.start = StartTime::unstarted(above.start.earliest());
            if above.start.get().is_none() && above.is_sampled() {
                wait_for(node, parent);
            }
        }
        _ => {
            std::hint::cold_path();
            begin_local_trace(node, parent);
        }
    }
    if let Some(relations) = above.and_then(Node::relations) {
        inherit_trace_state(node, relations);
    }
    node.span_id = random::span_id();
}

/// For a trace's first span in this process.
#[inline(never)]
fn begin_local_trace(node: &mut Node, parent: &Context) {
    let remote = parent.node.as_deref();
    node.trace_id = remote.map_or_else(random::trace_id, |remote| remote.trace_id);
    *node.clock_offset.get_mut() = start::NO_OFFSET;
    node.start = StartTime::unstarted(0);
    node.flags = remote.map_or(RANDOM, |remote| remote.flags & RANDOM);
    if Sampler::decide(node.trace_id, parent) {
        node.flags |= SAMPLED;
    }
}

/// Notes that the parent is a future that has not been polled, so that it is started first.
#[cold]
fn wait_for(node: &mut Node, parent: &Context) {
    node.waits_for_parent = true;
    node.late_mut().unstarted_parent = Some(parent.clone());
}

/// A child takes on its parent's trace state, but not its links.
#[cold]
fn inherit_trace_state(node: &mut Node, of_parent: &Arc<Relations>) {
    if of_parent.trace_state.is_none() {
        return;
    }
    node.extras_mut().relations = Some(if of_parent.links.is_empty() {
        of_parent.clone()
    } else {
        Arc::new(Relations { links: Vec::new(), trace_state: of_parent.trace_state.clone() })
    });
}

#[inline(never)]
fn apply_options(mut options: Box<Options>, node: &mut Node, inside: &mut Context) {
    if !options.links.is_empty() {
        let trace_state = node.relations().and_then(|relations| relations.trace_state.clone());
        let links = std::mem::take(&mut options.links);
        node.extras_mut().relations = Some(Arc::new(Relations { links, trace_state }));
    }
    if let Some(extension) = options.extension.take() {
        node.extras_mut().extension = Some(extension.clone());
        *inside = std::mem::take(inside).with_erased(extension);
    }
    options.recycle();
}

/// Notes who is to hear of the span. Most often all subscribers agree about it, as they did about its parent.
#[inline(always)]
fn find_audience(node: &mut Node, parent: &Context) -> Role {
    let above = parent.node.as_deref();
    if parent.capture().is_none()
        && let Some(verdict) = registry::verdict(&node.name)
        && (verdict.is_wanted || can_be_left_out(node))
        && let Some(parent_is) =
            above.map_or(Some(ParentIs::Unseen), |above| above.as_parent_for_all_up_to(verdict.newest))
    {
        node.newest_subscriber = verdict.newest;
        node.parent_is = parent_is;
        return if verdict.is_wanted { Role::Unstarted } else { leave_out(node, above) };
    }
    std::hint::cold_path();
    ask_subscribers(node, above, parent.capture())
}

/// Asks each subscriber whether it wants the span, and notes those who see it differently.
#[inline(never)]
fn ask_subscribers(node: &mut Node, above: Option<&Node>, capture: Option<&Capture>) -> Role {
    node.newest_subscriber = 0;
    let mut is_wanted = false;
    registry::for_each(capture, |entry| {
        let accepted = entry.wants(&node.name);
        let parent = above.map_or(Parent::default(), |above| above.as_parent_for(entry.id));
        if !accepted || parent != node.parent() {
            node.extras_mut().views.push(View { subscriber: entry.id, accepted, parent });
        }
        is_wanted |= accepted;
        node.newest_subscriber = entry.id;
    });
    if is_wanted { Role::Unstarted } else { leave_out(node, above) }
}

/// For a span that every subscriber has refused. It keeps its node, so that what is recorded in it does
/// not land on its parent, but it reads no clock and makes no event.
#[inline(always)]
fn leave_out(node: &mut Node, above: Option<&Node>) -> Role {
    // Headers sent from it must name a span that someone records.
    if let Some(above) = above {
        node.span_id = above.span_id;
    }
    if !can_be_left_out(node) {
        return Role::Unstarted;
    }
    let is_local_root = above.is_none_or(|above| above.is_remote());
    node.start = StartTime::at(if is_local_root { start::time_now(node) } else { node.start.earliest() });
    node.sort = Sort::LeftOut;
    Role::Started
}

/// An extension must hear of the start and the close, and a parent that is waiting must be started.
#[inline(always)]
fn can_be_left_out(node: &Node) -> bool {
    node.extension().is_none() && !node.waits_for_parent
}
