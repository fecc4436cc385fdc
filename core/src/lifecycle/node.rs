//! The state of one span, shared by every context that points at it.

use std::borrow::Cow;
use std::mem::ManuallyDrop;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering::Acquire};
use std::sync::{Arc, Mutex, Once};

use super::extension::Extension;
use crate::data::event::{Head, Parent, Relations};
use crate::{Context, ErrorInfo, Event, EventType, Outcome, Payload, SpanId, SpanKind, Text, TraceId};

pub(crate) const SAMPLED: u8 = 1;
pub(crate) const RANDOM: u8 = 2;

/// Without weak references, seeing that there is one holder takes a plain load.
pub(crate) type NodeRef = triomphe::Arc<Node>;

/// The start time of a span that has not started.
pub(super) const UNSTARTED: u64 = u64::MAX;

pub(crate) struct Node {
    pub(crate) trace_id: TraceId,
    pub(crate) span_id: SpanId,
    /// As in W3C trace context.
    pub(crate) flags: u8,
    /// Stands for a span of another process or tracer.
    pub(super) remote: bool,
    pub(super) parent: Parent,
    /// Wall clock minus monotonic clock, in nanoseconds, as read at the local root.
    pub(super) offset: u64,
    /// The parent's start, which this span's may not precede.
    pub(super) floor: u64,
    /// When the span started, in microseconds; set once its `start` is out.
    pub(super) start: AtomicU64,
    /// Picks one thread to start a span that several hold.
    pub(super) starting: Once,
    /// The newest subscriber at the span's creation. Later ones never hear of it.
    pub(super) newest: u64,
    /// The subscribers who refused this span, or who see another parent.
    pub(super) views: Vec<View>,
    pub(super) name: Text,
    pub(super) kind: Option<SpanKind>,
    pub(super) payload: Payload,
    pub(crate) relations: Option<Arc<Relations>>,
    pub(super) extension: Option<Arc<dyn Extension>>,
    pub(super) point_events: AtomicU32,
    pub(super) closed: AtomicBool,
    pub(super) late: Mutex<Late>,
}

/// What is added to a span while others may hold it.
#[derive(Default)]
pub(super) struct Late {
    pub(super) recorded: Payload,
    pub(super) error: Option<ErrorInfo>,
    /// A parent future that has not been polled yet, and must start first.
    pub(super) unstarted_parent: Option<Context>,
}

#[derive(Clone, Copy)]
pub(super) struct View {
    pub(super) subscriber: u64,
    pub(super) recorded: bool,
    pub(super) parent: Parent,
}

impl Node {
    pub(super) fn blank() -> Self {
        Self {
            trace_id: TraceId::MIN,
            span_id: SpanId::MIN,
            flags: 0,
            remote: false,
            parent: Parent::default(),
            offset: 0,
            floor: 0,
            start: AtomicU64::new(UNSTARTED),
            starting: Once::new(),
            newest: 0,
            views: Vec::new(),
            name: Text::default(),
            kind: None,
            payload: Payload::new(),
            relations: None,
            extension: None,
            point_events: AtomicU32::new(0),
            closed: AtomicBool::new(false),
            late: Mutex::default(),
        }
    }

    pub(crate) fn remote(trace_id: TraceId, span_id: SpanId, flags: u8, trace_state: Option<Text>) -> Self {
        let relations = trace_state.is_some().then(|| Arc::new(Relations { links: Vec::new(), trace_state }));
        Self { trace_id, span_id, flags, remote: true, relations, ..Self::blank() }
    }

    #[inline]
    pub(crate) fn is_sampled(&self) -> bool {
        self.flags & SAMPLED != 0
    }

    /// Whether this is a span of ours that makes events.
    #[inline]
    pub(super) fn is_live(&self) -> bool {
        self.is_sampled() && !self.remote
    }

    #[inline]
    pub(super) fn started(&self) -> Option<u64> {
        Some(self.start.load(Acquire)).filter(|start| *start != UNSTARTED)
    }

    /// The time in this span's trace, in microseconds, and not before `floor`.
    #[inline]
    pub(super) fn time(&self, monotonic: u64, floor: u64) -> u64 {
        (monotonic.wrapping_add(self.offset) / 1000).max(floor)
    }

    #[inline]
    pub(super) fn view(&self, subscriber: u64) -> View {
        let usual = || match subscriber <= self.newest {
            true => View { subscriber, recorded: true, parent: self.parent },
            false => View { subscriber, recorded: false, parent: Parent::default() },
        };
        self.views.iter().copied().find(|view| view.subscriber == subscriber).unwrap_or_else(usual)
    }

    #[inline]
    pub(super) fn as_parent(&self) -> Parent {
        Parent { id: Some(self.span_id), remote: self.remote }
    }

    /// This span, or else its nearest ancestor that the subscriber knows.
    #[inline]
    pub(super) fn as_parent_for(&self, subscriber: u64) -> Parent {
        let view = self.view(subscriber);
        if self.remote || view.recorded { self.as_parent() } else { view.parent }
    }

    /// This span's `start` or, given an outcome, its closing event. It borrows all its parts, so
    /// there is nothing to drop.
    #[inline(always)]
    pub(super) fn event<'a>(
        &'a self,
        context: &'a Context,
        timestamp: u64,
        outcome: Option<Outcome>,
    ) -> ManuallyDrop<Event<'a>> {
        ManuallyDrop::new(Event {
            head: Head {
                event_type: outcome.map_or(EventType::Start, Outcome::event_type),
                trace_id: self.trace_id,
                span_id: Some(self.span_id),
                parent: Parent::default(),
                timestamp,
                duration: 0,
                outcome,
                kind: self.kind,
                dropped_events: 0,
            },
            name: Cow::Borrowed(&self.name),
            payload: Cow::Borrowed(self.payload.fields()),
            context: context.shared_user().map(Cow::Borrowed),
            error: None,
            relations: self.relations.as_ref().map(Cow::Borrowed),
        })
    }
}
