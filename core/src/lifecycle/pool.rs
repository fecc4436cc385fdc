//! Each thread's spare spans and field lists, so that a warm span allocates nothing.

use std::cell::RefCell;

use super::node::{Node, NodeRef};
use crate::Fields;

const MAX_SPARES: usize = 64;
const MAX_SPARE_CAPACITY: usize = 32;

struct Spares {
    nodes: Vec<NodeRef>,
    #[allow(clippy::vec_box, reason = "the box is what is reused")]
    fields: Vec<Box<Fields>>,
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
pub(crate) fn fields() -> Box<Fields> {
    with(|spares| spares.fields.pop()).unwrap_or_default()
}

pub(crate) fn recycle_fields(mut fields: Box<Fields>) {
    if fields.entries.capacity() <= MAX_SPARE_CAPACITY {
        fields.clear();
        with(|spares| (spares.fields.len() < MAX_SPARES).then(|| spares.fields.push(fields)));
    }
}

/// A node that no one else holds, with nothing left in it from its last span.
#[inline]
pub(super) fn node() -> NodeRef {
    with(|spares| spares.nodes.pop()).unwrap_or_else(|| NodeRef::new(Node::blank()))
}

#[inline]
pub(super) fn recycle_node(mut shared: NodeRef) {
    let Some(node) = NodeRef::get_mut(&mut shared) else { return };
    let Ok(late) = node.late.get_mut() else { return };
    if !late.recorded.fields().is_empty()
        || late.error.is_some()
        || late.unstarted_parent.is_some()
        || node.starting.is_completed()
    {
        return;
    }
    drop(std::mem::take(&mut node.payload));
    node.views.clear();
    node.relations = None;
    node.extension = None;
    (*node.point_events.get_mut(), *node.closed.get_mut()) = (0, false);
    with(|spares| (spares.nodes.len() < MAX_SPARES).then(|| spares.nodes.push(shared)));
}
