//! Keeping content out of the errors of every span that a quote of it can reach.
//!
//! A span has the fingerprints of its own payload and of what it records. A child takes its parent's as it
//! opens, since its error may quote what the parent passed in. A span that closes hands its own, and
//! those that it was handed, to its parent, or else leaves them among the root's [`strays`](super::strays). Those that
//! were found in an error are kept with the root too, where every span of the trace finds them. Traces share nothing,
//! but a root's error returns to code outside any span, so its thread remembers what that quoted.
//!
//! Where fingerprints are missing, because a bound was reached, the text is withheld whole. No one then knows what it
//! quoted, so the spans of the trace that were open at that time withhold theirs too.

use std::cell::RefCell;
use std::sync::atomic::Ordering::Relaxed;

use super::context::Context;
use super::current::with_held;
use super::node::Node;
use super::start;
use crate::payload::Payload;
use crate::payload::error_info::ErrorInfo;
use crate::privacy::quotes::Fingerprints;
use crate::privacy::quotes::search::Search;

thread_local! {
    /// What the last error that left a trace on this thread has quoted. A log line or an `unwrap` may repeat it.
    static RETURNED: RefCell<Fingerprints> = RefCell::default();
}

/// Gives a span that is opening its trace's root, and the fingerprints of its parent.
#[inline]
pub(super) fn inherit(child: &mut Node, parent: &Context) {
    *child.has_content.get_mut() = !child.payload.fingerprints().is_empty();
    let Some(parent) = parent.node.as_ref().filter(|parent| !parent.is_remote()) else { return };
    child.root = Some(parent.root.as_ref().unwrap_or(parent).clone());
    if parent.has_content.load(Relaxed) {
        *child.has_content.get_mut() = true;
        let mut inherited = parent.payload.fingerprints().clone();
        parent.with_late_if_any(|late| {
            inherited.extend(&late.known.of_ancestors);
            inherited.extend(late.recorded.fingerprints());
        });
        child.with_late(|late| late.known.of_ancestors = inherited);
    }
}

/// Gives the fingerprints of a span that is closing to its ancestors. A node can reach its parent only while
/// that is running around it.
pub(super) fn hand_up(child: &Node, own: &Fingerprints) {
    let Some(root) = child.root.as_deref() else { return };
    let inside = child.with_late_if_any(|late| late.known.inside.clone()).unwrap_or_default();
    with_held(|running| {
        let is_parent = |node: &&Node| Some(node.span_id) == child.parent_id;
        let parent = running.node.as_deref().into_iter().chain([root]).find(is_parent);
        for fingerprints in [own, &inside] {
            match parent {
                Some(parent) => note_inside(parent, fingerprints),
                None => note_stray(child, fingerprints),
            }
        }
    });
}

/// Notes content that was given inside the span, and is none of its fields.
pub(super) fn note_inside(node: &Node, fingerprints: &Fingerprints) {
    if fingerprints.is_empty() || node.is_remote() {
        return;
    }
    node.has_content.store(true, Relaxed);
    let has_closed = node.with_late(|late| {
        late.known.inside.extend(fingerprints);
        late.has_closed
    });
    if has_closed {
        note_stray(node, fingerprints);
    }
}

/// Makes the context's span remember the content in `payload`. The spans that open under it do not inherit that.
pub fn remember(context: &Context, payload: &Payload) {
    if let Some(node) = &context.node {
        note_inside(node, payload.fingerprints());
    }
}

/// The same for the content that another span has so far. That one may have closed.
pub fn remember_span(context: &Context, span: &Context) {
    let (Some(node), Some(span)) = (&context.node, &span.node) else { return };
    let mut content = span.payload.fingerprints().clone();
    span.with_late_if_any(|late| {
        content.extend(late.recorded.fingerprints());
        content.extend(&late.known.inside);
    });
    note_inside(node, &content);
}

fn note_stray(stray: &Node, fingerprints: &Fingerprints) {
    if let Some(root) = stray.root.as_deref().filter(|_| !fingerprints.is_empty()) {
        root.with_late(|late| late.known.strays.add(stray.start.earliest(), fingerprints));
    }
}

