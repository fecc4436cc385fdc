//! Opens a span: finds its parent, gives it ids, and asks who wants it.
//!
//! A span that no one could hear gets no node. It only passes its parent's context on. In a trace that is not
//! sampled that is every span but the first, unless someone wants to hear of failures.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::context::Context;
use super::current::{with_current, with_held};
use super::extension::Extension;
use super::handle::{Span, State};
use super::node::{Node, NodeRef, ParentSeenAs, Recording};
use super::sampler::Sampler;
use super::start_time::StartTime;
use super::{adapter, audience, observer, quotes, start};
use crate::bus::registry;
use crate::event::{Link, RANDOM, Relations, SAMPLED, SpanKind};
use crate::ground::callback::is_muted;
use crate::ground::random;
use crate::ground::text::Text;
use crate::payload::Payload;
use crate::privacy::scrub;

/// What a span is to be.
pub(super) struct Description {
    pub(super) name: Text,
    pub(super) payload: Payload,
    pub(super) options: Option<Box<Options>>,
}

/// What few operations set. Boxed, so that the others stay cheap to move.
#[derive(Default)]
pub(super) struct Options {
    pub(super) kind: Option<SpanKind>,
    pub(super) parent: Option<Context>,
    pub(super) links: Vec<Link>,
    pub(super) extension: Option<Arc<dyn Extension>>,
}

/// Opens a span, and does not start it.
pub(super) fn open(Description { mut name, mut payload, mut options }: Description) -> Span {
    if is_muted() {
        return Span::passing_on(Context::current());
    }
    let named_parent = options.as_mut().and_then(|options| options.parent.take());
    let other_parent = match named_parent {
        Some(parent) => Some(with_current(|current| parent.confined_as(current))),
        None => with_held(adapter::ambient),
    };
    let span =
        with_held(|held| open_under(other_parent.as_ref().unwrap_or(held), &mut name, &mut payload, options));
    if span.is_open() {
        observer::opened(span.context());
    }
    span
}

#[inline]
fn open_under(
    parent: &Context,
    name: &mut Text,
    payload: &mut Payload,
    options: Option<Box<Options>>,
) -> Span {
    // `has_subscribers` is also true while only another thread's test capture listens.
    let is_heard = registry::has_any() || parent.capture().is_some();
    if !is_heard || parent.is_untraced() || (parent.is_sampled_out() && !are_failures_wanted(parent)) {
        return Span::passing_on(parent.clone());
    }
    let mut inside = Context { node: None, scope: parent.scope.clone() };
    let mut shared = Node::spare();
    let node = NodeRef::get_mut(&mut shared).expect("a spare node has one holder");
    place_in_trace(node, parent);
    node.recording = if node.is_sampled() {
        Recording::Full
    } else if are_failures_wanted(parent) {
        Recording::FailureOnly
    } else {
        Recording::Unsampled
    };

    if node.recording != Recording::Unsampled {
        std::mem::swap(&mut node.name, name);
        scrub::name(&mut node.name);
        std::mem::swap(&mut node.payload, payload);
        quotes::inherit(node, parent);
        if let Some(options) = options {
            apply_options(*options, node, &mut inside);
        }
    }
    if node.recording == Recording::Full && !audience::choose(node, parent) {
        note_refused(node, parent.node.as_deref());
    }
    let state = match node.recording {
        Recording::Full => State::Unstarted,
        Recording::LeftOut => State::Started,
        Recording::FailureOnly => {
            // It has no `start` event to take the time at.
            node.start = StartTime::at(start::time_now(node));
            State::Started
        }
        Recording::Unsampled | Recording::Remote => State::PassingOn,
    };
    inside.node = Some(shared);
    Span::new(inside, state)
}

/// Whether anyone wants the failures in traces that are not sampled. A test capture never does.
fn are_failures_wanted(parent: &Context) -> bool {
    registry::wants_unsampled_failures() && parent.capture().is_none()
}

/// Gives the node its ids, its sampling decision and its clock.
#[inline]
fn place_in_trace(node: &mut Node, parent: &Context) {
    let above = parent.node.as_deref();
    node.parent_id = above.map(|above| above.span_id);
    match above {
        Some(above) if !above.is_remote() => {
            node.parent_seen_as = ParentSeenAs::Local;
            node.trace_id = above.trace_id;
            node.flags = above.flags;
            *node.clock_offset.get_mut() = above.clock_offset.load(Relaxed);
            node.start = StartTime::unstarted(above.start.earliest());
            if above.start.get().is_none() && above.is_sampled() {
                node.extras_mut().waits_for_parent = true;
                node.with_late(|late| late.unstarted_parent = Some(parent.clone()));
            }
        }
        _ => begin_local_trace(node, parent),
    }
    // A child takes on its parent's trace state, but not its links.
    if let Some(trace_state) = above.and_then(|above| above.relations()?.trace_state.clone()) {
        node.extras_mut().relations =
            Some(Arc::new(Relations { links: Vec::new(), trace_state: Some(trace_state) }));
    }
    node.span_id = random::span_id();
}

/// For a trace's first span in this process.
fn begin_local_trace(node: &mut Node, parent: &Context) {
    let remote = parent.node.as_deref();
    node.parent_seen_as = if remote.is_some() { ParentSeenAs::Remote } else { ParentSeenAs::Absent };
    node.trace_id = remote.map_or_else(random::trace_id, |remote| remote.trace_id);
    node.flags = remote.map_or(RANDOM, |remote| remote.flags & RANDOM);
    if Sampler::decide(node.trace_id, parent) {
        node.flags |= SAMPLED;
    }
    *node.clock_offset.get_mut() = start::NO_OFFSET;
    node.start = StartTime::unstarted(0);
}

fn apply_options(Options { kind, links, extension, .. }: Options, node: &mut Node, inside: &mut Context) {
    if kind.is_some() {
        node.extras_mut().kind = kind;
    }
    if !links.is_empty() {
        let trace_state = node.relations().and_then(|relations| relations.trace_state.clone());
        node.extras_mut().relations = Some(Arc::new(Relations { links, trace_state }));
    }
    if let Some(extension) = extension.filter(|_| node.is_sampled()) {
        node.extras_mut().extension = Some(extension.clone());
        *inside = std::mem::take(inside).with_erased(extension);
    }
}

/// For a span that every subscriber has refused. It keeps its node, so that what is recorded in it does
/// not land on its parent, and it takes its parent's id. Most such spans are then `LeftOut`, and skip their start
/// and close. One that [cannot be](Node::can_be_left_out) goes through both, with no subscriber in its audience.
fn note_refused(node: &mut Node, above: Option<&Node>) {
    // Headers sent from it must name a span that someone records.
    if let Some(above) = above {
        node.span_id = above.span_id;
    }
    if node.can_be_left_out() {
        // Only a root reads the clock, since its trace takes the offset from it.
        let is_root = above.is_none_or(Node::is_remote);
        node.start = StartTime::at(if is_root { start::time_now(node) } else { node.start.earliest() });
        node.recording = Recording::LeftOut;
    }
}
