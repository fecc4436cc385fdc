//! A thread's stock of used objects, so that a warm span allocates nothing.

use std::cell::{Cell, RefCell};
use std::thread::LocalKey;

const MAX_SPARES: usize = 64;

/// Declared as a thread-local by the layer that owns `T`.
pub(crate) struct Spares<T> {
    /// The one that was kept last. Spans that follow each other need no other.
    newest: Cell<Option<T>>,
    older: RefCell<Vec<T>>,
}

impl<T> Spares<T> {
    pub(crate) const fn new() -> Self {
        Self { newest: Cell::new(None), older: RefCell::new(Vec::new()) }
    }

    #[inline(never)]
    fn take_older(&self) -> Option<T> {
        self.older.try_borrow_mut().ok()?.pop()
    }

    #[inline(never)]
    fn keep_older(&self, spare: T) {
        if let Ok(mut older) = self.older.try_borrow_mut()
            && older.len() < MAX_SPARES
        {
            older.push(spare);
        }
    }
}

/// A spare, unless there is none or the thread is ending.
#[inline(always)]
pub(crate) fn take<T>(spares: &'static LocalKey<Spares<T>>) -> Option<T> {
    spares.try_with(|spares| spares.newest.take().or_else(|| spares.take_older())).ok()?
}

/// Keeps `spare` for later, or drops it if there are enough or the thread is ending.
#[inline(always)]
pub(crate) fn keep<T>(spares: &'static LocalKey<Spares<T>>, spare: T) {
    let _ = spares.try_with(move |spares| {
        if let Some(older) = spares.newest.replace(Some(spare)) {
            spares.keep_older(older);
        }
    });
}
