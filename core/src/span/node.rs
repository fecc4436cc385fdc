//! The state of one span, shared by every context that points at it.
//!
//! A node is written freely while `open` alone holds it. After that only its atomics and
//! `late` change. It holds its parent's id and not its parent, so a child keeps no ancestor alive but the root.
//! What few spans have is behind two boxes, which keeps an open span small.

use std::any::Any;
use std::borrow::Cow;
use std::mem::ManuallyDrop;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex, PoisonError};

use super::context::Context;
use super::extension::Extension;
use super::quotes::Known;
use super::start::StartTime;
use crate::event::{BodyMark, Event, EventType, Head, Parent, Relations, SAMPLED, SpanKind};
use crate::ground::id::{SpanId, TraceId};
use crate::ground::spares::{self, Spares};
use crate::ground::text::Text;
use crate::ground::{lock, rarely};
use crate::payload::Payload;
use crate::payload::error_info::ErrorInfo;

/// Without weak references, seeing that there is one holder takes a plain load.
pub(super) type NodeRef = triomphe::Arc<Node>;

// The order is fixed. After the reference count and the span id, the trace id is at a multiple of 16, so a copy
// of it never straddles two cache lines. The small fields come last, and leave no gaps.
#[repr(C)]
pub(super) struct Node {
    pub(super) span_id: SpanId,
    pub(super) trace_id: TraceId,
    pub(super) parent_id: Option<SpanId>,
    /// Wall clock minus monotonic clock, in nanoseconds, as the trace has it: see `start`.
    pub(super) clock_offset: AtomicU64,
    pub(super) start: StartTime,
    /// The id of the newest subscriber when the span was made. Later ones never hear of it.
    pub(super) newest_subscriber: u64,
    pub(super) name: Text,
    pub(super) payload: Payload,
    pub(super) extras: Option<Box<Extras>>,
    /// The trace's first span in this process, unless this is that.
    pub(super) root: Option<NodeRef>,
    late: Mutex<Option<Box<Late>>>,
    /// As in W3C trace context.
    pub(super) flags: u8,
    pub(super) sort: Sort,
    pub(super) kind: Option<SpanKind>,
    pub(super) parent_is: ParentIs,
    /// Whether `late` was given a parent that must start first.
    pub(super) waits_for_parent: bool,
    pub(super) closed: AtomicBool,
    /// Whether it has content that an error could quote, of its own or from above.
    pub(super) has_prints: AtomicBool,
    /// Whether it is a root, and a text in its trace has quoted content.
    pub(super) has_quotes: AtomicBool,
}

/// What a node stands for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sort {
    /// A span of ours, which makes events if its trace is sampled.
    Own,
    /// A span of another process or tracer.
    Remote,
    /// A span in a trace that is not sampled, of which someone wants to hear if it fails.
    Watched,
    /// A span that no one wants, so that it makes no events.
    LeftOut,
}

/// How subscribers are shown a node's `parent_id`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ParentIs {
    Local,
    Remote,
    /// There is none, or it and all above it were left out.
    Unseen,
}

/// What is set when a span opens, and which most spans lack.
#[derive(Default)]
pub(super) struct Extras {
    /// The subscribers who refused this span, or who see another parent.
    pub(super) views: Vec<View>,
    pub(super) relations: Option<Arc<Relations>>,
    pub(super) extension: Option<Arc<dyn Extension>>,
}

impl Extras {
    /// An empty one.
    fn spare() -> Box<Self> {
        spares::take(&SPARE_EXTRAS).unwrap_or_default()
    }
}

/// What changes after a span has opened, when other threads may hold it.
#[derive(Default)]
pub(super) struct Late {
    pub(super) recorded: Payload,
    pub(super) error: Option<ErrorInfo>,
    /// How many point events it has had.
    pub(super) point_events: u32,
    pub(super) known: Known,
    /// See `Unstarted::keep`.
    pub(super) kept: Vec<Box<dyn Any + Send>>,
    /// A parent future that has not been polled yet.
    pub(super) unstarted_parent: Option<Context>,
}

/// What was added to a span for its closing event.
#[derive(Default)]
pub(super) struct Added {
    pub(super) recorded: Payload,
    pub(super) error: Option<ErrorInfo>,
}

impl Late {
    /// An empty one.
    fn spare() -> Box<Self> {
        spares::take(&SPARE_LATES).unwrap_or_default()
    }

    pub(super) fn take_ending(&mut self) -> Added {
        self.point_events = 0;
        Added { recorded: std::mem::take(&mut self.recorded), error: self.error.take() }
    }
}