/// Makes `error` fit to be recorded in the context's span, whose own fields have the fingerprints `own`.
#[cold]
pub(super) fn strip_from(error: &mut ErrorInfo, own: &Fingerprints, context: &Context) {
    let mut search = search_in(context, own);
    let lacks_own_fingerprints = search.is_incomplete();
    let withheld_by_another = heed_withheld_errors(context, &mut search);
    error.strip_quotes(&mut search);
    // Only now, since a quote may begin in a query and go on past the URL's end.
    error.cut_queries();
    if let Some(node) = &context.node {
        // An error that is withheld only because another was keeps that one's time. A new time would spread to
        // spans that opened since, and from those without end.
        let is_first = lacks_own_fingerprints || (search.is_incomplete() && withheld_by_another.is_none());
        let withheld_at = if is_first { Some(start::time_inside(node)) } else { withheld_by_another };
        tell_trace(node, &search.found, withheld_at);
    }
}

/// Notes that the context's span has content which was not read, so that any error of it may quote that.
pub fn note_unread_content(context: &Context) {
    let mut unknown = Fingerprints::NONE;
    unknown.mark_incomplete();
    context.add_fingerprints(&unknown);
}

/// `error` as the context's span would record it. That span may have closed.
pub fn without_quotes(error: &ErrorInfo, context: &Context) -> ErrorInfo {
    let mut error = error.clone();
    strip_from(&mut error, context.payload_fingerprints(), context);
    error
}

/// A message without its quotes of the content of the context's span, if it has any.
pub fn text_without_quotes(text: &str, context: &Context) -> Option<String> {
    let mut search = search_in(context, context.payload_fingerprints());
    heed_withheld_errors(context, &mut search);
    let stripped = search.strip(text)?;
    if let Some(node) = &context.node {
        tell_trace(node, &search.found, None);
    }
    Some(stripped)
}

/// A search for all that a text in this context could quote.
fn search_in(context: &Context, own: &Fingerprints) -> Search {
    let mut search = Search::default();
    search.add(own);
    search.add(context.user_fingerprints());
    if context.node.as_ref().is_none_or(|node| node.is_remote()) {
        let _ = RETURNED.try_with(|returned| search.add(&returned.borrow()));
    }
    if let Some(node) = &context.node {
        node.with_late_if_any(|late| {
            for fingerprints in [late.recorded.fingerprints(), &late.known.of_ancestors, &late.known.inside] {
                search.add(fingerprints);
            }
        });
        node.root().with_late_if_any(|late| {
            for fingerprints in late.known.strays.since(node.start.earliest()).chain([&late.known.quoted]) {
                search.add(fingerprints);
            }
        });
    }
    search
}

/// If an error in the trace was withheld while the context's span was open, makes `search` withhold too, and
/// gives the time of that.
fn heed_withheld_errors(context: &Context, search: &mut Search) -> Option<u64> {
    let node = context.node.as_ref()?;
    let time = node.root().with_late_if_any(|late| late.known.withheld_at)??;
    if time < node.start.earliest() {
        return None;
    }
    search.mark_incomplete();
    Some(time)
}

/// Tells the span's trace what a text has quoted. An error also returns to whoever is running, which may be
/// a span of another trace, or none.
fn tell_trace(node: &Node, found: &Fingerprints, withheld_at: Option<u64>) {
    if found.is_empty() && withheld_at.is_none() {
        return;
    }
    let tell = |root: &Node| {
        root.with_late(|late| {
            late.known.quoted.extend(found);
            late.known.withheld_at = late.known.withheld_at.max(withheld_at);
        });
    };
    tell(node.root());
    with_held(|running| match running.node.as_deref().filter(|running| !running.is_remote()) {
        Some(running) if std::ptr::eq(running.root(), node.root()) => {}
        Some(running) => tell(running.root()),
        None => drop(RETURNED.try_with(|returned| returned.replace(found.clone()))),
    });
}

impl Context {
    fn payload_fingerprints(&self) -> &Fingerprints {
        self.node.as_ref().map_or(Fingerprints::none(), |node| node.payload.fingerprints())
    }
}

impl Node {
    fn root(&self) -> &Self {
        self.root.as_deref().unwrap_or(self)
    }
}
