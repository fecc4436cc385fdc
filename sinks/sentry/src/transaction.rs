//! A tree of spans as one transaction, or as several where one would be too large.

use sentry::protocol::{Span, SpanStatus, Transaction};
use spanbus_sink::{Trace, WholeSpan};

use crate::{blank, fit, span, user};

const MAX_SPANS: usize = 1000;
/// Of an item's 1 MiB, this leaves room for the user, tags and contexts.
const MAX_BYTES: usize = 900 << 10;

/// The trace's spans by the one at their top, which comes first.
pub(crate) fn trees<'a>(trace: &'a Trace, parents: &[Option<usize>]) -> Vec<Vec<&'a WholeSpan>> {
    let mut trees: Vec<Vec<&WholeSpan>> = Vec::new();
    let mut tree_of_span: Vec<usize> = Vec::new();
    for (span, parent) in trace.spans().iter().zip(parents) {
        let tree = parent.map_or(trees.len(), |parent| tree_of_span[parent]);
        if tree == trees.len() {
            trees.push(Vec::new());
        }
        trees[tree].push(span);
        tree_of_span.push(tree);
    }
    trees
}

pub(crate) struct Part<'a> {
    pub(crate) transaction: Transaction<'static>,
    /// The spans of the tree that it holds.
    pub(crate) covers: &'a [&'a WholeSpan],
}

/// The transactions for a tree. Those after the first have a stand-in at their top, and their spans
/// keep their true parents.
pub(crate) fn split<'a>(tree: &'a [&'a WholeSpan]) -> Vec<Part<'a>> {
    let (head, context) = (span::convert(tree[0]), tree[0].event().context());
    let part = |from: usize, to: usize, spans: Vec<Span>| {
        let own = if from == 0 { head.clone() } else { stand_in(&head, &spans) };
        let transaction = Transaction {
            name: own.description.clone(),
            start_timestamp: own.start_timestamp,
            timestamp: own.timestamp,
            user: user::user(context),
            tags: user::tags(context),
            contexts: user::contexts(span::trace_context(own), context),
            spans,
            ..blank::transaction()
        };
        Part { transaction, covers: &tree[from..to] }
    };
    let mut parts = Vec::new();
    let mut spans = Vec::new();
    let mut bytes = fit::json_size(&head);
    let mut from = 0;
    for (index, whole) in tree.iter().enumerate().skip(1) {
        let span = span::convert(whole);
        let size = fit::json_size(&span);
        if bytes + size > MAX_BYTES || spans.len() + 1 >= MAX_SPANS {
            parts.push(part(from, index, std::mem::take(&mut spans)));
            from = index;
            bytes = 0;
        }
        bytes += size;
        spans.push(span);
    }
    parts.push(part(from, tree.len(), spans));
    parts
}

fn stand_in(head: &Span, spans: &[Span]) -> Span {
    Span {
        trace_id: head.trace_id,
        parent_span_id: Some(head.span_id),
        op: Some("spanbus.continued".into()),
        description: head.description.as_ref().map(|name| format!("{} (continued)", fit::text(name, 180))),
        start_timestamp: spans.iter().map(|span| span.start_timestamp).min().unwrap_or(head.start_timestamp),
        timestamp: spans.iter().filter_map(|span| span.timestamp).max(),
        status: Some(SpanStatus::Ok),
        ..blank::span()
    }
}
