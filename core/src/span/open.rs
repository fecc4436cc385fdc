//! Opens a span: finds its parent, gives it ids, and asks who wants it.
//!
//! A span that no one could hear gets no node. It only passes its parent's context on.

use std::sync::Arc;

use super::context::Context;
use super::current::with_current;
use super::handle::{Role, Span};
use super::node::{Node, NodeRef, View};
use super::operation::{Operation, Options};
use super::sampler::Sampler;
use super::start::{self, StartTime};
use crate::bus::registry::{Entry, with_subscribers};
use crate::event::{Parent, RANDOM, Relations, SAMPLED};
use crate::ground::callback::is_muted;
use crate::ground::limits::MAX_NAME;
use crate::ground::text::Text;
use crate::ground::{clock, random};

/// When a span's `start` event is made.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Starts {
    Now,
    WhenPolled,
}

/// Opens the span that `operation` describes, and takes its name and fields.
#[inline(never)]
pub(super) fn open(operation: &mut Operation, starts: Starts) -> Span {
    if is_muted() {
        return Span::unrecorded(Context::current());
    }
    let explicit = operation.options.as_mut().and_then(|options| options.parent.take());
    with_current(|current| {
        let explicit = explicit.map(|parent| confine(parent, current));
        let parent = explicit.as_ref().unwrap_or(current);
        with_subscribers(parent.capture(), |subscribers| {
            if subscribers.is_empty() || parent.is_untraced() || parent.is_sampled_out() {
                return Span::unrecorded(parent.clone());
            }
            let context = make_child(operation, parent, subscribers);
            if !context.is_sampled() {
                Span::unrecorded(context)
            } else if starts == Starts::WhenPolled {
                Span::new(context, Role::Unstarted)
            } else {
                start::start(&context, subscribers);
                Span::new(context, Role::Started)
            }
        })
    })
}

/// An explicit parent is no way out of a test capture or an untraced context.
#[cold]
fn confine(mut parent: Context, current: &Context) -> Context {
    if current.is_untraced() {
        parent = parent.untraced();
    }
    if current.capture().is_some() && parent.capture().is_none() {
        parent = parent.with_capture_of(current);
    }
    parent
}

/// The context inside a new span, which has not started.
#[inline(always)]
fn make_child(operation: &mut Operation, parent: &Context, subscribers: &[Entry]) -> Context {
    let mut shared = Node::spare();
    let node = NodeRef::get_mut(&mut shared).expect("a spare node has one holder");
    let mut context = Context { node: None, scope: parent.scope.clone() };
    place_in_trace(node, parent);
    if node.is_sampled() {
        std::mem::swap(&mut node.name, &mut operation.name);
        if node.name.len() > MAX_NAME {
            node.name = Text::cut(&node.name, MAX_NAME);
        }
        std::mem::swap(&mut node.payload, &mut operation.payload);
        node.kind = operation.kind;
        if let Some(options) = operation.options.take() {
            context = apply_options(*options, node, context);
        }
        ask_subscribers(node, parent.node.as_deref(), subscribers);
    }
    context.node = Some(shared);
    context
}

/// Gives the node its ids, its sampling decision and its clock.
#[inline(always)]
fn place_in_trace(node: &mut Node, parent: &Context) {
    let above = parent.node.as_deref();
    node.parent_id = above.map(|above| above.span_id);
    node.has_remote_parent = above.is_some_and(|above| above.is_remote);
    match above {
        Some(above) if !above.is_remote => {
            node.trace_id = above.trace_id;
            node.flags = above.flags;
            node.clock_offset = above.clock_offset;
            node.start = StartTime::not_before(above.start.earliest());
            if above.start.get().is_none() {
                wait_for(node, parent);
            }
        }
        remote => begin_local_trace(node, remote, parent.capture().is_some()),
    }
    if let Some(relations) = above.and_then(Node::relations) {
        inherit_trace_state(node, relations);
    }
    node.span_id = random::span_id();
}

/// For a trace's first span in this process.
fn begin_local_trace(node: &mut Node, remote: Option<&Node>, is_in_test: bool) {
    node.trace_id = remote.map_or_else(random::trace_id, |remote| remote.trace_id);
    node.clock_offset = clock::wall().wrapping_sub(clock::monotonic());
    node.start = StartTime::not_before(0);
    node.flags = remote.map_or(RANDOM, |remote| remote.flags & RANDOM);
    // A test must not depend on what another test did to the sampler.
    let sampler = if is_in_test { Sampler::ALWAYS } else { Sampler::installed() };
    if sampler.decide(node.trace_id, remote.map(Node::is_sampled)) {
        node.flags |= SAMPLED;
    }
}

/// Notes that the parent is a future that has not been polled, so that it is started first.
#[cold]
fn wait_for(node: &mut Node, parent: &Context) {
    node.waits_for_parent = true;
    node.late_mut().get_or_insert_default().unstarted_parent = Some(parent.clone());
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

fn apply_options(options: Options, node: &mut Node, context: Context) -> Context {
    if !options.links.is_empty() {
        let trace_state = node.relations().and_then(|relations| relations.trace_state.clone());
        node.extras_mut().relations = Some(Arc::new(Relations { links: options.links, trace_state }));
    }
    let Some(extension) = options.extension else { return context };
    node.extras_mut().extension = Some(extension.clone());
    context.with_erased(extension)
}

/// Asks each subscriber whether it wants the span, and notes those who see it differently.
#[inline(always)]
fn ask_subscribers(node: &mut Node, above: Option<&Node>, subscribers: &[Entry]) {
    let mut is_wanted = false;
    for entry in subscribers {
        let accepted = entry.wants(&node.name);
        let parent = above.map_or(Parent::default(), |above| above.as_parent_for(entry.id));
        if !accepted || parent != node.parent() {
            node.extras_mut().views.push(View { subscriber: entry.id, accepted, parent });
        }
        is_wanted |= accepted;
        node.newest_subscriber = entry.id;
    }
    // Headers sent from a span that no one records must name one that someone does.
    if !is_wanted && let Some(above) = above {
        node.span_id = above.span_id;
    }
}
