//! A tree of spans as one transaction, or as several where one would be too large.

use sentry::Envelope;
use sentry::protocol::{Span, SpanStatus, Transaction};
use serde_json::{Value, json};
use spanbus_sink::{Trace, WholeSpan};

use crate::{blank, fit, span, user};

const MAX_SPANS: usize = 1000;
/// Relay drops the spans past 819,200 bytes, by an estimate of its own.
const MAX_BYTES: usize = 780 << 10;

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

/// The `sentry` crate's spans have no `links`, so a transaction with any is written here.
pub(crate) fn envelope(transaction: Transaction<'static>) -> Envelope {
    let own_data = match transaction.contexts.get("trace") {
        Some(sentry::protocol::Context::Trace(trace)) => Some(&trace.data),
        _ => None,
    };
    let mut all_data = transaction.spans.iter().map(|span| &span.data).chain(own_data);
    if !all_data.any(|data| data.contains_key(span::LINKS)) {
        return transaction.into();
    }
    let move_links = |span: &mut Value| {
        let text = span.get_mut("data").and_then(|data| data.as_object_mut()?.remove(span::LINKS));
        if let Some(links) = text.and_then(|text| serde_json::from_str(text.as_str()?).ok()) {
            span["links"] = links;
        }
    };
    let mut item = json!(transaction);
    move_links(&mut item["contexts"]["trace"]);
    item["spans"].as_array_mut().into_iter().flatten().for_each(move_links);
    let lines = format!(
        "{}\n{}\n{item}\n",
        json!({ "event_id": item["event_id"] }),
        json!({ "type": "transaction" })
    );
    Envelope::from_bytes_raw(lines.into_bytes()).unwrap_or_else(|_| transaction.into())
}
