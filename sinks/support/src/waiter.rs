//! A blocking wait as a future that works on any executor.

use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use spanbus::Flush;
use spanbus::internal::clock::monotonic;

use crate::lock;

/// A timeout and when it began, since the end of the longest ones would overflow.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Deadline {
    began: Duration,
    pub(crate) timeout: Duration,
}

impl Deadline {
    pub(crate) fn after(timeout: Duration) -> Self {
        Self { began: monotonic(), timeout }
    }

    pub(crate) fn left(self) -> Duration {
        self.timeout.saturating_sub(monotonic().saturating_sub(self.began))
    }
}

/// A flush that is over when `wait` gives a result, or else at `timeout`. `wait` may block for as
/// long as it is told.
///
/// The work may be stuck, and the executor may have no timer, so a short-lived thread waits.
pub fn flush_by(timeout: Duration, wait: impl Fn(Duration) -> Option<bool> + Send + Sync + 'static) -> Flush {
    Flush::until(Waiter { wait: Arc::new(wait), deadline: Deadline::after(timeout), watch: None })
}

struct Waiter {
    wait: Arc<dyn Fn(Duration) -> Option<bool> + Send + Sync>,
    deadline: Deadline,
    /// Made by the first poll that finds the work under way.
    watch: Option<Arc<Mutex<Watch>>>,
}

/// What the future and its thread share.
struct Watch {
    waker: Waker,
    result: Option<bool>,
}

impl Future for Waiter {
    type Output = bool;

    fn poll(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<bool> {
        if let Some(finished) = (self.wait)(Duration::ZERO) {
            return Poll::Ready(finished);
        }
        if self.deadline.left().is_zero() {
            return Poll::Ready(false);
        }
        if let Some(watch) = &self.watch {
            let mut watch = lock(watch);
            watch.waker.clone_from(task.waker());
            return watch.result.map_or(Poll::Pending, Poll::Ready);
        }
        let watch = Arc::new(Mutex::new(Watch { waker: task.waker().clone(), result: None }));
        self.watch = Some(watch.clone());
        let (wait, deadline) = (self.wait.clone(), self.deadline);
        let spawned = crate::thread::spawn_plain("flush", move || {
            let finished = wait(deadline.left()) == Some(true);
            let mut watch = lock(&watch);
            watch.result = Some(finished);
            let waker = watch.waker.clone();
            drop(watch);
            waker.wake();
        });
        if spawned.is_ok() { Poll::Pending } else { Poll::Ready(false) }
    }
}
