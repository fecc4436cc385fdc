//! The locks, atomics and channel of the queue and the ledger. Unit tests get `shuttle`'s in their
//! place, so that the model check runs the code that ships.

use std::sync::PoisonError;
#[cfg(not(test))]
pub(crate) use std::sync::atomic::{AtomicBool, AtomicUsize};
#[cfg(not(test))]
pub(crate) use std::sync::{Condvar, Mutex, MutexGuard};

#[cfg(not(test))]
pub(crate) use crossbeam_channel as channel;
#[cfg(test)]
pub(crate) use shuttle::sync::atomic::{AtomicBool, AtomicUsize};
#[cfg(test)]
pub(crate) use shuttle::sync::{Condvar, Mutex, MutexGuard};

#[cfg(test)]
pub(crate) use crate::queue::model::channel;

/// What a lock or a wait gives. No user code runs under our locks, so a poisoned one still guards
/// whole data.
#[inline]
pub(crate) fn unpoisoned<T>(result: Result<T, PoisonError<T>>) -> T {
    result.unwrap_or_else(PoisonError::into_inner)
}
