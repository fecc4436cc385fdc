//! Adding to a span from inside it: fields and errors wait for its closing event, and a point event
//! goes out at once.

use std::borrow::Cow;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::context::Context;
use super::current::with_current;
use super::node::{Node, Recording};
use super::sampler::Sampler;
use super::{close, quotes, start};
use crate::bus::registry::{self, Entry, has_subscribers};
use crate::event::{Event, EventType, Head};
use crate::ground::callback::is_muted;
use crate::ground::counters::EVENTS_OVER_LIMIT;
use crate::ground::limits::{EVENTS_PER_SPAN, MAX_NAME};
use crate::ground::text::Text;
use crate::ground::{clock, random};
use crate::payload::Payload;
use crate::payload::error_info::ErrorInfo;
use crate::privacy::quotes::Fingerprints;
use crate::privacy::scrub;
use crate::value::Value;

/// Who is to get a point event, of those who want its name.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Recipients {
    All,
    /// Only those who have its span, since it would be untrue of an ancestor.
    OfItsSpan,
}

/// Adds fields to the current span's closing event. The last write of a key wins. Outside a span
/// it does nothing.
#[inline]
pub fn record(payload: impl Into<Payload>) {
    if has_subscribers() {
        let payload = payload.into();
        with_current(|context| context.record(payload));
    }
}

/// Makes the current span close with `error`, unless its work fails by itself.
pub fn record_error(error: ErrorInfo) {
    with_current(|context| context.record_error(error));
}

/// Emits a point event, in the current span if there is one.
#[inline]
pub fn emit(name: impl Into<Text>, payload: impl Into<Payload>) {
    if has_subscribers() {
        let (name, payload) = (name.into(), payload.into());
        with_current(|context| context.emit(name, payload));
    }
}

impl Context {
    /// [`record`], on this context's span.
    pub fn record(&self, payload: impl Into<Payload>) {
        if let Some(node) = self.node_to_record_on() {
            let payload = payload.into();
            if !payload.fingerprints().is_empty() {
                node.has_content.store(true, Relaxed);
            }
            node.with_late(|late| late.recorded.merge(payload));
        }
    }

    pub(crate) fn field(&self, key: &str) -> Option<Value> {
        let node = self.node.as_deref()?;
        let recorded = node.with_late(|late| late.recorded.fields().get(key).cloned());
        recorded.or_else(|| node.payload.fields().get(key).cloned())
    }

    #[inline]
    pub(crate) fn add_fingerprints(&self, fingerprints: &Fingerprints) {
        if let Some(node) = self.node_to_record_on() {
            node.has_content.store(true, Relaxed);
            node.with_late(|late| late.recorded.add_fingerprints(fingerprints));
        }
    }

    /// [`record_error`], on this context's span.
    pub fn record_error(&self, error: ErrorInfo) {
        if let Some(node) = self.node_to_record_on() {
            node.with_late(|late| late.error = Some(error));
        }
    }

    /// [`emit`], in this context. Its span may have closed.
    pub fn emit(&self, name: impl Into<Text>, payload: impl Into<Payload>) {
        self.emit_to(Recipients::All, name, payload);
    }

    pub(crate) fn emit_to(&self, recipients: Recipients, name: impl Into<Text>, payload: impl Into<Payload>) {
        let is_sampled = match self.node.as_deref() {
            Some(node) if node.is_remote() => Sampler::decide(node.trace_id, self),
            Some(node) => node.is_sampled(),
            None => true,
        };
        if !has_subscribers() || is_muted() || self.is_untraced() || !(is_sampled || self.can_fail()) {
            return;
        }
        let payload = payload.into();
        // In a trace that is not sampled the event is not made, but an error could still quote it.
        if let Some(node) = &self.node {
            quotes::note_inside(node, payload.fingerprints());
        }
        if is_sampled {
            self.point_event(recipients, name.into(), &payload);
        }
    }

    /// Whether this context has a span of this process, in a trace that is recorded. Test it before costly
    /// work that only telemetry needs.
    #[inline]
    pub fn is_recording(&self) -> bool {
        self.node_to_record_on().is_some_and(Node::is_in_recorded_trace)
    }

    #[inline]
    pub(crate) fn can_fail(&self) -> bool {
        self.node_to_record_on().is_some()
    }

    /// How long ago this context's span started, by the bus's clock, if it is recording.
    pub fn elapsed(&self) -> Option<Duration> {
        let node = self.node.as_ref().filter(|node| node.recording == Recording::Full)?;
        let started = node.start.get()?;
        Some(Duration::from_micros(node.time_of(clock::monotonic()).saturating_sub(started)))
    }

    /// The span, if fields and errors that are recorded on it could still be heard of, if only in its failure.
    #[inline]
    fn node_to_record_on(&self) -> Option<&Node> {
        let node = self.node.as_deref()?;
        ((node.is_in_recorded_trace() || node.recording == Recording::FailureOnly)
            && !self.is_untraced()
            && !is_muted())
        .then_some(node)
    }

    fn point_event(&self, recipients: Recipients, name: Text, payload: &Payload) {
        let mut name = name.within(MAX_NAME);
        scrub::name(&mut name);
        let own_span = self
            .node
            .as_deref()
            .filter(|node| recipients == Recipients::OfItsSpan && node.is_in_recorded_trace());
        let wants =
            |entry: &Entry| own_span.is_none_or(|node| node.view(entry.id).accepted) && entry.wants(&name);
        let mut is_wanted = false;
        registry::for_each(self.capture(), |entry| is_wanted = is_wanted || wants(entry));
        if !is_wanted {
            return;
        }
        let mut event = Event {
            head: self.point_head(),
            name: Cow::Borrowed(&name),
            payload: Cow::Borrowed(payload.fields()),
            context: self.shared_user().map(Cow::Borrowed),
            error: None,
            relations: None,
        };
        registry::for_each(self.capture(), |entry| {
            if wants(entry) {
                event.head.span_id = self.node.as_deref().and_then(|node| node.as_parent_for(entry.id).id);
                entry.deliver(&event);
            }
        });
        close::close_postponed();
    }

    /// The trace and time of a point event made here.
    fn point_head(&self) -> Head {
        let Some(node) = self.node.as_deref().filter(|node| node.is_in_recorded_trace()) else {
            let trace_id = self.trace_id().unwrap_or_else(random::trace_id);
            return Head::new(EventType::Event, trace_id, clock::wall() / 1000);
        };
        count_point_event(node);
        start::ensure_started(self);
        let time = start::time_inside(node);
        Head { trace_flags: node.flags, ..Head::new(EventType::Event, node.trace_id, time) }
    }
}

/// Counts the events that are past what a sink holds for one open span.
fn count_point_event(node: &Node) {
    node.with_late(|late| {
        late.point_events += 1;
        if late.point_events > EVENTS_PER_SPAN.get() {
            EVENTS_OVER_LIMIT.add();
        }
    });
}
