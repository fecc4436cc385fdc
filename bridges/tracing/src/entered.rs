//! Which is innermost on this thread: a `tracing` span, or spanbus's own context.

use std::cell::RefCell;

use spanbus::{Context, ContextAdapter};
use tracing::Id;

thread_local! {
    /// The entered `tracing` spans. `None` is where spanbus entered a context inside them.
    static STACK: RefCell<Vec<Option<(Id, Context)>>> = const { RefCell::new(Vec::new()) };
}

pub(crate) fn push(entry: Option<(Id, Context)>) {
    let _ = STACK.try_with(|stack| stack.borrow_mut().push(entry));
}

/// `tracing` lets spans be left in any order.
pub(crate) fn remove(id: Option<&Id>) {
    let _entry = STACK.try_with(|stack| {
        let place = stack.borrow().iter().rposition(|entry| entry.as_ref().map(|(id, _)| id) == id)?;
        Some(stack.borrow_mut().remove(place))
    });
}

pub(crate) fn innermost() -> Option<Context> {
    STACK.try_with(|stack| Some(stack.borrow().last()?.as_ref()?.1.clone())).ok()?
}

pub(crate) struct Adapter;

impl ContextAdapter for Adapter {
    fn current(&self, _: &Context) -> Option<Context> {
        innermost()
    }

    fn enter(&self, _: &Context, run: &mut dyn FnMut()) {
        push(None);
        run();
        remove(None);
    }
}
