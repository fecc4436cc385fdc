//! The queue and the ledger under `shuttle`, which tries many orders of their threads. No wait times
//! out there, so a lost wake-up shows as a deadlock.

use std::sync::Arc;

use shuttle::scheduler::{PctScheduler, RandomScheduler};
use shuttle::{Runner, thread};
use spanbus::{Operation, OwnedEvent, emit, payload, testing};

use super::room::Rank;
use super::*;
use crate::ledger::Ledger;

const SCHEDULES: usize = 150;
const EVENTS_EACH: usize = 5;

/// The part of `crossbeam-channel` that the queue uses, on locks that `shuttle` can see.
pub(crate) mod channel {
    use std::collections::VecDeque;
    use std::sync::Arc;
    use std::time::Duration;

    use shuttle::sync::{Condvar, Mutex};

    pub(crate) struct End<T>(Arc<(Mutex<VecDeque<T>>, Condvar)>);
    pub(crate) type Sender<T> = End<T>;
    pub(crate) type Receiver<T> = End<T>;

    pub(crate) fn unbounded<T>() -> (Sender<T>, Receiver<T>) {
        let shared = Arc::new((Mutex::default(), Condvar::new()));
        (End(shared.clone()), End(shared))
    }

    impl<T> End<T> {
        pub(crate) fn send(&self, item: T) -> Result<(), ()> {
            let (items, arrived) = &*self.0;
            items.lock().unwrap().push_back(item);
            arrived.notify_one();
            Ok(())
        }

        pub(crate) fn try_recv(&self) -> Result<T, ()> {
            self.0.0.lock().unwrap().pop_front().ok_or(())
        }

        pub(crate) fn recv(&self) -> Result<T, ()> {
            let (items, arrived) = &*self.0;
            arrived.wait_while(items.lock().unwrap(), |items| items.is_empty()).unwrap().pop_front().ok_or(())
        }

        pub(crate) fn recv_timeout(&self, _: Duration) -> Result<T, ()> {
            self.recv()
        }

        pub(crate) fn is_empty(&self) -> bool {
            self.0.0.lock().unwrap().is_empty()
        }
    }
}

struct Model {
    queue: Queue,
    ledger: Ledger,
}

impl Model {
    /// A queue that spreads at the first collision.
    fn new(options: &Options) -> Arc<Self> {
        let mut queue = Queue::new(options);
        queue.shards.collisions_to_spread = 0;
        Arc::new(Self { queue, ledger: Ledger::new() })
    }

    fn report(&self) -> spanbus::SinkReport {
        self.ledger.report("", || self.queue.intake())
    }

    /// Does the worker's part until shutdown or `enough` events, and returns them in the order they came.
    fn work(&self, idles: bool, enough: usize) -> Vec<OwnedEvent> {
        let mut seen = Vec::new();
        while seen.len() < enough {
            let job = if idles {
                self.queue.next_after_idling(None)
            } else {
                self.queue.next_within(Duration::MAX)
            };
            match job.unwrap() {
                Job::Events(chunk) => {
                    self.ledger.count(|counts| counts.delivered += chunk.len() as u64);
                    seen.extend(chunk.events().map(|event| event.to_owned()));
                    self.queue.reuse(chunk);
                }
                Job::Wake => self.queue.tick(),
                Job::Hurry | Job::Tick => {}
                Job::Flush(ticket) => self.ledger.reach(Ledger::WORKER, ticket),
                Job::Shutdown => break,
            }
        }
        self.ledger.reach(Ledger::WORKER, LAST_TICKET);
        seen
    }
}

/// Two traces, one for each shard.
fn two_traces() -> Arc<[OwnedEvent]> {
    let trace = |shard: u128| loop {
        let points = || (2..EVENTS_EACH).for_each(|index| emit("point", payload! { "index" => index }));
        let events = testing::capture(|| Operation::new("op").run(points)).1.events().to_vec();
        if events[0].trace_id().get() % 2 == shard {
            break events;
        }
    };
    [trace(0), trace(1)].concat().into()
}

