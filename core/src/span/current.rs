//! The context of the running call.
//!
//! The thread holds it, and an adapter may know a better one. Entering a context trades places
//! with the held one and trades back afterwards, so no reference count changes.

use std::cell::Cell;
use std::mem::ManuallyDrop;

use super::adapter::{self, ADAPTERS};
use super::context::Context;

thread_local! {
    /// It is empty whenever the stack is, so it needs no destructor, and works while other
    /// thread-locals drop.
    static HELD: Cell<ManuallyDrop<Context>> = const { Cell::new(ManuallyDrop::new(Context::EMPTY)) };
}

/// Trades places with the held context, and trades back on drop.
struct Swap<'a>(&'a mut Context);

impl<'a> Swap<'a> {
    #[inline(always)]
    fn new(context: &'a mut Context) -> Self {
        let mut swap = Self(context);
        swap.trade();
        swap
    }

    #[inline(always)]
    fn trade(&mut self) {
        let ours = ManuallyDrop::new(std::mem::take(self.0));
        let theirs = ManuallyDrop::into_inner(HELD.with(|held| held.replace(ours)));
        // What this replaces is the empty context that `take` left.
        std::mem::forget(std::mem::replace(self.0, theirs));
    }
}

impl Drop for Swap<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.trade();
    }
}

impl Context {
    /// Runs `f` in this context, which is lent to the thread so that no count changes.
    #[inline(always)]
    pub(crate) fn enter<R>(&mut self, f: impl FnOnce() -> R) -> R {
        if ADAPTERS.is_set() {
            return adapter::enter(self, f);
        }
        self.hold(f)
    }

    #[inline(always)]
    pub(super) fn hold<R>(&mut self, f: impl FnOnce() -> R) -> R {
        let _swap = Swap::new(self);
        f()
    }
}

/// Lends `f` the held context. While `f` runs, the thread holds none.
#[inline(always)]
pub(crate) fn with_held<R>(f: impl FnOnce(&Context) -> R) -> R {
    let mut place = ManuallyDrop::new(Context::EMPTY);
    let swap = Swap::new(&mut place);
    f(swap.0)
}

/// Like [`with_held`], but asks the adapters too.
#[inline(always)]
pub(crate) fn with_current<R>(f: impl FnOnce(&Context) -> R) -> R {
    with_held(|held| {
        let ambient = if ADAPTERS.is_set() { adapter::ambient(held) } else { None };
        f(ambient.as_ref().unwrap_or(held))
    })
}
