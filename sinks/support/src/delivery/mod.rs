//! Getting encoded requests to one destination: several at a time, again after a failure, and by way
//! of the disk if need be. OTLP and Sentry both send through here.
//!
//! A stage submits a [`Request`] to a [`Delivery`], where it waits in the [`outbox`]. Sender threads,
//! started as they are needed, take tasks from the shared [`state`]: to give a request to the
//! [`Transport`], which only says what the answer means, or to move requests to or from the [`spool`].
//! Where a sink has no threads, its caller does the same tasks.

mod health;
mod keeper;
mod outbox;
mod request;
pub(crate) mod spool;
mod state;
mod tally;

use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, Weak};
use std::time::{Duration, Instant};

use spanbus::isolate;

use self::keeper::{DiskJob, Keeper};
pub use self::outbox::Pressure;
use self::outbox::{Entry, Limits, Outbox};
pub use self::request::{Records, Request, Transport, Verdict};
use self::spool::{Folder, Spool};
use self::state::{Closing, State, Task};
use self::tally::Fate;
pub use self::tally::settle;
use crate::ledger::Ticket;
use crate::stage::{Link, Outlet};
use crate::sync::unpoisoned;
use crate::waiter::Deadline;
use crate::{WhenFull, lock, thread};

/// A sender with nothing to do ends after this long.
const SENDER_LINGERS: Duration = Duration::from_secs(30);
/// The most of a shutdown's time that is kept for writing the spool and reporting.
const MAX_CLOSING_TIME: Duration = Duration::from_secs(1);

/// Where a [`Delivery`] sends.
pub struct Route {
    pub transport: Box<dyn Transport>,
    pub max_in_flight: usize,
    /// How many routes the sink has, which share its bounds.
    pub routes_in_sink: usize,
    /// A [prepared](spool::prepare) spool.
    pub spool: Option<Spool>,
    /// Tells this destination from all others in the spool. Only a hash of it is stored.
    pub identity: String,
}

/// A handle on one destination's outbox and senders.
#[derive(Clone)]
pub struct Delivery(Arc<Inner>);

struct Inner {
    this: Weak<Self>,
    link: Link,
    transport: Box<dyn Transport>,
    origin: Instant,
    state: Mutex<State>,
    /// Idle senders wait on this.
    has_work: Condvar,
    /// The worker waits on this, for room or for the shutdown's end.
    has_progressed: Condvar,
}

type Locked<'a> = MutexGuard<'a, State>;

impl Delivery {
    pub fn new(link: &Link, route: Route) -> Self {
        let options = &link.0.options;
        let limits = Limits {
            // The last quarter keeps events flowing to the worker, which can tell failures from the rest.
            bytes: options.queue_bytes / 4 * 3 / route.routes_in_sink.max(1),
            events: options.queue_events as u64,
            in_flight: route.max_in_flight,
        };
        let outbox = Outbox::new(limits, RandomState::new().hash_one(std::process::id()));
        let keeper = route.spool.map(|spool| Keeper::new(Folder::new(spool, &route.identity)));
        let inner = Arc::new_cyclic(|this| Inner {
            this: this.clone(),
            link: link.clone(),
            transport: route.transport,
            origin: Instant::now(),
            state: Mutex::new(State::new(link, outbox, keeper)),
            has_work: Condvar::new(),
            has_progressed: Condvar::new(),
        });
        lock(&link.0.outlets).push(inner.this.clone());
        let mut state = inner.state();
        if state.keeper.is_some() {
            inner.call_sender(&mut state);
        }
        drop(state);
        Self(inner)
    }

    /// How full the outbox is. It is never `Full` where a request would wait for room.
    pub fn pressure(&self) -> Pressure {
        let pressure = self.0.state().outbox.pressure();
        if self.0.blocks() { Pressure::Low } else { pressure }
    }

    /// Takes `request` and answers for its events. If the outbox is full this waits, or drops an
    /// ordinary request, as the sink's options say.
    pub fn submit(&self, request: Request) {
        let inner = &*self.0;
        let mut state = inner.state();
        let mut evicted = Vec::new();
        if inner.blocks() {
            state = inner.wait_for_room(state);
        } else if request.is_urgent {
            while state.outbox.pressure() == Pressure::Full
                && let Some(entry) = state.outbox.evict()
            {
                evicted.push(entry.request);
            }
        }
        // At a shutdown the queue is being emptied, so what leaves it takes no more memory here.
        let has_room =
            state.outbox.pressure() != Pressure::Full || (inner.blocks() && state.closing.is_some());
        if has_room && !state.is_closed {
            state.outbox.add(request, None, inner.now());
            state.publish(inner.now());
            inner.call_sender(&mut state);
        } else {
            evicted.push(Arc::new(request));
        }
        drop(state);
        for request in evicted {
            inner.transport.overflowed(&request);
            self.drop_unsent(request.kind, request.records, request.events);
        }
        inner.tick();
    }

