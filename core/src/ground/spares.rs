//! A thread's stock of used objects, so that a warm span allocates nothing.
//!
//! A thread-local with a destructor is checked on every use, and a span makes four. So a stock has none. Before it
//! first keeps anything it signs up with the thread's [`Clearance`], which has one, and empties every stock.

use std::cell::{Cell, RefCell};
use std::mem::ManuallyDrop;
use std::thread::LocalKey;

use super::rarely;

const MAX_SPARES: usize = 64;

/// Declared as a thread-local by the layer that owns `T`.
pub(crate) struct Spares<T>(ManuallyDrop<Stock<T>>);

struct Stock<T> {
    /// Whether the thread's end is going to empty it.
    is_signed_up: Cell<bool>,
    /// The one that was kept last. Spans that follow each other need no other.
    newest: Cell<Option<T>>,
    older: RefCell<Vec<T>>,
}

impl<T> Spares<T> {
    pub(crate) const fn new() -> Self {
        Self(ManuallyDrop::new(Stock {
            is_signed_up: Cell::new(false),
            newest: Cell::new(None),
            older: RefCell::new(Vec::new()),
        }))
    }
}

/// What is to be done when the thread ends.
struct Clearance(RefCell<Vec<Box<dyn FnOnce()>>>);

thread_local! {
    static CLEARANCE: Clearance = const { Clearance(RefCell::new(Vec::new())) };
}

impl Drop for Clearance {
    fn drop(&mut self) {
        for empty_one_stock in self.0.take() {
            empty_one_stock();
        }
    }
}

/// A spare, if there is one.
#[inline(always)]
pub(crate) fn take<T>(spares: &'static LocalKey<Spares<T>>) -> Option<T> {
    match spares.try_with(|spares| spares.0.newest.take()) {
        Ok(Some(newest)) => Some(newest),
        _ => take_older(spares),
    }
}

#[cold]
#[inline(never)]
fn take_older<T>(spares: &'static LocalKey<Spares<T>>) -> Option<T> {
    spares.try_with(|spares| spares.0.older.try_borrow_mut().ok()?.pop()).ok()?
}

/// Keeps `spare` for later, or drops it if there are enough or the thread is ending.
#[inline(always)]
pub(crate) fn keep<T>(spares: &'static LocalKey<Spares<T>>, spare: T) {
    let is_signed_up = spares.try_with(|spares| spares.0.is_signed_up.get()) == Ok(true);
    if rarely(!is_signed_up) && !sign_up(spares) {
        return;
    }
    if let Ok(Some(older)) = spares.try_with(move |spares| spares.0.newest.replace(Some(spare))) {
        keep_older(spares, older);
    }
}

#[cold]
#[inline(never)]
fn keep_older<T>(spares: &'static LocalKey<Spares<T>>, spare: T) {
    let _ = spares.try_with(move |spares| {
        if let Ok(mut older) = spares.0.older.try_borrow_mut()
            && older.len() < MAX_SPARES
        {
            older.push(spare);
        }
    });
}

/// Gives false if it is too late, since the thread is ending.
#[cold]
fn sign_up<T>(spares: &'static LocalKey<Spares<T>>) -> bool {
    let empty = move || {
        let _ = spares.try_with(|spares| {
            spares.0.is_signed_up.set(false);
            (spares.0.newest.take(), spares.0.older.take())
        });
    };
    CLEARANCE.try_with(|clearance| clearance.0.borrow_mut().push(Box::new(empty))).is_ok()
        && spares.try_with(|spares| spares.0.is_signed_up.set(true)).is_ok()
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
            assert_eq!(kept.len(), 1 + MAX_SPARES);
            for spare in kept {
                keep(&SPARES, spare);
            }
        };
        std::thread::spawn(work).join().unwrap();
        assert_eq!(Arc::strong_count(&shared), 1);
    }
}
