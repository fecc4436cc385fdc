//! Adding to a span from inside it: fields, user context, links and errors wait for its closing event, and a
//! point event goes out at once.

use std::borrow::Cow;
use std::panic::Location;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::context::Context;
use super::current::with_current;
use super::late::{AddedUser, Late};
use super::node::{Node, Recording};
use super::sampler::Sampler;
use super::{audience, close, quotes, start};
use crate::bus::registry::{self, Entry, has_subscribers};
use crate::event::{Event, EventType, Head, Link, SAMPLED};
use crate::ground::callback::is_muted;
use crate::ground::counters::{EVENTS_OVER_LIMIT, VALUES_CUT};
use crate::ground::limits::{EVENTS_PER_SPAN, FIELDS, MAX_NAME};
use crate::ground::source::Source;
use crate::ground::text::Text;
use crate::ground::{clock, random};
use crate::payload::error_info::ErrorInfo;
use crate::payload::{Payload, UserContext};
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

/// Adds user context to the current span: to its closing event, and to all that is made inside it from now on. It is
/// for what is learned on the way, such as a request's tenant. It does nothing outside a span, or in an unsampled
/// trace that no one hears.
pub fn record_context(user: impl Into<UserContext>) {
    with_current(|context| context.record_context(user));
}

/// Links the current span to that of `other`, if both are there.
pub fn record_link(other: &Context) {
    with_current(|context| context.record_link(other));
}

/// Makes the current span close with `error`. If its work fails too, the error that says more is kept.
/// That is the one with more causes. With as many, it is the work's, unless that is a bare string or only repeats a
/// part of this one.
pub fn record_error(error: ErrorInfo) {
    with_current(|context| context.record_error(error));
}

/// Emits a point event, in the current span if there is one.
#[inline]
#[track_caller]
pub fn emit(name: impl Into<Text>, payload: impl Into<Payload>) {
    if has_subscribers() {
        let (name, payload, source) = (name.into(), payload.into(), source_of_caller());
        with_current(|context| context.emit_to(Recipients::All, source, name, payload));
    }
}

#[inline]
#[track_caller]
fn source_of_caller() -> impl FnOnce(&Payload) -> Source {
    let location = Location::caller();
    move |payload| Source::of_call(Some(location), payload.module)
}

impl Context {
    /// [`record`], on this context's span.
    pub fn record(&self, payload: impl Into<Payload>) {
        if let Some(node) = self.node_to_record_on() {
            let payload = payload.into();
            if !payload.fingerprints().is_empty() {
                node.has_content.store(true, Relaxed);
            }
            self.record_on(node, |late| late.recorded.merge(payload));
        }
    }

    /// [`record_context`], on this context's span.
    pub fn record_context(&self, user: impl Into<UserContext>) {
        let Some(node) = self.node_to_record_on() else { return };
        let newer = user.into().0;
        self.add_fingerprints(newer.fingerprints());
        self.record_on(node, |late| {
            let first = || Box::new(AddedUser { added: Payload::new(), before: self.user().clone() });
            late.user.get_or_insert_with(first).added.merge(newer);
        });
        node.extras_or_empty().has_added_user.store(true, Relaxed);
    }

    /// [`record_link`], on this context's span.
    pub fn record_link(&self, other: &Self) {
        if let Some(node) = self.node_to_record_on() {
            self.record_on(node, |late| other.add_link_to(&mut late.links));
        }
    }

    /// [`record_error`], on this context's span.
    pub fn record_error(&self, error: ErrorInfo) {
        if let Some(node) = self.node_to_record_on() {
            // It can be seen before the span closes.
            let error = quotes::without_quotes(&error, self);
            self.record_on(node, |late| late.error = Some(error));
        }
    }

