//! What a task sleeps on: a timer, or the end of an attempt that it started, whichever is first.

use std::sync::{Arc, Mutex};
use std::task::{Poll, Waker};
use std::time::Duration;

use super::js::Timer;
use super::lifecycle::is_request_scoped;
use crate::lock;

/// On the free plan a Worker may make 50 subrequests, and six at once. A request flushes twice, and two sinks that each
/// keep to these bounds in a flush leave it 18 and two.
const MAX_ATTEMPTS: usize = 8;
const MAX_AT_ONCE: usize = 2;

/// Clones are the same alarm.
#[derive(Clone, Default)]
pub(crate) struct Alarm(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    has_rung: bool,
    sleeper: Option<Waker>,
    holds: usize,
    attempts: usize,
}

/// Stands for an attempt under way, and rings the alarm when it drops.
pub(crate) struct Hold(Alarm);

impl Alarm {
    pub(crate) fn ring(&self) {
        let mut state = lock(&self.0);
        state.has_rung = true;
        let sleeper = state.sleeper.take();
        drop(state);
        if let Some(sleeper) = sleeper {
            sleeper.wake();
        }
    }

    pub(crate) fn hold(&self) -> Hold {
        let mut state = lock(&self.0);
        state.holds += 1;
        state.attempts += 1;
        Hold(self.clone())
    }

    /// Whether its flush has made all the attempts that a Worker can spare.
    pub(crate) fn is_spent(&self) -> bool {
        is_request_scoped() && lock(&self.0).attempts >= MAX_ATTEMPTS
    }

    /// Whether another attempt may start now.
    pub(crate) fn has_room(&self) -> bool {
        !is_request_scoped() || (!self.is_spent() && lock(&self.0).holds < MAX_AT_ONCE)
    }

    pub(crate) fn is_held(&self) -> bool {
        lock(&self.0).holds > 0
    }

    /// Sleeps until it rings, for at most `time`.
    pub(crate) async fn wait(&self, time: Duration) {
        let alarm = self.clone();
        let _timer = Timer::new(time, move || alarm.ring());
        self.rung().await;
    }

    /// The same, without keeping a process alive that has nothing else to do.
    pub(crate) async fn wait_in_background(&self, time: Duration) {
        let alarm = self.clone();
        let _timer = Timer::in_background(time, move || alarm.ring());
        self.rung().await;
    }

    async fn rung(&self) {
        std::future::poll_fn(|task| {
            let mut state = lock(&self.0);
            if std::mem::take(&mut state.has_rung) {
                return Poll::Ready(());
            }
            state.sleeper = Some(task.waker().clone());
            Poll::Pending
        })
        .await;
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        lock(&self.0.0).holds -= 1;
        self.0.ring();
    }
}
