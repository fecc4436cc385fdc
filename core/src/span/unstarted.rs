//! A future's span before its first poll, for a bridge to another tracer.
//!
//! No subscriber has heard of such a span, and none will if the future is dropped. But the closure that
//! makes the future runs in it, and what the other tracer starts there needs a parent at once.

use std::any::Any;

use super::context::Context;
use super::node::Node;
use crate::event::SpanKind;
use crate::ground::id::SpanId;

/// A span that has opened, and of which no subscriber has heard yet.
#[allow(missing_debug_implementations, reason = "it is only lent")]
pub struct Unstarted<'a>(&'a Node);

/// The context's span, if it is recorded and has not started.
pub fn unstarted(context: &Context) -> Option<Unstarted<'_>> {
    let node = context.node.as_deref()?;
    (node.is_in_recorded_trace() && node.start.get().is_none() && context.capture().is_none())
        .then_some(Unstarted(node))
}

impl Unstarted<'_> {
    /// Its name.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// Its kind, if it has one.
    pub fn kind(&self) -> Option<SpanKind> {
        self.0.kind()
    }

    /// Its parent's id.
    pub fn parent(&self) -> Option<SpanId> {
        self.0.parent_id
    }

    /// Drops `value` when nothing holds the span any more, whether or not it ever starts.
    pub fn keep(&self, value: impl Any + Send) {
        self.0.with_late(|late| late.kept.push(Box::new(value)));
    }
}
