//! A sink as the bus sees it: a subscriber that queues events, and asks its worker to flush.

use std::fmt;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use spanbus::internal::callback::isolate;
use spanbus::{Event, Flush, Recordings, SinkReport, Subscriber};

use crate::assembly::is_failure;
use crate::batcher::{Batcher, Exporting};
use crate::ledger::LAST_TICKET;
use crate::queue::Pushed;
use crate::stage::{Link, Stage};
use crate::waiter::{Deadline, flush_by};
use crate::worker::{self, Slot, Worker};
use crate::{Exporter, Options, fork, thread};

const DROP_TIMEOUT: Duration = Duration::from_secs(5);

/// An [`Exporter`] behind a bounded queue. Put it on the bus with [`spanbus::attach`].
///
/// Dropping it shuts it down, waiting up to five seconds. So does the end of the process, while it is on
/// the bus. When a shutdown misses its deadline, what was being sent counts as failed and the rest as dropped.
///
/// In any minute it gives a warning once, and at most five of one kind. It sums up any losses at shutdown.
pub struct Sink {
    first: Life,
    /// Whether it asks for the traces that head sampling left out.
    ignores_sampling: bool,
}

/// A sink in one process. A forked child starts a life of its own, and never touches its parent's
/// queue, whose locks may be held by threads that it does not have.
struct Life {
    generation: u32,
    link: Link,
    slot: Arc<Slot>,
    has_thread: bool,
    /// Set by the first shutdown; `None` inside where no caller can wait for a deadline.
    closing: OnceLock<Option<Deadline>>,
    in_child: OnceLock<Box<Life>>,
}

impl Sink {
    /// Starts a sink. Reports and diagnostics call it `name`.
    pub fn new(name: impl Into<String>, exporter: impl Exporter, options: Options) -> Self {
        let link = link(name, options);
        let stage = Batcher::new(Exporting(exporter), &link);
        start(link, stage)
    }

    #[inline]
    fn life(&self) -> &Life {
        let mut life = &self.first;
        while life.generation != fork::generation() {
            life = life.successor();
        }
        life
    }
}

/// The link for a new sink, to make its stage with.
pub fn link(name: impl Into<String>, mut options: Options) -> Link {
    options.worker_thread &= !cfg!(target_family = "wasm");
    fork::watch();
    Link::new(name.into(), options)
}

/// Starts the sink that `link` was made for.
pub fn start(link: Link, stage: impl Stage) -> Sink {
    Sink { ignores_sampling: stage.ignores_sampling(), first: Life::start(link, Box::new(stage)) }
}

impl Life {
    fn start(link: Link, stage: Box<dyn Stage>) -> Self {
        #[cfg(any(unix, windows))]
        crate::exit::watch(&link);
        let slot = Arc::new(Mutex::new(Some(Worker::new(link.clone(), stage))));
        let mut has_thread = link.0.options.worker_thread;
        if has_thread {
            let (own_link, own_slot) = (link.clone(), slot.clone());
            if let Err(error) =
                thread::spawn(&link.0.warnings.sink, move || worker::run(&own_link, &own_slot))
            {
                link.warn(&format!("no worker thread ({error}): callers will export"));
                has_thread = false;
            }
        }
        Self {
            generation: fork::generation(),
            link,
            slot,
            has_thread,
            closing: OnceLock::new(),
            in_child: OnceLock::new(),
        }
    }

    #[cold]
    fn successor(&self) -> &Self {
        let mut has_lost_stage = false;
        let life = self.in_child.get_or_init(|| {
            // Dropping the parent's queue could wait for one of its threads.
            std::mem::forget(self.link.clone());
            let link = Link::new(self.link.0.warnings.sink.clone(), self.link.0.options.clone());
            let worker = self.slot.try_lock().ok().and_then(|mut slot| slot.take());
            if let Some(Worker { mut stage, .. }) = worker {
                stage.after_fork(&link);
                return Box::new(Self::start(link, stage));
            }
            has_lost_stage = self.closing.get().is_none();
            let life = Self::start(link, Box::new(crate::stage::Nothing));
            life.link.0.queue.close();
            Box::new(life)
        });
        if has_lost_stage {
            life.link
                .warn("the exporter was busy when the process forked, so this child's events are dropped");
        }
        life
    }

