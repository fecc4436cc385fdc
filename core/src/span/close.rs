//! Makes a span's closing event, which describes the whole span.
//!
//! A listener may close a span, as by dropping a future. Announcing that at once would call the
//! listeners while one is running, so it is postponed until the event in hand has been delivered.

use std::borrow::Cow;
use std::cell::Cell;
use std::mem::{ManuallyDrop, take};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::context::Context;
use super::node::{Node, NodeRef, Recording};
use super::{audience, extension, late, observer, quotes, start};
use crate::event::{Foldable, Outcome, Relations};
use crate::ground::callback::Inside;
use crate::ground::clock;
use crate::payload::error_info::ErrorInfo;
use crate::payload::{Payload, UserContext};

/// Closes the context's span. An `error` wins over one that was recorded, unless it is poorer.
pub(super) fn close(mut context: Context, outcome: Outcome, error: Option<ErrorInfo>) {
    if Inside::Subscriber.is_running() {
        return postpone(context, outcome, error);
    }
    start::ensure_started(&context);
    extension::notify(&context, |extension| context.run(|| extension.before_close()));

    let mut ending = Ending { outcome, error, changes: None };
    // Another holder may record at any moment, and only the lock can tell whether it has.
    if context.node.as_ref().is_some_and(|node| !node.is_unique() || node.late_if_any().is_some()) {
        ending.take_recorded(&mut context);
    }
    let Some(node) = &context.node else { return };
    if ending.error.is_some() || node.has_content.load(Relaxed) {
        ending.remove_quotes(node, &context);
    }
    if node.recording == Recording::Full {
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
    /// `None` if the event has all that its start had, and at most more fields after those.
    changes: Option<Box<Changes>>,
}

struct Changes {
    /// All the span's fields, if the recorded ones could not be put into its own payload.
    payload: Option<Payload>,
    /// All its relations, if links were recorded.
    relations: Option<Arc<Relations>>,
}

impl Ending {
    /// Takes what was recorded while the span was open.
    fn take_recorded(&mut self, context: &mut Context) {
        let Some(shared) = &mut context.node else { return };
        let is_unique = shared.is_unique();
        let (recorded, error, links, user) = shared.with_late(|late| {
            late.has_closed = true;
            let recorded = take(&mut late.recorded);
            if !is_unique {
                // Another holder may yet open a child, which takes these.
                late.recorded.add_fingerprints(recorded.fingerprints());
            }
            (
                recorded,
                late.error.take(),
                take(&mut late.links),
                late.user.as_ref().map(|user| user.added.clone()),
            )
        });
        if let Some(recorded) = error
            && self.outcome != Outcome::Panicked
            && self.error.as_ref().is_none_or(|own| own.is_poorer_than(&recorded))
        {
            (self.outcome, self.error) = (Outcome::Error, Some(recorded));
        }

        let relations = (!links.is_empty()).then(|| late::with_links(shared.relations(), &links));
        let count_if_all_are_new = shared.payload.fields().len() + recorded.fields().len();
        let mut payload = None;
        let all = match NodeRef::get_mut(shared) {
            Some(node) => &mut node.payload,
            None if recorded.is_blank() && relations.is_none() && user.is_none() => return,
            // While others hold the node, its payload cannot change.
            None => payload.insert(shared.payload.clone()),
        };
        all.merge(recorded);
        if all.fields().len() != count_if_all_are_new
            || payload.is_some()
            || relations.is_some()
            || user.is_some()
        {
            self.changes = Some(Box::new(Changes { payload, relations }));
        }
        if let Some(user) = user {
            *context = take(context).with_user(UserContext(user));
        }
    }

    fn merged_payload(&self) -> Option<&Payload> {
        self.changes.as_ref()?.payload.as_ref()
    }

    /// Takes quoted content out of the error, and tells the parent of content that its own error may quote.
    fn remove_quotes(&mut self, node: &Node, context: &Context) {
        let mut error = self.error.take();
        let fingerprints = self.merged_payload().unwrap_or(&node.payload).fingerprints();
        if let Some(error) = &mut error {
            quotes::strip_from(error, fingerprints, context);
        }
        quotes::hand_up(node, fingerprints);
        self.error = error;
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
    event.head.foldable = Foldable(ending.changes.is_none() && ending.error.is_none());
    event.error = ending.error.as_ref().map(Cow::Borrowed);
    if let Some(changes) = &ending.changes {
        if let Some(payload) = &changes.payload {
            event.payload = Cow::Borrowed(payload.fields());
        }
        if let Some(relations) = &changes.relations {
            event.relations = Some(Cow::Borrowed(relations));
        }
    }
    audience::deliver(node, &mut event, context.capture());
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
