//! A flush as a future that keeps its deadline on any executor.

use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use crate::lock;
use crate::queue::Ticket;
use crate::sink::Shared;

#[derive(Clone, Copy)]
pub(crate) struct Deadline(Instant, Duration);

impl Deadline {
    pub(crate) fn after(timeout: Duration) -> Self {
        Self(Instant::now(), timeout)
    }

    pub(crate) fn left(self) -> Duration {
        self.1.saturating_sub(self.0.elapsed())
    }
}

/// The worker may be stuck in the exporter, and the executor may have no timer, so a short-lived
/// thread does the waiting.
pub(crate) struct Waiter {
    shared: Arc<Shared>,
    ticket: Ticket,
    deadline: Deadline,
    waker: Option<Arc<Mutex<Waker>>>,
}

impl Waiter {
    pub(crate) fn new(shared: Arc<Shared>, ticket: Ticket, deadline: Deadline) -> Self {
        Self { shared, ticket, deadline, waker: None }
    }

    fn watch(&mut self, waker: &Waker) -> bool {
        let waker = self.waker.insert(Arc::new(Mutex::new(waker.clone()))).clone();
        let (shared, ticket, deadline) = (self.shared.clone(), self.ticket, self.deadline);
        let wait = move || {
            shared.queue.wait_for(ticket, deadline.left());
            let waker = lock(&waker).clone();
            waker.wake();
        };
        std::thread::Builder::new().name("spanbus-flush".into()).spawn(wait).is_ok()
    }
}

impl Future for Waiter {
    type Output = bool;

    fn poll(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<bool> {
        if let Some(waker) = &self.waker {
            lock(waker).clone_from(task.waker());
        }
        if let Some(flushed) = self.shared.queue.result(self.ticket) {
            Poll::Ready(flushed)
        } else if self.deadline.left().is_zero() || (self.waker.is_none() && !self.watch(task.waker())) {
            Poll::Ready(false)
        } else {
            Poll::Pending
        }
    }
}
