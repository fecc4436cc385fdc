//! The context of the running call.
//!
//! The thread points at it for the length of one call, so entering a context copies nothing and
//! changes no reference count. An adapter may know a better one.

use std::cell::Cell;

use super::adapter::{self, ADAPTERS};
use super::context::Context;
use crate::ground::callback::is_muted;

static EMPTY: Context = Context::EMPTY;

thread_local! {
    /// Points at `EMPTY`, or at the context of a [`Context::hold`] that is running on this thread. It
    /// has no destructor, so it works while other thread-locals drop.
    static HELD: Cell<*const Context> = const { Cell::new(&raw const EMPTY) };
}

impl Context {
    /// The context that the caller runs in.
    #[inline]
    pub fn current() -> Self {
        let context = with_current(Self::up_to_date);
        if is_muted() { context.untraced() } else { context }
    }

    /// Runs `f` in this context, and lets the adapters know.
    #[inline]
    pub(crate) fn enter<R>(&self, f: impl FnOnce() -> R) -> R {
        if !ADAPTERS.is_set() {
            return self.hold(f);
        }
        let mut f = Some(f);
        let mut result = None;
        adapter::enter(self, &mut || {
            if let Some(f) = f.take() {
                result = Some(f());
            }
        });
        result.expect("the work has run")
    }

    /// Runs `f` with the thread pointing at this context.
    #[inline]
    pub(super) fn hold<R>(&self, f: impl FnOnce() -> R) -> R {
        struct Restore(*const Context);

        impl Drop for Restore {
            #[inline]
            fn drop(&mut self) {
                HELD.set(self.0);
            }
        }

        let _restore = Restore(HELD.replace(self));
        f()
    }
}

/// Lends `f` the context that the thread points at.
#[inline]
#[allow(unsafe_code, reason = "this is `scoped-tls`, whose accesses do not inline across crates")]
pub(crate) fn with_held<R>(f: impl FnOnce(&Context) -> R) -> R {
    // SAFETY: the pointer is to a static, or was set by a `hold` further up this stack, which borrows
    // its context until it returns or unwinds. `f` returns first, and cannot keep the reference.
    f(unsafe { &*HELD.get() })
}

/// Lends `f` the current context, which [`Context::current`] would clone. Inside a listener or hook it is not
/// marked as untraced.
#[inline]
pub fn with_current<R>(f: impl FnOnce(&Context) -> R) -> R {
    with_held(|held| f(adapter::ambient(held).as_ref().unwrap_or(held)))
}
