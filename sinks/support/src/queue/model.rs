//! The queue under `shuttle`, which tries many orders of its threads. No wait times out there, so a
//! lost wake-up shows as a deadlock.

use std::sync::Arc;

use shuttle::scheduler::{PctScheduler, RandomScheduler};
use shuttle::{Runner, thread};
use spanbus::{emit, payload, testing};

use super::*;

const SCHEDULES: usize = 5000;

/// Does the worker's part, and returns the events in the order it got them.
fn work(queue: &Queue, idles: bool) -> Vec<OwnedEvent> {
    let mut seen = Vec::new();
    loop {
        match queue.pop(idles) {
            Some(Job::Events(mut chunk)) => {
                queue.count(|counts| counts.delivered += chunk.events.len() as u64);
                seen.append(&mut chunk.events);
                queue.give_back(chunk);
            }
            Some(Job::Flush(ticket)) => queue.reach(ticket, true),
            Some(Job::Shutdown) => break,
            None if idles => queue.idle(),
            None => queue.nap(Duration::MAX),
        }
    }
    queue.reach(LAST_TICKET, true);
    seen
}

/// Two emitters and two flushes, and a shutdown that comes `early` or after them.
fn race(events: &Arc<[OwnedEvent]>, options: &Options, idles: bool, early: bool) {
    let queue = Arc::new(Queue::new(options));
    let worker = thread::spawn({
        let queue = queue.clone();
        move || work(&queue, idles)
    });
    let emitter = |first: usize| {
        let (queue, events) = (queue.clone(), events.clone());
        thread::spawn(move || {
            let queued = events[first..first + 5]
                .iter()
                .filter(|event| queue.push((*event).clone(), 1) == Pushed::Queued)
                .count();
            assert!(queue.wait_for(queue.request(false), Duration::MAX));
            assert!(
                queue.report("").delivered >= queued as u64,
                "a flush returned before its events were out"
            );
            queued
        })
    };
    let emitters = [emitter(0), emitter(5)];
    early.then(|| queue.request(true));
    let queued: usize = emitters.into_iter().map(|emitter| emitter.join().unwrap()).sum();
    assert!(queue.wait_for(queue.request(true), Duration::MAX));
    let seen: Vec<_> = worker
        .join()
        .unwrap()
        .iter()
        .map(|event| events.iter().position(|known| known == event).unwrap())
        .collect();
    let report = queue.report("");
    assert_eq!((seen.len(), report.delivered + report.dropped, report.pending), (queued, 10, 0));
    assert!([0, 1].iter().all(|emitter| seen.iter().filter(|index| *index / 5 == *emitter).is_sorted()));
    assert!(early || options.when_full == WhenFull::Drop || queued == 10);
}

#[test]
fn emitters_flushes_and_shutdown_lose_nothing_silently_in_any_order() {
    let events: Arc<[_]> =
        testing::capture(|| (0..10).for_each(|index| emit("e", payload! { "index" => index })))
            .1
            .events()
            .into();
    for case in 0..8 {
        let options = Options::new().queue_events(if case & 4 == 0 { 2 } else { 8 });
        let options = options.when_full(if case & 1 == 0 { WhenFull::Drop } else { WhenFull::Block });
        let events = events.clone();
        let race = move || {
            race(
                &events,
                &options,
                case & 2 == 0,
                shuttle::rand::Rng::r#gen(&mut shuttle::rand::thread_rng()),
            )
        };
        Runner::new(RandomScheduler::new_from_seed(case, SCHEDULES / 16), Default::default())
            .run(race.clone());
        Runner::new(PctScheduler::new_from_seed(case, 3, SCHEDULES / 16), Default::default()).run(race);
    }
}
