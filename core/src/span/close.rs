//! Makes a span's closing event, which describes the whole span.
//!
//! A listener may close a span, as by dropping a future. Announcing that at once would call the
//! listeners while one is running, so it is postponed until the event in hand has been delivered.

use std::borrow::Cow;
use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::sync::atomic::Ordering::Relaxed;

use super::context::Context;
use super::node::{Added, Node, NodeRef, Sort};
use super::{deliver, extension, quotes, start};
use crate::bus::registry::Audience;
use crate::event::{BodyMark, Event, Outcome};
use crate::ground::callback::Inside;
use crate::ground::clock;
use crate::payload::Payload;
use crate::payload::error_info::ErrorInfo;

/// The arguments of a `close` that a listener called.
struct Postponed {
    context: Context,
    outcome: Outcome,
    error: Option<ErrorInfo>,
}

#[derive(Default)]
struct Waiting(Vec<Postponed>);

thread_local! {
    /// It is `None` whenever no listener is running, so it needs no destructor.
    static POSTPONED: ManuallyDrop<Cell<Option<Box<Waiting>>>> = const { ManuallyDrop::new(Cell::new(None)) };
}

/// Closes the context's span, and leaves the context empty. An `error` wins over one that was recorded.
#[inline(never)]
pub(super) fn close(context: &mut Context, outcome: Outcome, error: Option<ErrorInfo>) {
    if Inside::Subscriber.is_running() {
        return postpone(Postponed { context: std::mem::take(context), outcome, error });
    }
    let is_plain =
        error.is_none() && context.node.as_mut().and_then(NodeRef::get_mut).is_some_and(has_no_more_to_say);
    if is_plain {
        finish(context, outcome, None);
    } else {
        // Unless told, the compiler takes the other side for the rare one, and inlines little there.
        std::hint::cold_path();
        gather_and_finish(context, outcome, error);
    }
}

/// Whether the span has started, and has no content, no extension and nothing added since. Most are so.
#[inline(always)]
fn has_no_more_to_say(node: &mut Node) -> bool {
    node.start.get().is_some() && node.extras.is_none() && node.late_if_any().is_none() && !node.has_prints()
}

/// Makes an [`Ending`] of all that has happened to the span.
#[inline(never)]
fn gather_and_finish(context: &mut Context, outcome: Outcome, error: Option<ErrorInfo>) {
    if context.node.as_ref().is_some_and(|node| node.start.get().is_none() || node.extension().is_some()) {
        prepare(context);
    }
    let Some(node) = &mut context.node else { return };
    let mut ending = Ending { outcome, error, has_changed_fields: false, merged: None };
    ending.take_late(node);
    let Some(node) = &context.node else { return };
    if ending.error.is_some() || node.has_prints() {
        ending.guard_content(node, context);
    }
    finish(context, ending.outcome, Some(&ending));
}

/// Announces the close to those who are to hear of it, and empties the context. A plain span has no `ending`.
#[inline(always)]
fn finish(context: &mut Context, outcome: Outcome, ending: Option<&Ending>) {
    let Some(node) = &context.node else { return };
    let is_news = match node.sort {
        Sort::Own | Sort::Remote => true,
        Sort::Watched => ending.is_some_and(|ending| ending.error.is_some()),
        Sort::LeftOut => false,
    };
    if is_news {
        announce(node, context, outcome, ending);
    }
    if let Some(node) = context.node.take() {
        Node::recycle(node, ending.is_none());
    }
    context.scope = None;
}

/// Starts a span that was never polled, and asks its extension for its last words.
#[inline(never)]
fn prepare(context: &Context) {
    start::ensure_started(context);
    if let Some(node) = context.node.as_ref().filter(|node| node.extension().is_some()) {
        context.run(|| extension::notify(node, |extension| extension.before_close()));
    }
}

/// What the closing event says beyond the node's own parts.
struct Ending {
    outcome: Outcome,
    error: Option<ErrorInfo>,
    /// Whether the recorded fields may have done more than follow those of the start.
    has_changed_fields: bool,
    /// All the span's fields, if the recorded ones could not be put into its own payload.
    merged: Option<Payload>,
}

