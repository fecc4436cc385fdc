//! Putting parents before their children. Time does not do that, since two machines' clocks differ.

use rustc_hash::{FxHashMap, FxHashSet};
use spanbus::{OwnedEvent, SpanId};

/// Walks the spans depth first, and keeps siblings in the order given. Every span comes out once, even
/// in a damaged log where parents form a ring.
pub(super) fn parents_first(spans: Vec<OwnedEvent>) -> Vec<OwnedEvent> {
    let present: FxHashSet<SpanId> = spans.iter().filter_map(OwnedEvent::span_id).collect();
    let mut children: FxHashMap<SpanId, Vec<usize>> = FxHashMap::default();
    let mut roots = Vec::new();
    for (index, span) in spans.iter().enumerate() {
        match span.parent_span_id().filter(|parent| present.contains(parent)) {
            Some(parent) => children.entry(parent).or_default().push(index),
            None => roots.push(index),
        }
    }

    let mut ordered = Vec::with_capacity(spans.len());
    let mut unvisited: Vec<Option<OwnedEvent>> = spans.into_iter().map(Some).collect();
    // What is left after the roots is in a ring.
    for top in roots.into_iter().chain(0..unvisited.len()) {
        let mut stack = vec![top];
        while let Some(index) = stack.pop() {
            let Some(span) = unvisited[index].take() else { continue };
            if let Some(below) = span.span_id().and_then(|span_id| children.remove(&span_id)) {
                stack.extend(below.into_iter().rev());
            }
            ordered.push(span);
        }
    }
    ordered
}
