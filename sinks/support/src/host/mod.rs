//! What takes the place of a sink's threads in a JavaScript host: [`tasks`] on its event loop.
//!
//! One task keeps the batch delay, each delivery has one that sends in the background, and each flush has
//! one of its own. In Workers there is only the last kind. A Worker's timers and requests belong to the
//! incoming request that started them, and end with it. So nothing may start there that no flush waits for,
//! and no task may wait to be woken by another's: a flush looks at the shared state by its own timer.

pub(crate) mod alarm;
pub(crate) mod js;
pub(crate) mod lifecycle;
pub(crate) mod tasks;

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::task::{Poll, Waker};
use std::time::Duration;

use spanbus::Flush;
use spanbus::internal::clock;

use self::alarm::Alarm;
use crate::ledger::{LAST_TICKET, Ticket};
use crate::lock;
use crate::stage::{Link, Outlet};
use crate::waiter::Deadline;
use crate::worker::{self, Slot};

const LOOK_EVERY: Duration = Duration::from_millis(25);
/// Cloudflare ends what was given to `waitUntil` after this long.
const MAX_OVERTIME: Duration = Duration::from_secs(30);

/// Sees to it that the events just queued go out after the batch delay, even if no more come.
pub(crate) fn keep_time(link: &Link, slot: &Arc<Slot>) {
    lifecycle::note_activity();
    if link.0.has_timekeeper.load(Relaxed) || lifecycle::is_request_scoped() || link.outlets().is_empty() {
        return;
    }
    link.0.has_timekeeper.store(true, Relaxed);
    let (link, slot) = (link.clone(), slot.clone());
    tasks::spawn(async move {
        let alarm = Alarm::default();
        loop {
            alarm.wait_in_background(link.0.options.batch_delay.max(LOOK_EVERY)).await;
            if !worker::run_on_caller(&link, &slot, Some(clock::since_epoch())) {
                break;
            }
        }
        link.0.has_timekeeper.store(false, Relaxed);
    });
}

/// Sees to it that the failure just queued goes out ahead of the batch delay.
pub(crate) fn hurry(link: &Link, slot: &Arc<Slot>) {
    if lifecycle::is_request_scoped() || link.outlets().is_empty() {
        return;
    }
    let (link, slot) = (link.clone(), slot.clone());
    tasks::spawn(async move {
        // The host's timer may ring a little early by the worker's clock.
        Alarm::default().wait_in_background(worker::HURRIED_DELAY + LOOK_EVERY).await;
        worker::run_on_caller(&link, &slot, Some(clock::since_epoch()));
    });
}

/// What a flush's task and its future share.
#[derive(Default)]
struct Outcome {
    has_finished: Option<bool>,
    waiter: Option<Waker>,
}

/// Sends until `ticket` is reached or the deadline comes. What is due leaves before this returns.
pub(crate) fn flush(link: Link, outlets: Vec<Arc<dyn Outlet>>, ticket: Ticket, deadline: Deadline) -> Flush {
    let outcome = Arc::new(Mutex::new(Outcome::default()));
    let for_task = outcome.clone();
    tasks::spawn(async move {
        let has_finished = send_until(&link, &outlets, ticket, deadline).await;
        let mut outcome = lock(&for_task);
        outcome.has_finished = Some(has_finished);
        let waiter = outcome.waiter.take();
        drop(outcome);
        if let Some(waiter) = waiter {
            waiter.wake();
        }
    });
    Flush::until(std::future::poll_fn(move |task| {
        let mut outcome = lock(&outcome);
        outcome.waiter = Some(task.waker().clone());
        outcome.has_finished.map_or(Poll::Pending, Poll::Ready)
    }))
}

async fn send_until(link: &Link, outlets: &[Arc<dyn Outlet>], ticket: Ticket, deadline: Deadline) -> bool {
    let is_reached = || match ticket {
        LAST_TICKET => outlets.iter().all(|outlet| !outlet.needs_ticks()),
        _ => link.0.ledger.result(ticket).is_some(),
    };
    let alarm = Alarm::default();
    while !is_reached() {
        for outlet in outlets {
            outlet.start_due(&alarm);
        }
        if is_reached() || deadline.left().is_zero() || alarm.is_spent() {
            break;
        }
        alarm.wait(deadline.left().min(LOOK_EVERY)).await;
    }
    // In a Worker, the attempts that began here would be cut off, and their fate never be known.
    let overtime = Deadline::after(MAX_OVERTIME);
    while lifecycle::is_request_scoped() && alarm.is_held() && !overtime.left().is_zero() {
        alarm.wait(overtime.left()).await;
    }
    let was_in_time = is_reached();
    if ticket == LAST_TICKET {
        for outlet in outlets {
            outlet.close();
        }
        link.0.warnings.sum_up(&link.report());
    }
    was_in_time && link.0.ledger.result(ticket) == Some(true)
}
