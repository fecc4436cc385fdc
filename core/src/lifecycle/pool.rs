//! Each thread's spare spans and field lists, so that a warm span allocates nothing.

use std::cell::RefCell;
use std::sync::Arc;

use super::node::Node;
use crate::Fields;

const MAX_SPARES: usize = 64;
const MAX_SPARE_CAPACITY: usize = 32;

struct Spares {
    nodes: Vec<Arc<Node>>,
    fields: Vec<Fields>,
}

thread_local! {
    static SPARES: RefCell<Spares> = const { RefCell::new(Spares { nodes: Vec::new(), fields: Vec::new() }) };
}

/// Gives `None` once the thread's spares have been destroyed.
#[inline(always)]
fn with<R>(f: impl FnOnce(&mut Spares) -> Option<R>) -> Option<R> {
    SPARES.try_with(|spares| f(&mut *spares.try_borrow_mut().ok()?)).ok()?
}

#[inline]
pub(crate) fn fields() -> Fields {
    with(|spares| spares.fields.pop()).unwrap_or_default()
}

#[inline]
pub(crate) fn recycle_fields(mut fields: Fields) {
    if (1..=MAX_SPARE_CAPACITY).contains(&fields.entries.capacity()) {
        fields.entries.clear();
        with(|spares| (spares.fields.len() < MAX_SPARES).then(|| spares.fields.push(fields)));
    }
}

/// A node that no one else holds, with nothing left in it from its last span.
#[inline]
pub(super) fn node() -> Arc<Node> {
    with(|spares| spares.nodes.pop()).unwrap_or_else(|| Arc::new(Node::blank()))
}

#[inline]
pub(super) fn recycle_node(mut shared: Arc<Node>) {
    let Some(node) = Arc::get_mut(&mut shared) else { return };
    recycle_fields(std::mem::take(&mut node.payload));
    node.views.clear();
    (node.relations, node.extension) = (None, None);
    (*node.point_events.get_mut(), *node.closed.get_mut()) = (0, false);
    let Ok(late) = node.late.get_mut() else { return };
    late.recorded.entries.clear();
    (late.error, late.unstarted_parent) = (None, None);
    with(|spares| (spares.nodes.len() < MAX_SPARES).then(|| spares.nodes.push(shared)));
}