    /// Counts records that are not worth encoding, since the outbox is full.
    pub fn drop_unsent(&self, kind: Records, records: u64, events: u64) {
        let request = Request { kind, body: Vec::new(), records, events, is_urgent: false };
        tally::count(&self.0.link, &request, Fate::Dropped);
        self.0.link.warn("the receiver is not keeping up: events are being dropped, failures last");
    }

    /// At a shutdown, waits until all is settled or there is no time for more. Says whether the
    /// destination is taking requests.
    pub fn drain(&self) -> bool {
        let state = self.0.drain(self.0.state());
        !state.is_closed && !state.outbox.health.is_failing() && !state.outbox.has_in_flight()
    }
}

impl Inner {
    fn state(&self) -> Locked<'_> {
        lock(&self.state)
    }

    fn now(&self) -> Duration {
        self.origin.elapsed()
    }

    fn blocks(&self) -> bool {
        self.link.0.options.when_full == WhenFull::Block && self.link.0.options.worker_thread
    }

    /// Wakes a sender, or starts one if all are busy.
    fn call_sender(&self, state: &mut State) {
        if state.idle_senders > 0 {
            return self.has_work.notify_one();
        }
        // One more than the requests in flight, for the disk.
        if self.link.0.options.worker_thread
            && state.senders <= state.outbox.limits.in_flight
            && let Some(this) = self.this.upgrade()
            && thread::spawn("send", move || this.be_a_sender()).is_ok()
        {
            state.senders += 1;
            state.idle_senders += 1;
        }
    }

    /// A sender thread's whole life. It counts as idle whenever it has no task.
    fn be_a_sender(&self) {
        let mut state = self.state();
        let mut idle_since = self.now();
        while !state.is_closed {
            let now = self.now();
            let wait = match state.next_task(now) {
                Ok(task) => {
                    state.idle_senders -= 1;
                    if state.outbox.has_waiting() {
                        self.call_sender(&mut state);
                    }
                    state = self.perform(task, state);
                    state.idle_senders += 1;
                    idle_since = self.now();
                    continue;
                }
                Err(Some(time)) => time.saturating_sub(now),
                Err(None) if now - idle_since >= SENDER_LINGERS => break,
                Err(None) => SENDER_LINGERS,
            };
            state = unpoisoned(self.has_work.wait_timeout(state, wait)).0;
        }
        state.senders -= 1;
        state.idle_senders -= 1;
    }

    /// Does `task` with the lock released.
    fn perform<'a>(&'a self, task: Task, state: Locked<'a>) -> Locked<'a> {
        let mut state = match task {
            Task::Send(entry) => {
                drop(state);
                self.send(&entry)
            }
            Task::Disk(job) => self.visit_disk(job, state),
        };
        state.publish(self.now());
        self.has_progressed.notify_all();
        state
    }

    fn send(&self, entry: &Entry) -> Locked<'_> {
        let request = &*entry.request;
        let verdict = isolate("a sink", || self.transport.send(request));
        let verdict = match verdict {
            None => Verdict::Refused("the sender panicked".into()),
            Some(Verdict::Barred(cause)) if self.state().keeper.is_some() => {
                Verdict::Retry { pause: None, cause }
            }
            Some(verdict) => verdict,
        };
        let parts =
            if matches!(verdict, Verdict::TooLarge(_)) { self.transport.split(request) } else { None };
        if let Verdict::Retry { cause, .. } = &verdict {
            if !cause.is_empty() {
                self.link.0.warnings.with_cause("export failed, and will be tried again", cause);
            }
        } else if parts.is_none() {
            tally::warn(&self.link, request.kind, &verdict);
        }
        let mut state = self.state();
        state.sent(entry, &verdict, parts, self.now());
        state
    }

    fn visit_disk<'a>(&'a self, job: DiskJob, state: Locked<'a>) -> Locked<'a> {
        let Some(folder) = state.keeper.as_ref().map(|keeper| keeper.folder.clone()) else { return state };
        drop(state);
        let written =
            if let DiskJob::Store(entries) = &job { Some(keeper::write(&folder, entries)) } else { None };
        let loaded = if written.is_none() { folder.load() } else { Ok(None) };
        let mut state = self.state();
        if let State { keeper: Some(keeper), outbox, is_closed: false, .. } = &mut *state {
            keeper.is_busy = false;
            if let (DiskJob::Store(entries), Some(written)) = (&job, &written) {
                keeper.stored(&self.link, entries, written, self.now());
                for entry in entries {
                    outbox.end_storing(entry.place, written.name.is_ok());
                }
            } else {
                keeper.loaded(&self.link, outbox, loaded, self.now());
            }
        }
        self.warn_of_disk(state);
        self.state()
    }

    fn warn_of_disk(&self, mut state: Locked<'_>) {
        let warnings = state.keeper.as_mut().map(|keeper| std::mem::take(&mut keeper.warnings));
        drop(state);
        for warning in warnings.unwrap_or_default() {
            self.link.warn(&warning);
        }
    }

    /// Waits for the senders to get further, or does their next task if there are none.
    fn advance<'a>(&'a self, mut state: Locked<'a>, until: Duration) -> Locked<'a> {
        let mut wake_at = until;
        if state.senders == 0 {
            match state.next_task(self.now()) {
                Ok(task) => return self.perform(task, state),
                Err(time) => wake_at = time.unwrap_or(until).min(until),
            }
        }
        unpoisoned(self.has_progressed.wait_timeout(state, wake_at.saturating_sub(self.now()))).0
    }

    fn wait_for_room<'a>(&'a self, mut state: Locked<'a>) -> Locked<'a> {
        while state.outbox.pressure() == Pressure::Full && state.closing.is_none() {
            state = self.advance(state, Duration::MAX);
        }
        state
    }

    fn drain<'a>(&'a self, mut state: Locked<'a>) -> Locked<'a> {
        let Some(Closing { asked_at, last_attempt, deadline }) = state.closing else { return state };
        // With a spool, what is in flight is safer on disk than waited for.
        let give_up_at = if state.keeper.is_some() { last_attempt } else { deadline };
        loop {
            let now = self.now();
            let is_at_disk = state.keeper.as_ref().is_some_and(|keeper| keeper.is_busy);
            let is_hopeless =
                !state.outbox.has_in_flight() && state.outbox.health.resumes_at() > last_attempt;
            let is_over = state.is_flushed(u64::MAX, asked_at, now) || is_hopeless || now >= give_up_at;
            if state.is_closed || now >= deadline || (is_over && !is_at_disk) {
                return state;
            }
            state = self.advance(state, if is_over { deadline } else { give_up_at });
        }
    }

    fn close_locked(&self, mut state: Locked<'_>) {
        if !state.is_closed {
            state.close(self.now());
            self.has_work.notify_all();
            self.has_progressed.notify_all();
            self.warn_of_disk(state);
        }
    }
}

