//! Keeping content out of the errors of every span that a quote of it can reach.
//!
//! A span has the prints of its own payload and of what it records. A child takes its parent's as it
//! opens, since its error may quote what the parent passed in. Prints go up in two ways: a span that
//! closes inside its parent hands them over, and those that were found in an error are kept with the trace's
//! root, where every span of the trace finds them, on any thread. Traces share nothing.
//!
//! Where prints are missing, because a bound was reached, the text is withheld whole. No one then knows what it
//! quoted, so the spans of the trace that were open at that time withhold theirs too.

use std::sync::atomic::Ordering::Relaxed;

use super::context::Context;
use super::current::with_held;
use super::node::Node;
use super::start;
use crate::ground::rarely;
use crate::payload::error_info::ErrorInfo;
use crate::privacy::quotes::Prints;
use crate::privacy::quotes::search::Search;

/// The content that a span knows of beyond its own fields.
#[derive(Default)]
pub(super) struct Known {
    of_ancestors: Prints,
    /// Of its point events, and of the children that closed inside it. Later children do not take these.
    inside: Prints,
    /// In a root: what errors anywhere in the trace have quoted.
    quoted: Prints,
    /// In a root: when an error in the trace was last withheld for want of prints.
    withheld_at: Option<u64>,
}

impl Known {
    /// Keeps the memory, for the next span.
    pub(super) fn clear(&mut self) {
        self.of_ancestors.clear();
        self.inside.clear();
        self.quoted.clear();
        self.withheld_at = None;
    }
}

/// Gives a span that is opening its trace's root, and the prints of its parent.
#[inline]
pub(super) fn inherit(child: &mut Node, parent: &Context) {
    let Some(parent) = parent.node.as_ref().filter(|parent| !parent.is_remote()) else { return };
    child.root = Some(parent.root.as_ref().unwrap_or(parent).clone());
    if parent.has_prints() {
        inherit_prints(child, parent);
    }
}

#[inline(never)]
fn inherit_prints(child: &mut Node, parent: &Node) {
    *child.has_prints.get_mut() = true;
    let inherited = &mut child.late_mut().known.of_ancestors;
    inherited.extend(parent.payload.prints());
    parent.read_late(|late| {
        inherited.extend(&late.known.of_ancestors);
        inherited.extend(late.recorded.prints());
    });
}

/// Gives the prints of a span that is closing to its parent, if that is running around it.
#[inline(never)]
pub(super) fn hand_up(child: &Node, prints: &Prints) {
    with_held(|context| {
        if let Some(parent) = context.node.as_deref().filter(|node| Some(node.span_id) == child.parent_id) {
            note_inside(parent, prints);
        }
    });
}

/// Notes content that was given inside the span, and is none of its fields.
pub(super) fn note_inside(node: &Node, prints: &Prints) {
    if !prints.is_empty() && !node.is_remote() {
        node.with_late(|late| late.known.inside.extend(prints));
    }
}

/// Makes `error` fit to be recorded in the context's span, whose own fields have the prints `own`.
#[cold]
pub(super) fn guard(error: &mut ErrorInfo, own: &Prints, context: &Context) {
    let (mut search, mut withheld_at) = search_in(context, own);
    error.strip_quotes(&mut search);
    // Only now, since a quote may begin in a query and go on past the URL's end.
    error.cut_queries();
    if let Some(node) = &context.node {
        if search.is_incomplete() && withheld_at.is_none() {
            withheld_at = Some(start::time_inside(node));
        }
        tell_trace(node, &search.found, withheld_at);
    }
}

/// `error` as the context's span would record it. That span may have closed.
pub fn without_quotes(error: &ErrorInfo, context: &Context) -> ErrorInfo {
    let mut error = error.clone();
    guard(&mut error, context.payload_prints(), context);
    error
}

/// A message without its quotes of the content of the context's span, if it has any.
pub fn text_without_quotes(text: &str, context: &Context) -> Option<String> {
    let (mut search, _) = search_in(context, context.payload_prints());
    let stripped = search.strip(text)?;
    if let Some(node) = &context.node {
        tell_trace(node, &search.found, None);
    }
    Some(stripped)
}

/// A search for all that a text in this context could quote. If it is incomplete only because another span's
/// error was withheld, the time of that comes with it.
fn search_in(context: &Context, own: &Prints) -> (Search, Option<u64>) {
    let mut search = Search::default();
    search.add(own);
    search.add(context.user_prints());
    let Some(node) = &context.node else { return (search, None) };
    node.read_late(|late| {
        for prints in [late.recorded.prints(), &late.known.of_ancestors, &late.known.inside] {
            search.add(prints);
        }
    });
    let mut withheld_at = None;
    if node.root().has_quotes.load(Relaxed) {
        node.root().read_late(|late| {
            search.add(&late.known.quoted);
            let was_open = |time: &u64| node.start.earliest() <= *time;
            withheld_at = late.known.withheld_at.filter(|time| was_open(time) && !search.is_incomplete());
        });
    }
    if withheld_at.is_some() {
        search.mark_incomplete();
    }
    (search, withheld_at)
}

/// Tells the span's trace what a text has quoted. An error also returns to whoever is running, which may be
/// a span of another trace.
fn tell_trace(node: &Node, found: &Prints, withheld_at: Option<u64>) {
    if found.is_empty() && withheld_at.is_none() {
        return;
    }
    let tell = |root: &Node| {
        root.with_late(|late| {
            late.known.quoted.extend(found);
            late.known.withheld_at = late.known.withheld_at.max(withheld_at);
        });
        root.has_quotes.store(true, Relaxed);
    };
    tell(node.root());
    with_held(|running| {
        if let Some(running) = running.node.as_deref().filter(|running| !running.is_remote())
            && !std::ptr::eq(running.root(), node.root())
        {
            tell(running.root());
        }
    });
}

impl Context {
    fn payload_prints(&self) -> &Prints {
        self.node.as_ref().map_or(Prints::none(), |node| node.payload.prints())
    }
}

impl Node {
    /// Whether its children have any prints to take.
    #[inline(always)]
    pub(super) fn has_prints(&self) -> bool {
        rarely(self.has_prints.load(Relaxed))
    }

    fn root(&self) -> &Self {
        self.root.as_deref().unwrap_or(self)
    }
}