/// How one subscriber sees a span.
#[derive(Clone, Copy)]
pub(super) struct View {
    pub(super) subscriber: u64,
    pub(super) accepted: bool,
    pub(super) parent: Parent,
}

thread_local! {
    static SPARE_NODES: Spares<NodeRef> = const { Spares::new() };
    // These are kept apart from the nodes, since a span that has either takes the longer way, even if it is empty.
    static SPARE_EXTRAS: Spares<Box<Extras>> = const { Spares::new() };
    static SPARE_LATES: Spares<Box<Late>> = const { Spares::new() };
}

impl Node {
    fn blank() -> Self {
        Self {
            trace_id: TraceId::MIN,
            span_id: SpanId::MIN,
            flags: 0,
            sort: Sort::Own,
            parent_id: None,
            parent_is: ParentIs::Local,
            waits_for_parent: false,
            clock_offset: AtomicU64::new(0),
            has_prints: AtomicBool::new(false),
            has_quotes: AtomicBool::new(false),
            start: StartTime::unstarted(0),
            closed: AtomicBool::new(false),
            newest_subscriber: 0,
            name: Text::default(),
            kind: None,
            payload: Payload::new(),
            extras: None,
            root: None,
            late: Mutex::new(None),
        }
    }

    pub(super) fn remote(trace_id: TraceId, span_id: SpanId, flags: u8, trace_state: Option<Text>) -> Self {
        let mut node = Self { trace_id, span_id, flags, sort: Sort::Remote, ..Self::blank() };
        if trace_state.is_some() {
            node.extras_mut().relations = Some(Arc::new(Relations { links: Vec::new(), trace_state }));
        }
        node
    }

    /// A node that no one else holds. `open` overwrites whatever [`recycle`](Self::recycle) left in it.
    #[inline(always)]
    pub(super) fn spare() -> NodeRef {
        spares::take(&SPARE_NODES).unwrap_or_else(|| NodeRef::new(Self::blank()))
    }

    /// Keeps a closed span's node for another, and its boxes too, unless someone still holds it. A plain
    /// one has none of the rare parts.
    #[inline(always)]
    pub(super) fn recycle(mut shared: NodeRef, is_plain: bool) {
        let Some(node) = NodeRef::get_mut(&mut shared) else { return };
        node.payload.release();
        node.root = None;
        node.sort = Sort::Own;
        if !is_plain {
            node.clear_rare_parts();
        }
        spares::keep(&SPARE_NODES, shared);
    }

    #[inline(never)]
    fn clear_rare_parts(&mut self) {
        self.waits_for_parent = false;
        *self.closed.get_mut() = false;
        *self.has_prints.get_mut() = false;
        *self.has_quotes.get_mut() = false;
        if let Some(mut extras) = self.extras.take() {
            extras.views.clear();
            extras.relations = None;
            extras.extension = None;
            spares::keep(&SPARE_EXTRAS, extras);
        }
        if let Some(mut late) = self.late_if_any().take() {
            late.take_ending();
            late.unstarted_parent = None;
            late.kept.clear();
            late.known.clear();
            spares::keep(&SPARE_LATES, late);
        }
    }

    #[inline(always)]
    pub(super) fn is_sampled(&self) -> bool {
        self.flags & SAMPLED != 0
    }

    #[inline(always)]
    pub(super) fn is_remote(&self) -> bool {
        rarely(self.sort == Sort::Remote)
    }

    /// Whether this is a span of ours that makes events.
    #[inline(always)]
    pub(super) fn is_live(&self) -> bool {
        self.is_sampled() && !self.is_remote()
    }

    /// A monotonic reading as a time in this span's trace, in microseconds since the Unix epoch.
    #[inline(always)]
    pub(super) fn time_of(&self, monotonic: u64) -> u64 {
        monotonic.wrapping_add(self.clock_offset.load(Relaxed)) / 1000
    }

    #[inline(always)]
    fn extras(&self) -> Option<&Extras> {
        let extras = self.extras.as_deref()?;
        std::hint::cold_path();
        Some(extras)
    }

    pub(super) fn extras_mut(&mut self) -> &mut Extras {
        self.extras.get_or_insert_with(Extras::spare)
    }

    #[inline(always)]
    pub(super) fn relations(&self) -> Option<&Arc<Relations>> {
        self.extras()?.relations.as_ref()
    }

    #[inline(always)]
    pub(super) fn extension(&self) -> Option<&dyn Extension> {
        self.extras()?.extension.as_deref()
    }

