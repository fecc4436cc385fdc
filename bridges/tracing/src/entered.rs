//! Which is innermost on this thread: a `tracing` span, or spanbus's own context.
//!
//! Each side enters and leaves in its own way, so both are noted on one stack, whose top decides.

use std::cell::RefCell;
use std::sync::Weak;

use spanbus::{Context, ContextAdapter};
use tracing::Id;

use crate::ancestors::Ancestors;
use crate::carrier;

enum Entry {
    Tracing { id: Id, context: Context },
    Spanbus,
}

impl Entry {
    fn id(&self) -> Option<&Id> {
        if let Self::Tracing { id, .. } = self { Some(id) } else { None }
    }
}

thread_local! {
    static STACK: RefCell<Vec<Entry>> = const { RefCell::new(Vec::new()) };
}

fn push(entry: Entry) {
    // On a thread that is ending there is no stack, and nothing is entered.
    let _ = STACK.try_with(|stack| stack.borrow_mut().push(entry));
}

/// Removes the last entry with this id, wherever it is: `tracing` lets spans be left in any order.
pub(crate) fn remove(id: Option<&Id>) {
    let _dropped_outside_the_borrow = STACK.try_with(|stack| {
        let place = stack.borrow().iter().rposition(|entry| entry.id() == id)?;
        Some(stack.borrow_mut().remove(place))
    });
}

fn is_entered(id: &Id) -> bool {
    STACK.try_with(|stack| stack.borrow().iter().any(|entry| entry.id() == Some(id))) == Ok(true)
}

/// Enters the span with this id and context.
pub(crate) fn enter(id: &Id, own: Context) {
    let current = Context::current();
    // Entering `Span::current()` again must not leave the operation that is inside it.
    let context = if is_entered(id) || current.is_untraced() { current } else { with_user_of(own, &current) };
    push(Entry::Tracing { id: id.clone(), context });
}

fn with_user_of(own: Context, current: &Context) -> Context {
    if own.user().is_empty() { own.with_user(current.user().clone()) } else { own }
}

/// The context of the top entry, if that is `tracing`'s.
pub(crate) fn innermost() -> Option<Context> {
    let top = |stack: &RefCell<Vec<Entry>>| match stack.borrow().last()? {
        Entry::Tracing { context, .. } => Some(context.clone()),
        Entry::Spanbus => None,
    };
    STACK.try_with(top).ok()?
}

pub(crate) struct Adapter(pub(crate) Vec<Weak<Ancestors>>);

impl ContextAdapter for Adapter {
    fn current(&self, held: &Context) -> Option<Context> {
        let innermost = innermost();
        let is_in_an_operation = innermost.is_none() && held.span_id().is_some();
        let known = innermost.as_ref().unwrap_or(held);
        if is_in_an_operation || known.is_untraced() {
            return innermost;
        }
        // The layer is not told when a span that its filter left out is entered.
        match self.0.iter().find_map(|ancestors| ancestors.upgrade()?.above_left_out_current()) {
            Some((id, context)) if !is_entered(&id) => Some(with_user_of(context, known)),
            _ => innermost,
        }
    }

    fn enter(&self, context: &Context, run: &mut dyn FnMut()) {
        let of_a_lone_layer =
            self.0.iter().find_map(|ancestors| ancestors.upgrade()?.dispatch_for_carriers());
        let registry = of_a_lone_layer.as_ref().and_then(|dispatch| dispatch.downcast_ref());
        let _carrier = registry.and_then(|registry| carrier::enter(context, registry));
        push(Entry::Spanbus);
        run();
        remove(None);
    }
}