/// Two emitters that each flush, and a shutdown that comes `early` or after them.
fn race(events: &Arc<[OwnedEvent]>, options: &Options, idles: bool, early: bool) {
    let model = Model::new(options);
    let worker = thread::spawn({
        let model = model.clone();
        move || model.work(idles, usize::MAX)
    });
    let emitter = |first: usize| {
        let (model, events) = (model.clone(), events.clone());
        thread::spawn(move || {
            let own = &events[first..first + EVENTS_EACH];
            let queued = own.iter().filter(|event| model.queue.push(event) == Pushed::Queued).count();
            let ticket = model.queue.flush(model.ledger.reached());
            assert_eq!(model.ledger.wait_for(ticket, Duration::MAX), Some(true));
            assert!(model.report().delivered >= queued as u64, "a flush returned before its events were out");
            queued
        })
    };
    let emitters = [emitter(0), emitter(EVENTS_EACH)];
    if early {
        model.queue.close();
    }
    let queued: usize = emitters.into_iter().map(|emitter| emitter.join().unwrap()).sum();
    model.queue.close();
    assert_eq!(model.ledger.wait_for(LAST_TICKET, Duration::MAX), Some(true));

    let place = |event: &OwnedEvent| events.iter().position(|known| known == event).unwrap();
    let seen: Vec<_> = worker.join().unwrap().iter().map(place).collect();
    let report = model.report();
    assert_eq!((seen.len(), report.delivered + report.dropped, report.pending), (queued, 10, 0));
    for trace in 0..2 {
        assert!(seen.iter().filter(|index| *index / EVENTS_EACH == trace).is_sorted());
    }
    assert!(early || options.when_full != WhenFull::Block || queued == 10);
    let Room { events, bytes, .. } = &model.queue.room;
    for bound in [events, bytes] {
        assert!(bound.take(bound.ceiling(Rank::Failure), Rank::Failure), "room was not given back");
    }
}

fn explore(seed: u64, scenario: impl Fn() + Clone + Send + Sync + 'static) {
    Runner::new(RandomScheduler::new_from_seed(seed, SCHEDULES), Default::default()).run(scenario.clone());
    Runner::new(PctScheduler::new_from_seed(seed, 3, SCHEDULES), Default::default()).run(scenario);
}

#[test]
fn emitters_flushes_and_shutdown_lose_nothing_silently_in_any_order() {
    let events = two_traces();
    for case in 0..12 {
        let options = Options::new().queue_events(if case & 1 == 0 { 2 } else { 8 }).queue_bytes(64 << 10);
        let options = options.when_full([WhenFull::Drop, WhenFull::Wait, WhenFull::Block][case as usize / 4]);
        let events = events.clone();
        explore(case, move || {
            let early = shuttle::rand::Rng::r#gen(&mut shuttle::rand::thread_rng());
            race(&events, &options, case & 2 == 0, early);
        });
    }
}

#[test]
fn an_idle_worker_hears_of_events_that_fill_no_chunk() {
    let events = two_traces();
    explore(0, move || {
        let model = Model::new(&Options::new().queue_bytes(64 << 10));
        let worker = thread::spawn({
            let model = model.clone();
            move || model.work(true, 2)
        });
        for event in &events[..2] {
            model.queue.push(event);
        }
        assert_eq!(worker.join().unwrap(), events[..2]);
    });
}

#[test]
fn overload_seals_no_chunk_of_its_own_and_keeps_failures_longest() {
    let (_, captured) = testing::capture(|| {
        Operation::new("fine").run(|| ());
        Operation::new("bad").start().fail("no");
    });
    let scenario = move || {
        let [start, end, _, failure] = captured.events() else { panic!("not two spans") };
        let queue = Queue::new(&Options::new().queue_bytes(256 << 10));
        for _ in 0..10_000 {
            queue.push(start);
            queue.push(end);
        }
        assert_eq!([end, failure].map(|event| queue.push(event)), [Pushed::Dropped, Pushed::Queued]);
        let mut memory = 0;
        while let Some(Job::Events(chunk)) = queue.try_next() {
            let free = chunk.capacity() - chunk.size();
            assert!(free < 200, "a chunk was sealed with {free} bytes free");
            memory += chunk.memory();
        }
        assert!((200 << 10..=256 << 10).contains(&memory), "{memory} bytes were queued");
    };
    Runner::new(RandomScheduler::new_from_seed(0, 1), Default::default()).run(scenario);
}
