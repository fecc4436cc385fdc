//! A shard's lock, which is taken for every event and held for the length of a copy.
//!
//! No one is woken when it is let go, so letting go is a plain store, where a `Mutex` needs a second atomic
//! exchange. Whoever finds it held tries again: at once for a while, and then between short sleeps, so that
//! a holder who has lost its core gets one.

use std::time::Duration;

use spin::mutex::SpinMutex;
pub(super) use spin::mutex::SpinMutexGuard as Guard;

const TRIES_BETWEEN_SLEEPS: u32 = 200;
const SLEEP: Duration = Duration::from_micros(50);

#[derive(Default)]
pub(super) struct Lock<T>(SpinMutex<T>);

impl<T> Lock<T> {
    #[inline(always)]
    pub(super) fn try_lock(&self) -> Option<Guard<'_, T>> {
        self.0.try_lock()
    }

    pub(super) fn lock(&self) -> Guard<'_, T> {
        loop {
            for _ in 0..TRIES_BETWEEN_SLEEPS {
                if !self.0.is_locked()
                    && let Some(guard) = self.try_lock()
                {
                    return guard;
                }
                std::hint::spin_loop();
            }
            std::thread::sleep(SLEEP);
        }
    }
}

#[test]
fn a_waiter_gets_the_lock_after_a_long_hold_and_sees_what_was_written() {
    let lock = Lock::<u32>::default();
    let mut held = lock.lock();
    std::thread::scope(|scope| {
        let waiter = scope.spawn(|| *lock.lock());
        std::thread::sleep(20 * SLEEP);
        assert!(lock.try_lock().is_none());
        *held = 7;
        drop(held);
        assert_eq!(waiter.join().unwrap(), 7);
    });
}