impl Outlet for Inner {
    fn hurry(&self, deadline: Deadline, last: bool) {
        let mut state = self.state();
        let asked_at = self.now();
        let until = asked_at.saturating_add(deadline.left());
        state.outbox.health.hurry_until(until);
        if last && state.closing.is_none() {
            let last_attempt = until.saturating_sub((deadline.timeout / 5).min(MAX_CLOSING_TIME));
            state.closing = Some(Closing { asked_at, last_attempt, deadline: until });
            self.has_progressed.notify_all();
        }
        self.has_work.notify_one();
    }

    fn tick(&self) {
        let mut state = self.state();
        if state.senders == 0 && state.keeper.is_some() && !state.is_closed {
            self.call_sender(&mut state);
        }
        while state.senders == 0
            && let Ok(task) = state.next_task(self.now())
        {
            state = self.perform(task, state);
        }
    }

    fn needs_ticks(&self) -> bool {
        let state = self.state();
        state.senders == 0 && state.outbox.has_waiting()
    }

    fn flush(&self, ticket: Ticket) {
        let mut state = self.state();
        state.add_flush(ticket, self.now());
        state.publish(self.now());
        if state.has_flushes() {
            self.call_sender(&mut state);
        }
        while state.senders == 0 && state.has_flushes() && self.now() < state.outbox.health.hurried_until() {
            let until = state.outbox.health.hurried_until();
            state = self.advance(state, until);
        }
    }

    fn finish(&self) -> bool {
        let mut state = self.state();
        if let Some(keeper) = &mut state.keeper {
            keeper.look_again();
            self.call_sender(&mut state);
        }
        let state = self.drain(state);
        let was_cut_short = state.is_closed || (state.outbox.has_in_flight() && state.keeper.is_none());
        self.close_locked(state);
        !was_cut_short
    }

    fn close(&self) {
        self.close_locked(self.state());
    }
}
