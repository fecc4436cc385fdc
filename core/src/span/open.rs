//! Opens a span: finds its parent, gives it ids, and asks who wants it.
//!
//! A span that no one could hear gets no node. It only passes its parent's context on. In a trace that is not
//! sampled that is every span but the first, unless someone has asked for such traces.

use std::panic::Location;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use once_cell::race::OnceBox;

use super::context::Context;
use super::current::{with_current, with_held};
use super::extension::Extension;
use super::handle::{Span, State};
use super::node::{Extras, Node, NodeRef, ParentSeenAs, Recording};
use super::sampler::Sampler;
use super::start_time::StartTime;
use super::{adapter, audience, observer, quotes, start};
use crate::bus::registry;
use crate::event::{Link, RANDOM, Relations, SAMPLED, SpanKind};
use crate::ground::callback::is_muted;
use crate::ground::random;
use crate::ground::source::Source;
use crate::ground::text::Text;
use crate::payload::Payload;
use crate::privacy::scrub;

/// What a span is to be.
pub(super) struct Description {
    pub(super) name: Text,
    pub(super) payload: Payload,
    pub(super) location: Option<&'static Location<'static>>,
    pub(super) options: Option<Box<Options>>,
}

/// What few operations set. Boxed, so that the others stay cheap to move.
#[derive(Default)]
pub(crate) struct Options {
    pub(super) kind: Option<SpanKind>,
    pub(super) parent: Option<Context>,
    pub(super) links: Vec<Link>,
    pub(crate) extension: Option<Arc<dyn Extension>>,
    pub(crate) source: Option<Source>,
    pub(crate) instrumented_at: Option<u32>,
    /// Another tracer's span for the same work, whose ids this one takes.
    pub(crate) twin: Option<Context>,
}

/// Opens a span, and does not start it.
pub(super) fn open(Description { mut name, mut payload, location, mut options }: Description) -> Span {
    if is_muted() {
        return Span::passing_on(Context::current());
    }
    let other_parent = match options.as_mut().and_then(|options| options.parent.take()) {
        Some(parent) => Some(with_current(|current| parent.confined_as(current))),
        None => with_held(adapter::ambient),
    };
    let span = with_held(|held| {
        open_under(other_parent.as_ref().unwrap_or(held), &mut name, &mut payload, location, options)
    });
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
    location: Option<&'static Location<'static>>,
    options: Option<Box<Options>>,
) -> Span {
    let above = parent.node.as_deref();
    // `has_subscribers` is also true while only another thread's test capture listens.
    let is_heard = registry::has_any() || parent.capture().is_some();
    if !is_heard || parent.is_untraced() || above.is_some_and(|above| above.recording == Recording::Unsampled)
    {
        return Span::passing_on(parent.clone());
    }
    let mut inside = Context { node: None, scope: parent.scope_inside() };
    let mut shared = Node::spare();
    let node = NodeRef::get_mut(&mut shared).expect("a spare node has one holder");
    place_in_trace(node, parent);
    if options.is_some() || above.is_some_and(has_extras_to_pass_on) {
        add_extras(options, node, parent, &mut inside);
    }

    let mut state = State::PassingOn;
    if is_recorded(node, parent) {
        node.recording = Recording::Full;
        node.location = location;
        std::mem::swap(&mut node.name, name);
        scrub::name(&mut node.name);
        std::mem::swap(&mut node.payload, payload);
        quotes::inherit(node, parent);
        if !audience::choose(node, parent) {
            note_refused(node, above);
        }
        state = if node.recording == Recording::Full { State::Unstarted } else { State::Started };
    } else {
        node.recording = Recording::Unsampled;
    }
    inside.node = Some(shared);
    Span::new(inside, state)
}

/// Whether the node's trace is sampled, or wanted all the same. A test capture wants no other.
#[inline]
fn is_recorded(node: &Node, parent: &Context) -> bool {
    node.is_sampled()
        || node.parent_seen_as == ParentSeenAs::Local
        || (registry::wants_unsampled() && parent.capture().is_none())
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
        }
        _ => begin_local_trace(node, parent),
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

#[inline]
fn has_extras_to_pass_on(above: &Node) -> bool {
    above.start.get().is_none() || above.relations().is_some()
}

fn add_extras(options: Option<Box<Options>>, node: &mut Node, parent: &Context, inside: &mut Context) {
    let Options { kind, links, extension, source, instrumented_at, twin, parent: _ } =
        *options.unwrap_or_default();
    if let Some(twin) = twin.and_then(|twin| twin.node) {
        (node.trace_id, node.span_id) = (twin.trace_id, twin.span_id);
        if node.parent_seen_as != ParentSeenAs::Local {
            node.flags = twin.flags;
        }
    }
    let above = parent.node.as_deref();
    // A child takes on its parent's trace state, but not its links.
    let trace_state = above.and_then(|above| above.relations()?.trace_state.clone());
    let relations = (trace_state.is_some() || !links.is_empty())
        .then(|| Arc::new(Relations { links, trace_state, service: None }));
    let waits_for_parent = above.is_some_and(|above| above.start.get().is_none() && !above.is_remote());
    let extension = extension.filter(|_| is_recorded(node, parent));
    if let Some(extension) = &extension {
        *inside = std::mem::take(inside).with_erased(extension.clone());
    }
    let is_described = kind.is_some() || source.is_some() || instrumented_at.is_some();
    if !(is_described || relations.is_some() || extension.is_some() || waits_for_parent) {
        return;
    }
    let extras =
        Extras { kind, relations, extension, source, instrumented_at, waits_for_parent, ..Extras::default() };
    node.extras = OnceBox::with_value(Box::new(extras));
    if waits_for_parent {
        node.with_late(|late| late.unstarted_parent = Some(parent.clone()));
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
