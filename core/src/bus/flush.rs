//! One subscriber's flush as a future, which a caller can await or block on.

use std::fmt;
use std::pin::Pin;
use std::sync::{Arc, Condvar, Mutex};
use std::task::{self, Poll, Waker};
use std::time::Duration;

use crate::ground::clock::system;
use crate::ground::lock;

/// A subscriber's flush, under way. It resolves to whether the work finished in time.
///
/// The work goes on whether or not this is awaited.
pub struct Flush(Option<Pin<Box<dyn Future<Output = bool> + Send>>>);

impl Flush {
    /// There is nothing to wait for.
    pub fn done() -> Self {
        Self(None)
    }

    /// `finished` resolves to true when the work is done, or to false if it fails or the deadline
    /// comes. It must work on any executor.
    pub fn until(finished: impl Future<Output = bool> + Send + 'static) -> Self {
        Self(Some(Box::pin(finished)))
    }

    /// Blocks for at most `timeout`, and says whether the work finished. WebAssembly cannot block,
    /// so there it only looks.
    pub fn wait(self, timeout: Duration) -> bool {
        block_on(self, timeout) == Some(true)
    }
}

impl Future for Flush {
    type Output = bool;

    fn poll(mut self: Pin<&mut Self>, task: &mut task::Context<'_>) -> Poll<bool> {
        self.0.as_mut().map_or(Poll::Ready(true), |finished| finished.as_mut().poll(task))
    }
}

impl fmt::Debug for Flush {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Flush").finish_non_exhaustive()
    }
}

/// Wakes a blocked thread. It is not `thread::park`, which would take a wake-up meant for the
/// caller's executor.
#[derive(Default)]
struct Signal {
    woken: Mutex<bool>,
    changed: Condvar,
}

impl task::Wake for Signal {
    fn wake(self: Arc<Self>) {
        *lock(&self.woken) = true;
        self.changed.notify_one();
    }
}

/// Polls `future` on this thread, and gives `None` if it is not ready within `timeout`. The
/// executors in crates have no timeout. WebAssembly cannot block, so there it polls once.
pub fn block_on<T>(future: impl Future<Output = T>, timeout: Duration) -> Option<T> {
    let mut future = std::pin::pin!(future);
    let began = system::monotonic();
    let signal = Arc::new(Signal::default());
    let waker = Waker::from(signal.clone());
    loop {
        if let Poll::Ready(result) = future.as_mut().poll(&mut task::Context::from_waker(&waker)) {
            return Some(result);
        }
        let left = timeout.saturating_sub(since(began));
        if left.is_zero() || cfg!(target_family = "wasm") {
            return None;
        }
        if let Ok((mut woken, _)) =
            signal.changed.wait_timeout_while(lock(&signal.woken), left, |woken| !*woken)
        {
            *woken = false;
        }
    }
}

/// The time since a reading of the host's monotonic clock.
pub(super) fn since(began: u64) -> Duration {
    Duration::from_nanos(system::monotonic().saturating_sub(began))
}
