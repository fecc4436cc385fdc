//! Which is innermost on this thread: a `tracing` span, or spanbus's own context.

use std::cell::RefCell;

use spanbus::{Context, ContextAdapter};
use tracing::Id;

thread_local! {
    /// The entered `tracing` spans. `None` is where spanbus entered a context inside them.
    static STACK: RefCell<Vec<Option<(Id, Context)>>> = const { RefCell::new(Vec::new()) };
}

fn push(entry: Option<(Id, Context)>) {
    let _ = STACK.try_with(|stack| stack.borrow_mut().push(entry));
}

/// `tracing` lets spans be left in any order.
pub(crate) fn remove(id: Option<&Id>) {
    let _entry = STACK.try_with(|stack| {
        let place = stack.borrow().iter().rposition(|entry| entry.as_ref().map(|(id, _)| id) == id)?;
        Some(stack.borrow_mut().remove(place))
    });
}

/// Enters the span with this id and context.
pub(crate) fn enter(id: &Id, own: Context) {
    let current = Context::current();
    // Entering `Span::current()` again must not leave the operation that is inside it.
    let is_entered =
        STACK.try_with(|stack| stack.borrow().iter().flatten().any(|(known, _)| known == id)) == Ok(true);
    let context = match own {
        _ if is_entered || current.is_untraced() => current,
        own if own.user().is_empty() => own.with_user(current.user().clone()),
        own => own,
    };
    push(Some((id.clone(), context)));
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