    fn hurry(&self) {
        if self.link.0.queue.hurry() {
            #[cfg(all(feature = "http", target_family = "wasm"))]
            crate::host::hurry(&self.link, &self.slot);
        }
    }

    fn work_if_threadless(&self, event_time: Option<Duration>) {
        if !self.has_thread {
            isolate("a sink", || worker::run_on_caller(&self.link, &self.slot, event_time));
        }
    }

    /// Asks for a flush, or with `last` for the shutdown.
    fn request(&self, last: bool, timeout: Duration) -> Flush {
        let deadline = Deadline::after(timeout);
        let can_block = !cfg!(target_family = "wasm");
        if last {
            self.closing.get_or_init(|| can_block.then_some(deadline));
        }
        let outlets = self.link.outlets();
        for outlet in &outlets {
            outlet.hurry(deadline, last);
        }
        let shared = self.link.0.clone();
        let ticket = if last {
            shared.queue.close();
            LAST_TICKET
        } else {
            shared.queue.flush(shared.ledger.reached())
        };
        shared.nap.interrupt();
        self.work_if_threadless(None);
        #[cfg(all(feature = "http", target_family = "wasm"))]
        if !outlets.is_empty() {
            return crate::host::flush(self.link.clone(), outlets, ticket, deadline);
        }
        if can_block {
            flush_by(deadline.left(), move |time| shared.ledger.wait_for(ticket, time))
        } else {
            Flush::until(std::future::ready(shared.ledger.result(ticket) == Some(true)))
        }
    }

    fn give_up_if_late(&self) {
        let Some(Some(deadline)) = self.closing.get() else { return };
        if !deadline.left().is_zero() {
            return;
        }
        for outlet in self.link.outlets() {
            outlet.close();
        }
        let shared = &self.link.0;
        if shared.ledger.abandon(shared.queue.intake()) {
            shared.queue.discard();
            shared.warnings.sum_up(&self.link.report());
        }
    }
}

impl Subscriber for Sink {
    #[inline]
    fn on_event(&self, event: &Event<'_>) {
        let life = self.life();
        if life.link.0.queue.push(event) == Pushed::FirstDropped {
            life.link.warn("the queue is full: events are being dropped, and counted in `spanbus::stats()`");
        }
        if is_failure(event) {
            life.hurry();
        }
        if !life.has_thread {
            life.work_if_threadless(Some(event.timestamp()));
            #[cfg(all(feature = "http", target_family = "wasm"))]
            crate::host::keep_time(&life.link, &life.slot);
        }
    }

    fn flush(&self, timeout: Duration) -> Flush {
        self.life().request(false, timeout)
    }

    fn shutdown(&self, timeout: Duration) -> Flush {
        self.life().request(true, timeout)
    }

    fn report(&self) -> Option<SinkReport> {
        let life = self.life();
        life.give_up_if_late();
        Some(life.link.report())
    }

    fn ignores_sampling(&self) -> bool {
        self.ignores_sampling
    }

    fn recordings(&self) -> Option<&Recordings> {
        Some(&self.life().link.0.recordings)
    }

    fn is_always_enabled(&self) -> bool {
        true
    }
}

impl Drop for Sink {
    fn drop(&mut self) {
        let life = self.life();
        if life.closing.get().is_none() {
            life.request(true, DROP_TIMEOUT).wait(DROP_TIMEOUT);
        }
        life.give_up_if_late();
    }
}

impl fmt::Debug for Sink {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Sink").field(&self.life().link.report()).finish()
    }
}