    #[inline]
    fn record_on(&self, node: &Node, change: impl FnOnce(&mut Late)) {
        let was_watched = node.with_late(|late| {
            change(late);
            std::mem::replace(&mut late.is_watched, true)
        });
        if !was_watched {
            audience::tell_of_recording(node, self.capture());
        }
    }

    pub(super) fn add_link_to(&self, links: &mut Vec<Link>) {
        let Some((trace_id, span_id)) = self.trace_id().zip(self.span_id()) else { return };
        if links.len() < FIELDS.get() {
            links.push(Link { trace_id, span_id });
        } else {
            VALUES_CUT.add();
        }
    }

    pub(crate) fn field(&self, key: &str) -> Option<Value> {
        let node = self.node.as_deref()?;
        let recorded = node.with_late_if_any(|late| late.recorded.fields().get(key).cloned());
        recorded.flatten().or_else(|| node.payload.fields().get(key).cloned())
    }

    #[inline]
    pub(crate) fn add_fingerprints(&self, fingerprints: &Fingerprints) {
        if let Some(node) = self.node_to_record_on().filter(|_| !fingerprints.is_empty()) {
            node.has_content.store(true, Relaxed);
            node.with_late(|late| late.recorded.add_fingerprints(fingerprints));
        }
    }

    /// Whether its span is that of a function which has `tracing`'s attribute at this place.
    pub(crate) fn is_instrumented_at(&self, file: &str, line: u32) -> bool {
        self.node.as_deref().is_some_and(|node| {
            node.extras.get().is_some_and(|extras| extras.instrumented_at == Some(line))
                && node.location.is_some_and(|location| location.file() == file)
        })
    }

    /// [`emit`], in this context. Its span may have closed.
    #[track_caller]
    pub fn emit(&self, name: impl Into<Text>, payload: impl Into<Payload>) {
        self.emit_to(Recipients::All, source_of_caller(), name, payload);
    }

    pub(crate) fn emit_to(
        &self,
        recipients: Recipients,
        source: impl FnOnce(&Payload) -> Source,
        name: impl Into<Text>,
        payload: impl Into<Payload>,
    ) {
        let is_unheard = self.node.as_ref().is_some_and(|node| node.recording == Recording::Unsampled);
        if !has_subscribers() || is_muted() || self.is_untraced() || is_unheard {
            return;
        }
        let payload = payload.into();
        if let Some(node) = &self.node {
            quotes::note_inside(node, payload.fingerprints());
        }
        self.point_event(recipients, source(&payload), name.into(), &payload);
    }

    /// Whether this context has a span of this process, in a trace that someone hears. Test it before costly
    /// work that only telemetry needs.
    #[inline]
    pub fn is_recording(&self) -> bool {
        self.node_to_record_on().is_some()
    }

    /// How long ago this context's span started, by the bus's clock, if it is recording.
    pub fn elapsed(&self) -> Option<Duration> {
        let node = self.node.as_ref().filter(|node| node.recording == Recording::Full)?;
        let started = node.start.get()?;
        Some(Duration::from_micros(node.time_of(clock::monotonic()).saturating_sub(started)))
    }

    #[inline]
    fn node_to_record_on(&self) -> Option<&Node> {
        self.node.as_deref().filter(|node| node.is_in_recorded_trace() && !self.is_untraced() && !is_muted())
    }

    fn point_event(&self, recipients: Recipients, source: Source, name: Text, payload: &Payload) {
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
        let inside = Self { node: None, scope: self.scope_inside() };
        let mut event = Event {
            head: self.point_head(),
            name: Cow::Borrowed(&name),
            payload: Cow::Borrowed(payload.fields()),
            context: inside.shared_user().map(Cow::Borrowed),
            error: None,
            relations: None,
            source: Cow::Owned(source),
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
            let mut head = Head::new(EventType::Event, trace_id, clock::wall() / 1000);
            if self.node.is_some() && !Sampler::decide(trace_id, self) {
                head.trace_flags &= !SAMPLED;
            }
            return head;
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
