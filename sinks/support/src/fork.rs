//! Living through `fork`, after which a child has its parent's memory but none of its threads.
//!
//! The child's [`generation`] differs from the parent's, which tells each sink to start again with
//! an empty queue and a new worker. That worker takes over the exporter, which must not be in the
//! middle of anything, so a fork waits briefly for workers to be between jobs.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicUsize};
use std::time::Duration;

const POLL: Duration = Duration::from_micros(200);

static GENERATION: AtomicU32 = AtomicU32::new(0);
static FORKS_WAITING: AtomicUsize = AtomicUsize::new(0);
static BUSY_WORKERS: AtomicUsize = AtomicUsize::new(0);

/// How many forks lie between the process that first made a sink and this one.
#[inline]
pub(crate) fn generation() -> u32 {
    GENERATION.load(Relaxed)
}

/// Runs a worker's job, and holds forks off meanwhile.
pub(crate) fn between_forks<T>(job: impl FnOnce() -> T) -> T {
    struct Busy;

    impl Drop for Busy {
        fn drop(&mut self) {
            BUSY_WORKERS.fetch_sub(1, SeqCst);
        }
    }

    loop {
        BUSY_WORKERS.fetch_add(1, SeqCst);
        let busy = Busy;
        if FORKS_WAITING.load(SeqCst) == 0 {
            return job();
        }
        drop(busy);
        std::thread::sleep(POLL);
    }
}

#[cfg(not(unix))]
pub(crate) fn watch() {}

/// Asks to hear of every fork from now on.
#[cfg(unix)]
#[allow(unsafe_code)]
pub(crate) fn watch() {
    use std::sync::atomic::AtomicBool;
    use std::time::Instant;

    /// A stuck exporter must not hold the program up for longer.
    const MAX_WAIT: Duration = Duration::from_millis(250);
    static IS_WATCHING: AtomicBool = AtomicBool::new(false);

    extern "C" fn before() {
        FORKS_WAITING.fetch_add(1, SeqCst);
        let began = Instant::now();
        while BUSY_WORKERS.load(SeqCst) > 0 && !crate::thread::is_sink_thread() && began.elapsed() < MAX_WAIT
        {
            std::thread::sleep(POLL);
        }
    }

    extern "C" fn in_parent() {
        FORKS_WAITING.fetch_sub(1, SeqCst);
    }

    extern "C" fn in_child() {
        FORKS_WAITING.store(0, SeqCst);
        BUSY_WORKERS.store(0, SeqCst);
        GENERATION.fetch_add(1, SeqCst);
    }

    if !IS_WATCHING.swap(true, SeqCst) {
        // SAFETY: the handlers take no lock and cannot unwind; the child's only writes atomics.
        unsafe { libc::pthread_atfork(Some(before), Some(in_parent), Some(in_child)) };
    }
}
