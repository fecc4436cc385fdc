//! A thread's stock of used objects, so that a warm span allocates nothing.

use std::cell::RefCell;
use std::thread::LocalKey;

const MAX_SPARES: usize = 64;

/// Declared as a thread-local by the layer that owns `T`.
pub(crate) struct Spares<T>(RefCell<Vec<T>>);

impl<T> Spares<T> {
    pub(crate) const fn new() -> Self {
        Self(RefCell::new(Vec::new()))
    }
}

/// A spare, unless there is none or the thread is ending.
#[inline(always)]
pub(crate) fn take<T>(spares: &'static LocalKey<Spares<T>>) -> Option<T> {
    spares.try_with(|spares| spares.0.try_borrow_mut().ok()?.pop()).ok()?
}

/// Keeps `spare` for later, or drops it if there are enough or the thread is ending.
#[inline(always)]
pub(crate) fn keep<T>(spares: &'static LocalKey<Spares<T>>, spare: T) {
    let _ = spares.try_with(|spares| {
        if let Ok(mut spares) = spares.0.try_borrow_mut()
            && spares.len() < MAX_SPARES
        {
            spares.push(spare);
        }
    });
}
