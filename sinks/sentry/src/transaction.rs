//! A tree of spans as one transaction, or as several where one would be too large.

use sentry::protocol::{Span, SpanStatus, Transaction};
use spanbus_sink::{Trace, WholeSpan};

use crate::{fit, span, user};

const MAX_SPANS: usize = 1000;
/// Of an item's 1 MiB, this leaves room for the user, tags and contexts.
const MAX_BYTES: usize = 900 << 10;

/// The trace's spans by the one at their top, which comes first.
pub(crate) fn trees<'a>(trace: &'a Trace, parents: &[Option<usize>]) -> Vec<Vec<&'a WholeSpan>> {
    let (mut trees, mut tree_of) = (Vec::<Vec<_>>::new(), Vec::new());
    for (span, parent) in trace.spans().iter().zip(parents) {
        let tree = parent.map_or(trees.len(), |parent| tree_of[parent]);
        trees.resize_with(trees.len().max(tree + 1), Vec::new);
        trees[tree].push(span);
        tree_of.push(tree);
    }
    trees
}

/// The transactions for a tree, each with the number of the bus's events in it. Those after the
/// first have a stand-in at their top, and their spans keep their true parents.
pub(crate) fn split(tree: &[&WholeSpan]) -> Vec<(Transaction<'static>, u64)> {
    let (top, head) = (tree[0], span::convert(tree[0]));
    let mut bytes = fit::json_size(&head);
    let mut parts = vec![(Vec::new(), own_events(top))];
    for whole in &tree[1..] {
        let span = span::convert(whole);
        let size = fit::json_size(&span);
        if bytes + size > MAX_BYTES || parts.last().is_some_and(|(spans, _)| spans.len() + 1 >= MAX_SPANS) {
            parts.push((Vec::new(), 0));
            bytes = 0;
        }
        bytes += size;
        parts.last_mut().into_iter().zip([span]).for_each(|((spans, events), span)| {
            spans.push(span);
            *events += own_events(whole);
        });
    }
    let transaction = |(index, (spans, events)): (usize, (Vec<Span>, u64))| {
        let own = if index == 0 { head.clone() } else { stand_in(&head, &spans) };
        let context = top.event().context();
        let transaction = Transaction {
            name: own.description.clone(),
            start_timestamp: own.start_timestamp,
            timestamp: own.timestamp,
            user: user::user(context),
            tags: user::tags(context),
            contexts: user::contexts(span::trace_context(own), context),
            spans,
            ..Transaction::default()
        };
        (transaction, events)
    };
    parts.into_iter().enumerate().map(transaction).collect()
}

/// A span in Sentry has no place for point events.
fn own_events(span: &WholeSpan) -> u64 {
    span.event_count() - span.point_events().len() as u64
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
        ..Span::default()
    }
}
