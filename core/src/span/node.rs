//! The state of one span, shared by every context that points at it.
//!
//! A node is written freely while `open` alone holds it. After that only its atomics and its [`Late`] part
//! change. It holds its parent's id and not its parent, so a child keeps no ancestor alive but the root.
//! What few spans have is behind two boxes, which keeps an open span small.

use std::any::Any;
use std::borrow::Cow;
use std::mem::ManuallyDrop;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex, PoisonError};

use super::context::Context;
use super::extension::Extension;
use super::start_time::StartTime;
use super::strays::Strays;
use super::view::{Audience, View};
use crate::event::{Event, EventType, Foldable, Head, Relations, SAMPLED, SpanKind};
use crate::ground::id::{SpanId, TraceId};
use crate::ground::lock;
use crate::ground::spares::{self, Spares};
use crate::ground::text::Text;
use crate::payload::Payload;
use crate::payload::error_info::ErrorInfo;
use crate::privacy::quotes::Fingerprints;

/// Without weak references, seeing that there is one holder takes a plain load.
pub(super) type NodeRef = triomphe::Arc<Node>;

pub(super) struct Node {
    pub(super) trace_id: TraceId,
    pub(super) span_id: SpanId,
    pub(super) parent_id: Option<SpanId>,
    /// The trace's first span in this process, unless this is that one.
    pub(super) root: Option<NodeRef>,
    /// As in W3C trace context.
    pub(super) flags: u8,
    pub(super) recording: Recording,
    pub(super) parent_seen_as: ParentSeenAs,
    pub(super) audience: Audience,
    /// Wall clock minus monotonic clock, in nanoseconds, as the trace has it: see `start`.
    pub(super) clock_offset: AtomicU64,
    pub(super) start: StartTime,
    pub(super) name: Text,
    pub(super) payload: Payload,
    /// Whether it has content that an error could quote, of its own or from above.
    pub(super) has_content: AtomicBool,
    pub(super) extras: Option<Box<Extras>>,
    late: Mutex<Option<Box<Late>>>,
}

/// Which events a node makes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Recording {
    /// All of them.
    Full,
    /// None, since every subscriber refused its name. What happens inside it is recorded.
    LeftOut,
    /// Only an `error`. Its trace is not sampled, but someone wants to hear of failures.
    FailureOnly,
    /// None, since its trace is not sampled.
    Unsampled,
    /// None. It stands for a span of another process or tracer.
    Remote,
}

/// How subscribers are shown a node's `parent_id`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ParentSeenAs {
    Local,
    Remote,
    /// There is none, or it and all above it were left out.
    Absent,
}

/// What is set when a span opens, and which most spans lack.
#[derive(Default)]
pub(super) struct Extras {
    pub(super) kind: Option<SpanKind>,
    pub(super) relations: Option<Arc<Relations>>,
    pub(super) extension: Option<Arc<dyn Extension>>,
    /// The subscribers who refused this span, or who see another parent.
    pub(super) views: Vec<View>,
    /// Whether it was opened under a future that had not been polled: see [`Late::unstarted_parent`].
    pub(super) waits_for_parent: bool,
}

/// What changes after a span has opened, when other threads may hold it.
#[derive(Default)]
pub(super) struct Late {
    pub(super) recorded: Payload,
    pub(super) error: Option<ErrorInfo>,
    /// Set only if others held it as it closed.
    pub(super) has_closed: bool,
    /// How many point events it has had.
    pub(super) point_events: usize,
    pub(super) known: KnownContent,
    /// See `Unstarted::keep`.
    pub(super) kept: Vec<Box<dyn Any + Send>>,
    /// A parent that has to start before this span does.
    pub(super) unstarted_parent: Option<Context>,
}

/// The content that a span knows of beyond its own fields: see `quotes`.
#[derive(Default)]
pub(super) struct KnownContent {
    pub(super) of_ancestors: Fingerprints,
    /// Of its point events, and of the children that closed inside it. Later children do not take these.
    pub(super) inside: Fingerprints,
    /// In a root: that of the spans which could not hand theirs to an open parent.
    pub(super) strays: Strays,
    /// In a root: what errors anywhere in the trace have quoted.
    pub(super) quoted: Fingerprints,
    /// In a root: when an error in the trace was last withheld for want of fingerprints.
    pub(super) withheld_at: Option<u64>,
}

thread_local! {
    static SPARE_NODES: Spares<NodeRef> = const { Spares::new() };
}

