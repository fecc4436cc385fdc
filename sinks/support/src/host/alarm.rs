//! What a task sleeps on: a timer, or the end of an attempt that it started, whichever is first.

use std::sync::{Arc, Mutex};
use std::task::{Poll, Waker};
use std::time::Duration;

use super::js::Timer;
use crate::lock;

/// Clones are the same alarm.
#[derive(Clone, Default)]
pub(crate) struct Alarm(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    has_rung: bool,
    sleeper: Option<Waker>,
    holds: usize,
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
        lock(&self.0).holds += 1;
        Hold(self.clone())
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