    /// Lends `change` the late part, under its lock.
    #[inline]
    pub(super) fn with_late<R>(&self, change: impl FnOnce(&mut Late) -> R) -> R {
        change(lock(&self.late).get_or_insert_with(Late::spare))
    }

    /// Lends `read` the late part, under its lock, if there is one.
    pub(super) fn read_late(&self, read: impl FnOnce(&Late)) {
        if let Some(late) = lock(&self.late).as_deref() {
            read(late);
        }
    }

    pub(super) fn take_added(&self) -> Added {
        lock(&self.late).as_deref_mut().map(Late::take_ending).unwrap_or_default()
    }

    /// The late part, for the only holder, who needs no lock. It is made if there is none.
    pub(super) fn late_mut(&mut self) -> &mut Late {
        self.late_if_any().get_or_insert_with(Late::spare)
    }

    /// Like [`late_mut`](Self::late_mut), but makes none.
    #[inline(always)]
    pub(super) fn late_if_any(&mut self) -> &mut Option<Box<Late>> {
        self.late.get_mut().unwrap_or_else(PoisonError::into_inner)
    }

    #[inline(always)]
    pub(super) fn parent(&self) -> Parent {
        let id = self.parent_id.filter(|_| self.parent_is != ParentIs::Unseen);
        Parent { id, remote: self.parent_is == ParentIs::Remote }
    }

    /// Whether any subscriber refused it, or sees another parent.
    #[inline(always)]
    pub(super) fn has_views(&self) -> bool {
        self.extras().is_some_and(|extras| !extras.views.is_empty())
    }

    #[inline(always)]
    pub(super) fn view(&self, subscriber: u64) -> View {
        if let Some(extras) = &self.extras
            && let Some(view) = extras.views.iter().find(|view| view.subscriber == subscriber)
        {
            return *view;
        }
        let was_there = subscriber <= self.newest_subscriber;
        let parent = if was_there { self.parent() } else { Parent::default() };
        View { subscriber, accepted: was_there && self.sort != Sort::LeftOut, parent }
    }

    /// What it is to its children, if that is the same for all subscribers up to this id.
    #[inline(always)]
    pub(super) fn as_parent_for_all_up_to(&self, subscriber: u64) -> Option<ParentIs> {
        match self.sort {
            Sort::Remote => Some(ParentIs::Remote),
            _ if self.has_views() || subscriber > self.newest_subscriber => None,
            // It has its parent's id.
            Sort::LeftOut => Some(self.parent_is),
            Sort::Own | Sort::Watched => Some(ParentIs::Local),
        }
    }

    /// This span, or else its nearest ancestor that the subscriber knows.
    #[inline(always)]
    pub(super) fn as_parent_for(&self, subscriber: u64) -> Parent {
        let view = self.view(subscriber);
        if self.is_remote() || view.accepted {
            Parent { id: Some(self.span_id), remote: self.is_remote() }
        } else {
            view.parent
        }
    }

    /// An event of this span. It borrows all its parts, so there is nothing to drop.
    #[inline(always)]
    pub(super) fn event<'a>(
        &'a self,
        event_type: EventType,
        timestamp: u64,
        context: &'a Context,
    ) -> ManuallyDrop<Event<'a>> {
        ManuallyDrop::new(Event {
            head: Head {
                span_id: Some(self.span_id),
                parent: self.parent(),
                kind: self.kind,
                trace_flags: self.flags,
                body: BodyMark(std::ptr::from_ref(self).addr()),
                ..Head::new(event_type, self.trace_id, timestamp)
            },
            name: Cow::Borrowed(&self.name),
            payload: Cow::Borrowed(self.payload.fields()),
            context: context.shared_user().map(Cow::Borrowed),
            error: None,
            relations: self.relations().map(Cow::Borrowed),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reused_node_is_plain_and_its_boxes_come_back_empty() {
        let mut shared = Node::spare();
        let node = NodeRef::get_mut(&mut shared).unwrap();
        node.with_late(|late| late.point_events = 7);
        node.extras_mut().views.push(View { subscriber: 1, accepted: false, parent: Parent::default() });
        Node::recycle(shared, false);

        let mut shared = Node::spare();
        let node = NodeRef::get_mut(&mut shared).unwrap();
        assert!(node.extras.is_none() && node.late_if_any().is_none());
        assert_eq!(node.with_late(|late| late.point_events), 0);
        let views = &node.extras_mut().views;
        assert!(views.is_empty() && views.capacity() > 0);
    }
}