impl Node {
    fn blank() -> Self {
        Self {
            trace_id: TraceId::MIN,
            span_id: SpanId::MIN,
            parent_id: None,
            root: None,
            flags: 0,
            recording: Recording::Unsampled,
            parent_seen_as: ParentSeenAs::Absent,
            audience: Audience::up_to(0),
            clock_offset: AtomicU64::new(0),
            start: StartTime::unstarted(0),
            name: Text::default(),
            payload: Payload::new(),
            has_content: AtomicBool::new(false),
            extras: None,
            late: Mutex::new(None),
        }
    }

    pub(super) fn remote(trace_id: TraceId, span_id: SpanId, flags: u8, trace_state: Option<Text>) -> Self {
        let mut node = Self { trace_id, span_id, flags, recording: Recording::Remote, ..Self::blank() };
        if trace_state.is_some() {
            node.extras_mut().relations = Some(Arc::new(Relations { links: Vec::new(), trace_state }));
        }
        node
    }

    /// A node that no one else holds. `open` overwrites whatever [`recycle`](Self::recycle) left in it.
    #[inline]
    pub(super) fn spare() -> NodeRef {
        spares::take(&SPARE_NODES).unwrap_or_else(|| NodeRef::new(Self::blank()))
    }

    /// Empties a closed span's node and keeps it for another, unless someone still holds it.
    #[inline]
    pub(super) fn recycle(mut shared: NodeRef) {
        let Some(node) = NodeRef::get_mut(&mut shared) else { return };
        node.payload = Payload::new();
        node.root = None;
        if node.extras.is_some() || node.late_mut().is_some() {
            node.extras = None;
            *node.late_mut() = None;
        }
        *node.has_content.get_mut() = false;
        spares::keep(&SPARE_NODES, shared);
    }

    #[inline]
    pub(super) fn is_sampled(&self) -> bool {
        self.flags & SAMPLED != 0
    }

    #[inline]
    pub(super) fn is_remote(&self) -> bool {
        self.recording == Recording::Remote
    }

    /// Whether this is a span of ours in a sampled trace, so that what happens inside it is recorded.
    #[inline]
    pub(super) fn is_in_recorded_trace(&self) -> bool {
        matches!(self.recording, Recording::Full | Recording::LeftOut)
    }

    /// A monotonic reading as a time in this span's trace, in microseconds since the Unix epoch.
    #[inline]
    pub(super) fn time_of(&self, monotonic: u64) -> u64 {
        monotonic.wrapping_add(self.clock_offset.load(Relaxed)) / 1000
    }

    pub(super) fn extras_mut(&mut self) -> &mut Extras {
        self.extras.get_or_insert_default()
    }

    #[inline]
    pub(super) fn kind(&self) -> Option<SpanKind> {
        self.extras.as_ref()?.kind
    }

    #[inline]
    pub(super) fn relations(&self) -> Option<&Arc<Relations>> {
        self.extras.as_ref()?.relations.as_ref()
    }

    #[inline]
    pub(super) fn extension(&self) -> Option<&dyn Extension> {
        self.extras.as_ref()?.extension.as_deref()
    }

    #[inline]
    pub(super) fn waits_for_parent(&self) -> bool {
        self.extras.as_ref().is_some_and(|extras| extras.waits_for_parent)
    }

    /// Lends `change` the late part, under its lock. It is made if there is none.
    #[inline]
    pub(super) fn with_late<R>(&self, change: impl FnOnce(&mut Late) -> R) -> R {
        change(lock(&self.late).get_or_insert_default())
    }

    /// The same, but if there is none, it makes none.
    pub(super) fn with_late_if_any<R>(&self, change: impl FnOnce(&mut Late) -> R) -> Option<R> {
        lock(&self.late).as_deref_mut().map(change)
    }

    /// The late part, for the only holder, who needs no lock.
    #[inline]
    pub(super) fn late_mut(&mut self) -> &mut Option<Box<Late>> {
        self.late.get_mut().unwrap_or_else(PoisonError::into_inner)
    }

    /// An event of this span. It borrows all its parts, so there is nothing to drop.
    #[inline]
    pub(super) fn event<'a>(
        &'a self,
        event_type: EventType,
        time: u64,
        context: &'a Context,
    ) -> ManuallyDrop<Event<'a>> {
        ManuallyDrop::new(Event {
            head: Head {
                span_id: Some(self.span_id),
                parent: self.parent(),
                kind: self.kind(),
                trace_flags: self.flags,
                foldable: Foldable(true),
                ..Head::new(event_type, self.trace_id, time)
            },
            name: Cow::Borrowed(&self.name),
            payload: Cow::Borrowed(self.payload.fields()),
            context: context.shared_user().map(Cow::Borrowed),
            error: None,
            relations: self.relations().map(Cow::Borrowed),
        })
    }
}
