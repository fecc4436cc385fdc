//! The locks, atomics and channel of the queue and the ledger. The model check gets `shuttle`'s in
//! their place, so that it runs the code that ships.

use std::sync::PoisonError;
#[cfg(not(all(test, spanbus_heavy_tests)))]
pub(crate) use std::sync::atomic::{AtomicBool, AtomicUsize};
#[cfg(not(all(test, spanbus_heavy_tests)))]
pub(crate) use std::sync::{Condvar, Mutex, MutexGuard};

#[cfg(not(all(test, spanbus_heavy_tests)))]
pub(crate) use crossbeam_channel as channel;
#[cfg(all(test, spanbus_heavy_tests))]
pub(crate) use shuttle::sync::atomic::{AtomicBool, AtomicUsize};
#[cfg(all(test, spanbus_heavy_tests))]
pub(crate) use shuttle::sync::{Condvar, Mutex, MutexGuard};

#[cfg(all(test, spanbus_heavy_tests))]
pub(crate) use crate::queue::model::channel;

/// What a lock or a wait gives. No user code runs under our locks, so a poisoned one still guards
/// whole data.
#[inline]
pub(crate) fn unpoisoned<T>(result: Result<T, PoisonError<T>>) -> T {
    result.unwrap_or_else(PoisonError::into_inner)
}
