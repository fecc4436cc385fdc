//! The state of one span, shared by every context that points at it.
//!
//! A node is written freely while `open` alone holds it. After that only its atomics and its [`Late`] part
//! change. It holds its parent's id and not its parent, so a child keeps no ancestor alive but the root.
//! What few spans have is in its [`Extras`], which keeps an open span small.

use std::borrow::Cow;
use std::mem::ManuallyDrop;
use std::panic::Location;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex, OnceLock};

use once_cell::race::OnceBox;

use super::context::Context;
use super::extension::Extension;
use super::late::Late;
use super::start_time::StartTime;
use super::view::{Audience, View};
use crate::event::{Event, EventType, Foldable, Head, Relations, SAMPLED, SpanKind};
use crate::ground::id::{SpanId, TraceId};
use crate::ground::lock;
use crate::ground::source::Source;
use crate::ground::spares::{self, Spares};
use crate::ground::text::Text;
use crate::payload::Payload;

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
    pub(super) location: Option<&'static Location<'static>>,
    /// Set as it opens, or else made empty when it first needs a late part.
    pub(super) extras: OnceBox<Extras>,
}

/// Which events a node makes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Recording {
    /// All of them. If its trace is not sampled, they go only to those who asked.
    Full,
    /// None, since every subscriber refused its name. What happens inside it is recorded.
    LeftOut,
    /// None, since its trace is not sampled and no one wants such.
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

/// What most spans lack.
#[derive(Default)]
pub(super) struct Extras {
    pub(super) kind: Option<SpanKind>,
    pub(super) relations: Option<Arc<Relations>>,
    pub(super) extension: Option<Arc<dyn Extension>>,
    /// A bridge's word, in the place of the node's `location`.
    pub(super) source: Option<Source>,
    /// The line of a `tracing` attribute on the same function.
    pub(super) instrumented_at: Option<u32>,
    /// The subscribers who refused this span, or who see another parent.
    pub(super) views: OnceLock<Vec<View>>,
    /// Whether it was opened under a future that had not been polled: see [`Late::unstarted_parent`].
    pub(super) waits_for_parent: bool,
    /// Whether there is a [`Late::user`].
    pub(super) has_added_user: AtomicBool,
    pub(super) late: OnceLock<Arc<Mutex<Late>>>,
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
            location: None,
            extras: OnceBox::new(),
        }
    }

    pub(super) fn remote(trace_id: TraceId, span_id: SpanId, flags: u8, trace_state: Option<Text>) -> Self {
        let mut node = Self { trace_id, span_id, flags, recording: Recording::Remote, ..Self::blank() };
        if trace_state.is_some() {
            let relations = Some(Arc::new(Relations { trace_state, ..Relations::default() }));
            node.extras = OnceBox::with_value(Box::new(Extras { relations, ..Extras::default() }));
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
        if node.extras.get().is_some() {
            node.extras = OnceBox::new();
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

    /// Whether this is a span of ours in a trace that someone hears, so that what happens inside it is recorded.
    #[inline]
    pub(super) fn is_in_recorded_trace(&self) -> bool {
        matches!(self.recording, Recording::Full | Recording::LeftOut)
    }

    /// A monotonic reading as a time in this span's trace, in microseconds since the Unix epoch.
    #[inline]
    pub(super) fn time_of(&self, monotonic: u64) -> u64 {
        monotonic.wrapping_add(self.clock_offset.load(Relaxed)) / 1000
    }

    pub(super) fn extras_or_empty(&self) -> &Extras {
        self.extras.get_or_init(Box::default)
    }

    #[inline]
    pub(super) fn kind(&self) -> Option<SpanKind> {
        self.extras.get()?.kind
    }

    #[inline]
    pub(super) fn relations(&self) -> Option<&Arc<Relations>> {
        self.extras.get()?.relations.as_ref()
    }

    #[inline]
    pub(super) fn extension(&self) -> Option<&dyn Extension> {
        self.extras.get()?.extension.as_deref()
    }

    #[inline]
    pub(super) fn waits_for_parent(&self) -> bool {
        self.extras.get().is_some_and(|extras| extras.waits_for_parent)
    }

    /// The late part. It is made if there is none.
    pub(super) fn late(&self) -> &Arc<Mutex<Late>> {
        self.extras_or_empty().late.get_or_init(Arc::default)
    }

    #[inline]
    pub(super) fn late_if_any(&self) -> Option<&Arc<Mutex<Late>>> {
        self.extras.get()?.late.get()
    }

    /// Lends `change` the [`late`](Self::late) part, under its lock.
    #[inline]
    pub(super) fn with_late<R>(&self, change: impl FnOnce(&mut Late) -> R) -> R {
        change(&mut lock(self.late()))
    }

    /// The same, but if there is none, it makes none.
    pub(super) fn with_late_if_any<R>(&self, change: impl FnOnce(&mut Late) -> R) -> Option<R> {
        self.late_if_any().map(|late| change(&mut lock(late)))
    }

    /// An event of this span. It borrows all its parts, so there is nothing to drop.
    #[inline]
    pub(super) fn event<'a>(
        &'a self,
        event_type: EventType,
        time: u64,
        context: &'a Context,
    ) -> ManuallyDrop<Event<'a>> {
        let extras = self.extras.get();
        ManuallyDrop::new(Event {
            head: Head {
                span_id: Some(self.span_id),
                parent: self.parent(),
                trace_flags: self.flags,
                kind: extras.and_then(|extras| extras.kind),
                foldable: Foldable(true),
                ..Head::new(event_type, self.trace_id, time)
            },
            name: Cow::Borrowed(&self.name),
            payload: Cow::Borrowed(self.payload.fields()),
            context: context.shared_user().map(Cow::Borrowed),
            error: None,
            relations: extras.and_then(|extras| extras.relations.as_ref()).map(Cow::Borrowed),
            source: match extras.and_then(|extras| extras.source.as_ref()) {
                Some(source) => Cow::Borrowed(source),
                None => Cow::Owned(Source::of_call(self.location, self.payload.module)),
            },
        })
    }
}
