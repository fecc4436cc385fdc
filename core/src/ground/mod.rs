//! The first layer: what every other one stands on, and which knows nothing of events or spans.

pub(crate) mod callback;
pub(crate) mod clock;
pub(crate) mod counters;
pub(crate) mod diagnostics;
pub(crate) mod id;
pub(crate) mod installed;
pub(crate) mod limits;
pub(crate) mod random;
pub(crate) mod source;
pub(crate) mod spares;
pub(crate) mod text;
pub(crate) mod words;

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Locks `mutex`. No user code runs under our locks, so a poisoned one still guards whole data.
#[inline]
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
