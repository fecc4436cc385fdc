//! Getting encoded requests to one destination: several at a time, again after a failure, and by way
//! of the disk if need be. OTLP and Sentry both send through here.
//!
//! A stage submits a [`Request`] to a [`Delivery`], where it waits in the [`outbox`]. The shared [`state`]
//! hands out tasks: to give a request to the [`Transport`], which only says what the answer means, or to move
//! requests to or from the [`spool`]. A driver does them: sender threads, or a JavaScript host's event loop.
#![cfg_attr(target_family = "wasm", allow(dead_code, reason = "there is no disk, and no thread"))]

#[cfg(target_family = "wasm")]
mod event_loop;
mod health;
mod keeper;
mod outbox;
mod request;
pub(crate) mod spool;
mod state;
mod tally;
#[cfg(not(target_family = "wasm"))]
mod threads;

use std::sync::{Arc, Mutex, MutexGuard, Weak};
use std::time::Duration;

use spanbus::internal::clock::monotonic;

#[cfg(target_family = "wasm")]
use self::event_loop::Driver;
use self::keeper::Keeper;
pub use self::outbox::Pressure;
use self::outbox::{Entry, Limits, Outbox, Purpose};
pub use self::request::{Attempt, Fault, Records, Request, Transport, Verdict};
use self::spool::{Folder, Spool};
use self::state::State;
use self::tally::Fate;
pub use self::tally::settle;
#[cfg(not(target_family = "wasm"))]
use self::threads::Driver;
use crate::seed::process_seed;
use crate::stage::{Link, Outlet};
use crate::{WhenFull, lock};

const WILL_RETRY: &str = "export failed, and will be tried again";

/// Where a [`Delivery`] sends.
pub struct Route {
    /// Makes the attempts.
    pub transport: Box<dyn Transport>,
    /// How many it may make at once.
    pub max_in_flight: usize,
    /// The longest that the transport lets an attempt take.
    pub timeout: Duration,
    /// How many routes the sink has, which share its bounds.
    pub routes_in_sink: usize,
    /// A [prepared](spool::prepare) spool.
    pub spool: Option<Spool>,
    /// Tells this destination from all others in the spool. Only a hash of it is stored.
    pub identity: String,
    /// The part of the identity that stays when a key is corrected, and the name of the service that sends.
    pub family: String,
}

/// A handle on one destination's outbox and senders.
#[derive(Clone)]
pub struct Delivery(Arc<Inner>);

struct Inner {
    this: Weak<Self>,
    link: Link,
    transport: Box<dyn Transport>,
    origin: Duration,
    #[cfg(target_family = "wasm")]
    timeout: Duration,
    state: Mutex<State>,
    driver: Driver,
}

type Locked<'a> = MutexGuard<'a, State>;

impl Delivery {
    /// An empty outbox for `route`, whose counts go to `link`.
    pub fn new(link: &Link, route: Route) -> Self {
        let options = &link.0.options;
        let limits = Limits {
            // The last quarter keeps events flowing to the worker, which can tell failures from the rest.
            bytes: options.queue_bytes / 4 * 3 / route.routes_in_sink.max(1),
            events: options.queue_events as u64,
            in_flight: route.max_in_flight,
        };
        let outbox = Outbox::new(limits, process_seed(&route.identity));
        let spool = route.spool.filter(|_| cfg!(not(target_family = "wasm")));
        let keeper = spool.map(|spool| Keeper::new(Folder::new(spool, &route.identity, &route.family)));
        let inner = Arc::new_cyclic(|this| Inner {
            this: this.clone(),
            link: link.clone(),
            transport: route.transport,
            origin: monotonic(),
            #[cfg(target_family = "wasm")]
            timeout: route.timeout,
            state: Mutex::new(State::new(link, outbox, keeper)),
            driver: Driver::default(),
        });
        #[cfg(target_family = "wasm")]
        crate::host::lifecycle::watch();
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
            let now = inner.now();
            state.outbox.add(request, None, now);
            state.publish(now);
            if state.needs_a_sender(now) {
                inner.call_sender_and_unlock(state);
            } else {
                drop(state);
            }
        } else {
            drop(state);
            evicted.push(Arc::new(request));
        }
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
        !state.is_closed && !state.is_failing && !state.outbox.has_in_flight()
    }
}

impl Inner {
    fn state(&self) -> Locked<'_> {
        lock(&self.state)
    }

    fn now(&self) -> Duration {
        monotonic().saturating_sub(self.origin)
    }

    fn blocks(&self) -> bool {
        self.link.0.options.when_full == WhenFull::Block && self.link.0.options.worker_thread
    }

    fn attempt<'a>(&'a self, entry: &'a Entry) -> Attempt<'a> {
        if entry.purpose == Purpose::Probe {
            self.transport.probe(&entry.request)
        } else {
            self.transport.send(&entry.request)
        }
    }

    /// Puts a request that was about to leave back in the line as two halves. Says whether it has any.
    fn halve(&self, entry: &Entry) -> bool {
        let Some(parts) = self.transport.split(&entry.request) else { return false };
        self.state().outbox.split(entry.place, parts);
        true
    }

    /// Takes the verdict on an attempt, and tells the operator what there is to tell.
    fn conclude(&self, entry: &Entry, verdict: &Verdict) -> Locked<'_> {
        let is_probe = entry.purpose == Purpose::Probe;
        let mut parts = None;
        match verdict {
            Verdict::Retry { cause: None, .. } => {}
            Verdict::Retry { cause: Some(cause), .. } => self.link.0.warnings.with_cause(WILL_RETRY, cause),
            Verdict::Down(fault, cause) if is_probe || self.state().keeps(*fault) => {
                self.link.0.warnings.with_cause(WILL_RETRY, cause);
            }
            _ if is_probe && verdict.shows_health() => {}
            _ => {
                if matches!(verdict, Verdict::TooLarge(_)) {
                    parts = self.transport.split(&entry.request);
                }
                if parts.is_none() {
                    tally::warn(&self.link, entry.request.kind, verdict);
                }
            }
        }
        let mut state = self.state();
        state.sent(entry, verdict, parts, self.now());
        state
    }

    fn warn_of_disk(&self, mut state: Locked<'_>) {
        let warnings = state.keeper.as_mut().map(|keeper| std::mem::take(&mut keeper.warnings));
        drop(state);
        for warning in warnings.unwrap_or_default() {
            self.link.warn(&warning);
        }
    }

    fn close_locked(&self, mut state: Locked<'_>) {
        if !state.is_closed {
            state.close(self.now());
            self.warn_of_disk(state);
            self.driver.wake_all();
        }
    }
}