impl Ending {
    #[inline(always)]
    fn add_to<'a>(&'a self, event: &mut Event<'a>) {
        event.error = self.error.as_ref().map(Cow::Borrowed);
        if self.has_changed_fields || self.error.is_some() {
            event.head.body = BodyMark(0);
        }
        if let Some(merged) = &self.merged {
            event.payload = Cow::Borrowed(merged.fields());
        }
    }

    /// Takes what was added to the span while it was open.
    #[inline(always)]
    fn take_late(&mut self, shared: &mut NodeRef) {
        let has_none = NodeRef::get_mut(shared).is_some_and(|node| node.late_if_any().is_none());
        if !has_none {
            self.take_late_if_any(shared);
        }
    }

    /// Keeps the span's content out of its error, and out of its parent's.
    #[inline(never)]
    fn guard_content(&mut self, node: &Node, context: &Context) {
        let own = self.merged.as_ref().unwrap_or(&node.payload).prints();
        if let Some(error) = &mut self.error {
            quotes::guard(error, own, context);
        }
        if !own.is_empty() {
            quotes::hand_up(node, own);
        }
    }

    #[inline(never)]
    fn take_late_if_any(&mut self, shared: &mut NodeRef) {
        shared.closed.store(true, Relaxed);
        let Added { recorded, error } = match NodeRef::get_mut(shared) {
            Some(node) => node.late_if_any().as_mut().map(|late| late.take_ending()).unwrap_or_default(),
            None => shared.take_added(),
        };
        let count_if_all_are_new = shared.payload.fields().len() + recorded.fields().len();
        if let Some(node) = NodeRef::get_mut(shared) {
            node.payload.merge(recorded);
        } else if !recorded.fields().is_empty() {
            // A child that opens later still needs the prints.
            if !recorded.prints().is_empty() {
                shared.with_late(|late| late.recorded.add_prints(recorded.prints()));
            }
            // While others hold the node, its payload cannot change.
            self.merged.insert(shared.payload.clone()).merge(recorded);
        }
        self.has_changed_fields =
            self.merged.as_ref().unwrap_or(&shared.payload).fields().len() != count_if_all_are_new;
        if self.error.is_none() && error.is_some() {
            self.outcome = Outcome::Error;
            self.error = error;
        }
    }
}

#[inline(always)]
fn announce(node: &Node, context: &Context, outcome: Outcome, ending: Option<&Ending>) {
    let audience = Audience::take();
    let started = node.start.earliest();
    let ended = clock::not_before(node.time_of(clock::monotonic()), started);
    let mut event = node.event(outcome.event_type(), ended, context);
    event.head.outcome = Some(outcome);
    event.head.duration = ended - started;
    if let Some(ending) = ending {
        ending.add_to(&mut event);
    }
    if node.sort == Sort::Watched {
        deliver::unsampled_failure(audience, node, &event);
    } else {
        deliver::span_event(audience, node, &mut event, context.capture());
    }
    close_postponed();
    if ending.is_some() && node.extension().is_some() {
        tell_extension(node, context, &event);
    }
}

#[inline(never)]
fn tell_extension(node: &Node, context: &Context, event: &Event<'_>) {
    node.closed.store(true, Relaxed);
    extension::notify(node, |extension| extension.after_close(context, event));
}

#[cold]
fn postpone(closing: Postponed) {
    let mut waiting = POSTPONED.with(|postponed| postponed.take()).unwrap_or_default();
    waiting.0.push(closing);
    POSTPONED.with(|postponed| postponed.set(Some(waiting)));
}

/// Closes the spans that listeners closed. Whoever delivers an event calls this afterwards.
#[inline(always)]
pub(super) fn close_postponed() {
    #[cold]
    fn close_all(waiting: Waiting) {
        for mut closing in waiting.0 {
            close(&mut closing.context, closing.outcome, closing.error);
        }
    }

    if let Some(waiting) = POSTPONED.with(|postponed| postponed.take()) {
        close_all(*waiting);
    }
}
