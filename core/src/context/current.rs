//! The context of the running call. These thread-locals have no destructor, so they stay usable
//! while other thread-locals drop; they are empty again whenever the stack is.

use std::cell::Cell;
use std::mem::ManuallyDrop;

use super::{Context, adapter};
use crate::config::ADAPTED;

thread_local! {
    static HELD: Cell<ManuallyDrop<Context>> = const { Cell::new(ManuallyDrop::new(Context::EMPTY)) };
    static MUTED: Cell<bool> = const { Cell::new(false) };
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
        if ADAPTED.get() {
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
        let ambient = if ADAPTED.get() { adapter::ambient(held) } else { None };
        f(ambient.as_ref().unwrap_or(held))
    })
}

/// Whether this thread is inside a listener, hook or sink.
#[inline(always)]
pub(crate) fn is_muted() -> bool {
    MUTED.get()
}

#[inline(always)]
pub(crate) fn mute<R>(f: impl FnOnce() -> R) -> R {
    struct Restore(bool);

    impl Drop for Restore {
        #[inline(always)]
        fn drop(&mut self) {
            MUTED.set(self.0);
        }
    }

    let _restore = Restore(MUTED.replace(true));
    f()
}
