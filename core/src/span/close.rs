//! Makes a span's closing event, which describes the whole span.
//!
//! A listener may close a span, as by dropping a future. Announcing that at once would call the
//! listeners while one is running, so it is postponed until the event in hand has been delivered.

use std::borrow::Cow;
use std::cell::Cell;
use std::mem::{ManuallyDrop, take};
use std::sync::atomic::Ordering::Relaxed;

use super::context::Context;
use super::node::{Node, NodeRef, Recording};
use super::{audience, extension, observer, quotes, start};
use crate::event::{Foldable, Outcome};
use crate::ground::callback::Inside;
use crate::ground::clock;
use crate::payload::Payload;
use crate::payload::error_info::ErrorInfo;

/// Closes the context's span. An `error` wins over one that was recorded.
pub(super) fn close(mut context: Context, outcome: Outcome, error: Option<ErrorInfo>) {
    if Inside::Subscriber.is_running() {
        return postpone(context, outcome, error);
    }
    start::ensure_started(&context);
    extension::notify(&context, |extension| context.run(|| extension.before_close()));

    let mut ending = Ending { outcome, error, merged: None, has_changed_fields: false };
    let Some(node) = &mut context.node else { return };
    // With other holders, only the lock can tell whether anything was recorded.
    if NodeRef::get_mut(node).is_none_or(|node| node.late_mut().is_some()) {
        ending.take_recorded(node);
    }
    let Some(node) = &context.node else { return };
    if ending.error.is_some() || node.has_content.load(Relaxed) {
        ending.remove_quotes(node, &context);
    }
    if node.recording == Recording::Full
        || (node.recording == Recording::FailureOnly && ending.error.is_some())
    {
        announce(node, &context, &ending);
    }
    observer::closed(&context);
    if let Some(node) = context.node.take() {
        Node::recycle(node);
    }
}

/// What the closing event says beyond the node's own parts.
struct Ending {
    outcome: Outcome,
    error: Option<ErrorInfo>,
    /// All the span's fields, if the recorded ones could not be put into its own payload.
    merged: Option<Payload>,
    /// Whether recorded fields have replaced any of the start's, and not just followed them.
    has_changed_fields: bool,
}

impl Ending {
    /// Takes the fields and the error that were recorded while the span was open.
    fn take_recorded(&mut self, shared: &mut NodeRef) {
        let taken = match NodeRef::get_mut(shared) {
            Some(node) => {
                node.late_mut().as_deref_mut().map(|late| (take(&mut late.recorded), late.error.take()))
            }
            None => shared.with_late(|late| {
                late.has_closed = true;
                let recorded = take(&mut late.recorded);
                // Another holder may yet open a child, which takes these.
                late.recorded.add_fingerprints(recorded.fingerprints());
                Some((recorded, late.error.take()))
            }),
        };
        let Some((recorded, error)) = taken else { return };
        if self.error.is_none() && error.is_some() {
            (self.outcome, self.error) = (Outcome::Error, error);
        }

        let count_if_all_are_new = shared.payload.fields().len() + recorded.fields().len();
        let all = match NodeRef::get_mut(shared) {
            Some(node) => &mut node.payload,
            // While others hold the node, its payload cannot change.
            None => self.merged.insert(shared.payload.clone()),
        };
        all.merge(recorded);
        self.has_changed_fields = all.fields().len() != count_if_all_are_new;
    }

    /// Takes quoted content out of the error, and tells the parent of content that its own error may quote.
    fn remove_quotes(&mut self, node: &Node, context: &Context) {
        let fingerprints = self.merged.as_ref().unwrap_or(&node.payload).fingerprints();
        if let Some(error) = &mut self.error {
            quotes::strip_from(error, fingerprints, context);
        }
        quotes::hand_up(node, fingerprints);
    }
}

#[inline]
fn announce(node: &Node, context: &Context, ending: &Ending) {
    let started = node.start.earliest();
    let ended = node.time_of(clock::monotonic()).max(started);
    let mut event = node.event(ending.outcome.event_type(), ended, context);
    event.head.outcome = Some(ending.outcome);
    event.head.duration = ended - started;
    // If it only adds to the start, a sink may keep both events as one record.
    event.head.foldable = Foldable(!ending.has_changed_fields && ending.error.is_none());
    event.error = ending.error.as_ref().map(Cow::Borrowed);
    if let Some(merged) = &ending.merged {
        event.payload = Cow::Borrowed(merged.fields());
    }
    if node.recording == Recording::FailureOnly {
        audience::deliver_unsampled_failure(&event);
    } else {
        audience::deliver(node, &mut event, context.capture());
    }
    close_postponed();
    extension::notify(context, |extension| extension.after_close(context, &event));
}

/// The arguments of a [`close`] that a listener called.
type Postponed = (Context, Outcome, Option<ErrorInfo>);

thread_local! {
    /// It is empty whenever no listener is running, so it needs no destructor.
    static POSTPONED: ManuallyDrop<Cell<Option<Vec<Postponed>>>> = const { ManuallyDrop::new(Cell::new(None)) };
}

#[cold]
fn postpone(context: Context, outcome: Outcome, error: Option<ErrorInfo>) {
    POSTPONED.with(|postponed| {
        let mut all = postponed.take().unwrap_or_default();
        all.push((context, outcome, error));
        postponed.set(Some(all));
    });
}

/// Closes the spans that listeners closed. Whoever delivers an event calls this afterwards.
#[inline]
pub(super) fn close_postponed() {
    if let Some(all) = POSTPONED.with(|postponed| postponed.take()) {
        for (context, outcome, error) in all {
            close(context, outcome, error);
        }
    }
}
