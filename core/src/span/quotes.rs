//! Keeping content out of the errors of every span that a quote of it can reach.
//!
//! A span has the prints of its own payload and of what it records. A child takes its parent's as it
//! opens, since its error may quote what the parent passed in. Prints go up in two ways: a span that
//! closes inside its parent hands them over, and those that were found in an error are listed under
//! their trace for a while, for ancestors on other tasks and threads.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;

use super::context::Context;
use super::current::with_held;
use super::node::Node;
use crate::ground::id::TraceId;
use crate::ground::{lock, rarely};
use crate::payload::error_info::ErrorInfo;
use crate::privacy::quotes::Print;
use crate::privacy::quotes::search::Search;

/// Of its own payload's prints and of its later ones, a span passes on this many each: the latest.
const MAX_PASSED_ON: usize = 64;
const MAX_LISTED: usize = 4096;

/// The prints that were last found in errors.
static QUOTED: Mutex<VecDeque<(TraceId, Print)>> = Mutex::new(VecDeque::new());

fn latest(prints: &[Print]) -> &[Print] {
    &prints[prints.len().saturating_sub(MAX_PASSED_ON)..]
}

/// Gives a span that is opening the prints of its parent.
#[inline(never)]
pub(super) fn inherit(child: &mut Node, parent: &Node) {
    *child.has_prints.get_mut() = true;
    let inherited = &mut child.late_mut().of_ancestors;
    parent.with_late(|late| {
        inherited.extend(latest(late.of_ancestors.as_slice()));
        inherited.extend(latest(parent.payload.prints()));
        inherited.extend(latest(late.recorded.prints()));
    });
}

/// Gives the prints of a span that is closing to its parent, if that is running around it.
#[inline(never)]
pub(super) fn hand_up(child: &Node, prints: &[Print]) {
    with_held(|context| {
        if let Some(parent) = context.node.as_deref().filter(|node| Some(node.span_id) == child.parent_id)
            && !parent.is_remote()
        {
            parent.with_late(|late| late.of_children.extend(latest(prints)));
        }
    });
}

/// Runs `strip` with a search for the span's `own` prints, its user context's, its relatives', and those of
/// the failed spans of its trace, if there are any.
#[cold]
pub(super) fn search<R>(
    node: &Node,
    own: &[Print],
    context: &Context,
    strip: impl FnOnce(&mut Search) -> R,
) -> Option<R> {
    let mut prints = [own, context.user_prints()].concat();
    node.with_late(|late| {
        prints.extend(
            [late.of_ancestors.as_slice(), late.of_children.as_slice(), late.recorded.prints()].concat(),
        );
    });
    prints.extend(
        lock(&QUOTED).iter().filter(|(trace_id, _)| *trace_id == node.trace_id).map(|(_, print)| *print),
    );
    if prints.is_empty() {
        return None;
    }
    let mut search = Search::new(prints);
    let stripped = strip(&mut search);
    let mut quoted = lock(&QUOTED);
    for print in latest(&search.found) {
        if !quoted.contains(&(node.trace_id, *print)) {
            quoted.push_back((node.trace_id, *print));
        }
    }
    let over = quoted.len().saturating_sub(MAX_LISTED);
    quoted.drain(..over);
    Some(stripped)
}

/// `error` without its quotes of the content of the context's span, which may have closed.
pub fn without_quotes(error: &ErrorInfo, context: &Context) -> ErrorInfo {
    let mut error = error.clone();
    if let Some(node) = &context.node {
        search(node, node.payload.prints(), context, |search| error.strip_quotes(search));
    }
    error
}

/// The same for a text, if it has any such quote.
pub fn text_without_quotes(text: &str, context: &Context) -> Option<String> {
    let node = context.node.as_ref()?;
    search(node, node.payload.prints(), context, |search| search.strip(text))?
}

impl Node {
    /// Whether its children have any prints to take.
    #[inline(always)]
    pub(super) fn has_prints(&self) -> bool {
        rarely(self.has_prints.load(Relaxed))
    }
}
