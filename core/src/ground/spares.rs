//! A thread's stock of used objects, so that a warm span allocates nothing.

use std::cell::{Cell, RefCell};
use std::thread::LocalKey;

const MAX_SPARES: usize = 64;

/// Declared as a thread-local by the layer that owns `T`.
pub(crate) struct Spares<T> {
    /// Spans mostly come one after another and reuse this one, which saves 25 instructions over the list.
    newest: Cell<Option<T>>,
    older: RefCell<Vec<T>>,
}

impl<T> Spares<T> {
    pub(crate) const fn new() -> Self {
        Self { newest: Cell::new(None), older: RefCell::new(Vec::new()) }
    }

    #[cold]
    fn take_older(&self) -> Option<T> {
        self.older.borrow_mut().pop()
    }

    #[cold]
    fn keep_older(&self, spare: T) {
        let mut older = self.older.borrow_mut();
        if older.len() + 1 < MAX_SPARES {
            older.push(spare);
        }
    }
}

/// A spare, if there is one.
#[inline]
pub(crate) fn take<T>(spares: &'static LocalKey<Spares<T>>) -> Option<T> {
    spares.try_with(|spares| spares.newest.take().or_else(|| spares.take_older())).ok()?
}

/// Keeps `spare` for later, or drops it if there are enough or the thread is ending.
#[inline]
pub(crate) fn keep<T>(spares: &'static LocalKey<Spares<T>>, spare: T) {
    let _ = spares.try_with(|spares| {
        if let Some(older) = spares.newest.replace(Some(spare)) {
            spares.keep_older(older);
        }
    });
}

#[cfg(all(test, not(target_family = "wasm")))]
mod tests {
    use std::sync::Arc;

    use super::*;

    /// Gives one more spare while the thread ends.
    struct Latecomer(Arc<()>);

    impl Drop for Latecomer {
        fn drop(&mut self) {
            keep(&SPARES, self.0.clone());
        }
    }

    thread_local! {
        static SPARES: Spares<Arc<()>> = const { Spares::new() };
        static FIRST: Cell<Option<Latecomer>> = const { Cell::new(None) };
        static LAST: Cell<Option<Latecomer>> = const { Cell::new(None) };
    }

    #[test]
    fn a_thread_keeps_a_bounded_stock_and_frees_it_at_its_end() {
        let shared = Arc::new(());
        let own = shared.clone();
        let work = move || {
            // Whichever way thread-locals drop, one of these goes after the stock has been emptied.
            FIRST.set(Some(Latecomer(own.clone())));
            for _ in 0..2 * MAX_SPARES {
                keep(&SPARES, own.clone());
            }
            LAST.set(Some(Latecomer(own.clone())));
            let kept: Vec<_> = std::iter::from_fn(|| take(&SPARES)).collect();
            assert_eq!(kept.len(), MAX_SPARES);
            for spare in kept {
                keep(&SPARES, spare);
            }
        };
        std::thread::spawn(work).join().unwrap();
        assert_eq!(Arc::strong_count(&shared), 1);
    }
}
