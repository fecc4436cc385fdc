use std::sync::{Arc, Mutex};
use std::task::{Poll, Waker};
use std::time::Duration;

use spanbus::{Event, Flush, SinkReport, Subscriber};

use crate::lock;
use crate::schedule::Schedule;

/// Takes no events, but has the bus's shutdown wait for evaluations, and its reports count them.
pub(crate) struct OnBus(pub(crate) Arc<Schedule>);

impl Subscriber for OnBus {
    fn on_event(&self, _: &Event<'_>) {}

    fn enabled(&self, _: &str) -> bool {
        false
    }

    fn drain(&self, timeout: Duration) -> Flush {
        let state = Arc::new(Mutex::new((None, Waker::noop().clone())));
        let (schedule, shared) = (self.0.clone(), state.clone());
        let wait = move || {
            let done = schedule.wait(timeout);
            let (_, waker) = std::mem::replace(&mut *lock(&shared), (Some(done), Waker::noop().clone()));
            waker.wake();
        };
        let is_waiting = std::thread::Builder::new().name("spanbus-evals".into()).spawn(wait).is_ok();
        Flush::until(std::future::poll_fn(move |task| {
            let (done, waker) = &mut *lock(&state);
            waker.clone_from(task.waker());
            done.or((!is_waiting).then_some(false)).map_or(Poll::Pending, Poll::Ready)
        }))
    }

    fn shutdown(&self, _: Duration) -> Flush {
        self.0.stop();
        Flush::done()
    }

    fn report(&self) -> Option<SinkReport> {
        Some(self.0.report())
    }
}
