//! Creates a span under its parent.

use std::sync::Arc;

use super::extension::notify;
use super::node::{Node, NodeRef, RANDOM, SAMPLED, UNSTARTED, View};
use super::operation::{Extras, Operation};
use super::span::{Role, Span};
use super::{dispatch, pool};
use crate::bus::registry::{Entry, with_subscribers};
use crate::context::current::{is_muted, with_current};
use crate::data::event::{Parent, Relations};
use crate::privacy::limits::MAX_NAME;
use crate::{Context, Sampler, Text, clock, config, random};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Start {
    Now,
    WhenPolled,
}

#[inline(never)]
pub(super) fn open(operation: &mut Operation, start: Start) -> Span {
    if is_muted() {
        return Span::new(Context::current(), Role::Carries);
    }
    let explicit = operation.extras.as_mut().and_then(|extras| extras.parent.take());
    with_current(|current| {
        let explicit = explicit.map(|parent| within(parent, current));
        let parent = explicit.as_ref().unwrap_or(current);
        with_subscribers(parent, |subscribers| {
            let unsampled = parent.node.as_ref().is_some_and(|node| !node.remote && !node.is_sampled());
            if unsampled || parent.is_untraced() || subscribers.is_empty() {
                Span::new(parent.clone(), Role::Carries)
            } else {
                child(operation, parent, subscribers, start)
            }
        })
    })
}

/// An explicit parent is no way out of a test capture or an untraced context.
#[cold]
fn within(parent: Context, current: &Context) -> Context {
    let parent = if current.is_untraced() { parent.untraced() } else { parent };
    match current.capture().filter(|_| parent.capture().is_none()) {
        Some(capture) => parent.with_scope(|scope| scope.capture = Some(capture.clone())),
        None => parent,
    }
}

#[inline(always)]
fn child(operation: &mut Operation, parent: &Context, subscribers: &[Entry], start: Start) -> Span {
    if start == Start::Now {
        dispatch::ensure_started(parent);
    }
    let mut shared = pool::node();
    let node = NodeRef::get_mut(&mut shared).expect("a spare node has one holder");
    let read = place(node, parent);
    let mut context = Context { node: None, scope: parent.scope.clone() };
    if !node.is_sampled() {
        context.node = Some(shared);
        return Span::new(context, Role::Carries);
    }
    std::mem::swap(&mut node.name, &mut operation.name);
    if node.name.len() > MAX_NAME {
        node.name = Text::cut(&node.name, MAX_NAME);
    }
    std::mem::swap(&mut node.payload, &mut operation.payload);
    node.kind = operation.kind;
    if let Some(extras) = operation.extras.take() {
        context = apply(*extras, node, context);
    }
    filter(node, parent.node.as_deref(), subscribers);
    if start == Start::WhenPolled {
        *node.start.get_mut() = UNSTARTED;
        if let (Some(above), Ok(late)) = (&parent.node, node.late.get_mut())
            && above.is_live()
            && above.started().is_none()
        {
            late.unstarted_parent = Some(parent.clone());
        }
        context.node = Some(shared);
        return Span::new(context, Role::Unstarted);
    }
    let time = node.time(read.unwrap_or_else(clock::monotonic), node.floor);
    *node.start.get_mut() = time;
    dispatch::span_event(node, &mut node.event(&context, time, None), subscribers);
    context.node = Some(shared);
    notify(&context, |extension| extension.after_start(&context));
    Span::new(context, Role::Started)
}

/// Gives the node its ids, sampling decision and clock. Returns the monotonic time if it read it.
#[inline(always)]
fn place(node: &mut Node, parent: &Context) -> Option<u64> {
    let above = parent.node.as_deref();
    node.parent = above.map_or(Parent::default(), Node::as_parent);
    if let Some(relations) = above.and_then(|above| above.relations.as_ref()) {
        node.relations = inherit(relations);
    }
    let mut read = None;
    if let Some(above) = above.filter(|above| !above.remote) {
        (node.trace_id, node.flags, node.offset) = (above.trace_id, above.flags, above.offset);
        node.floor = above.started().unwrap_or(0);
    } else {
        let wall = clock::wall();
        (node.offset, node.floor) = (wall.wrapping_sub(*read.insert(clock::monotonic())), 0);
        node.trace_id = above.map_or_else(|| random::trace_id(wall), |above| above.trace_id);
        // A test must not depend on what another test did to the sampler.
        let sampler = if parent.capture().is_some() { Sampler::ALWAYS } else { config::sampler() };
        let sampled = sampler.decide(node.trace_id, above.map(Node::is_sampled));
        node.flags = above.map_or(RANDOM, |above| above.flags & RANDOM) | if sampled { SAMPLED } else { 0 };
    }
    node.span_id = random::span_id();
    read
}

/// A child takes on the trace state, but not the links.
#[cold]
fn inherit(relations: &Arc<Relations>) -> Option<Arc<Relations>> {
    let trace_state = Some(relations.trace_state.clone()?);
    Some(if relations.links.is_empty() {
        relations.clone()
    } else {
        Arc::new(Relations { links: Vec::new(), trace_state })
    })
}

fn apply(extras: Extras, node: &mut Node, context: Context) -> Context {
    if !extras.links.is_empty() {
        let trace_state = node.relations.take().and_then(|relations| relations.trace_state.clone());
        node.relations = Some(Arc::new(Relations { links: extras.links, trace_state }));
    }
    node.extension.clone_from(&extras.extension);
    match extras.extension {
        Some(extension) => context.with_erased(extension),
        None => context,
    }
}

/// Asks each subscriber whether it wants the span, and notes those who see it differently.
#[inline(always)]
fn filter(node: &mut Node, above: Option<&Node>, subscribers: &[Entry]) {
    let mut wanted = false;
    for entry in subscribers {
        let recorded = entry.wants(&node.name);
        let parent = above.map_or(Parent::default(), |above| above.as_parent_for(entry.id));
        if !recorded || parent != node.parent {
            node.views.push(View { subscriber: entry.id, recorded, parent });
        }
        wanted |= recorded;
        node.newest = entry.id;
    }
    // Headers sent from a span that no one records must name one that someone does.
    if let (false, Some(above)) = (wanted, above) {
        node.span_id = above.span_id;
    }
}
