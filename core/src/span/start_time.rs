//! When a span started, and which thread gets to start it.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::time::Duration;

/// A time in microseconds, and in two bits below it how far the start has come. Until the span has
/// started, the time is the earliest that it may: its parent's start.
pub(super) struct StartTime(AtomicU64);

const UNSTARTED: u64 = 1;
/// A thread is delivering the event.
const CLAIMED: u64 = 2;
const TIME_SHIFT: u32 = 2;

impl StartTime {
    /// For a span that will start at `earliest` or later.
    #[inline]
    pub(super) fn unstarted(earliest: u64) -> Self {
        Self(AtomicU64::new(earliest << TIME_SHIFT | UNSTARTED))
    }

    /// For a span that makes no `start` event.
    pub(super) fn at(time: u64) -> Self {
        Self(AtomicU64::new(time << TIME_SHIFT))
    }

    /// When the span started, once its `start` is out.
    #[inline]
    pub(super) fn get(&self) -> Option<u64> {
        let state = self.0.load(Acquire);
        (state & UNSTARTED == 0).then_some(state >> TIME_SHIFT)
    }

    /// When the span started, or else the earliest that it may.
    #[inline]
    pub(super) fn earliest(&self) -> u64 {
        self.0.load(Acquire) >> TIME_SHIFT
    }

    /// Says yes to the one caller who is to start the span.
    #[inline]
    pub(super) fn claim(&self) -> bool {
        let unclaimed = self.earliest() << TIME_SHIFT | UNSTARTED;
        self.0.compare_exchange(unclaimed, unclaimed | CLAIMED, Acquire, Acquire).is_ok()
    }

    /// For the caller who has claimed it, once the `start` is out.
    #[inline]
    pub(super) fn set(&self, time: u64) {
        self.0.store(time << TIME_SHIFT, Release);
    }

    #[cold]
    pub(super) fn wait(&self) {
        while self.get().is_none() {
            std::thread::sleep(Duration::from_micros(20));
        }
    }
}
