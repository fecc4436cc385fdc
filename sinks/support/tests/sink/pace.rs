//! When a batch goes early, and when a caller waits for the worker.

use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::Duration;

use spanbus::testing::capture;
use spanbus::{Operation, OwnedEvent, Subscriber, emit, payload};
use spanbus_sink::{Batch, ExportError, Exporter, Options, Sink, WhenFull};

const LONG: Duration = Duration::from_secs(60);

/// Each export lasts until the test takes its number of events.
struct HandsOver(SyncSender<usize>);

impl Exporter for HandsOver {
    type Item = OwnedEvent;

    fn export(&mut self, batch: &mut Batch<'_, OwnedEvent>) -> Result<(), ExportError> {
        Ok(self.0.send(batch.items().len())?)
    }
}

fn sink(options: Options) -> (Sink, Receiver<usize>) {
    let (sizes, received) = sync_channel(0);
    (Sink::new("pace", HandsOver(sizes), options), received)
}

fn feed(sink: &Sink, work: impl FnOnce()) {
    capture(work).1.events().iter().for_each(|event| sink.on_event(event));
}

fn spans(count: usize) {
    (0..count).for_each(|_| Operation::new("op").run(|| ()));
}

#[test]
fn a_failure_or_an_error_line_takes_its_batch_ahead_of_the_delay() {
    let failures: [fn(); 2] =
        [|| Operation::new("op").start().fail("no"), || emit("line", payload! { "level" => "ERROR" })];
    for failure in failures {
        let (sink, sizes) = sink(Options::new().batch_delay(Duration::MAX));
        feed(&sink, || (spans(2), failure()).0);
        assert!(sizes.recv_timeout(LONG).unwrap() > 4);
    }
}

#[test]
fn a_caller_waits_for_a_worker_that_makes_progress() {
    let (sink, sizes) = sink(Options::new().queue_events(64).batch_spans(4).when_full(WhenFull::Wait));
    let taker = std::thread::spawn(move || sizes.iter().inspect(|_| std::thread::yield_now()).sum::<usize>());
    std::thread::scope(|scope| (0..3).for_each(|_| drop(scope.spawn(|| feed(&sink, || spans(1000))))));
    drop(sink);
    assert_eq!(taker.join().unwrap(), 6000);
}

#[test]
fn a_caller_goes_on_past_a_worker_that_has_stalled() {
    let (sink, sizes) = sink(Options::new().queue_events(64).batch_spans(4).when_full(WhenFull::Wait));
    feed(&sink, || spans(1000));
    let report = sink.report().unwrap();
    assert!(
        report.pending >= 56 && report.pending + report.dropped == 2000 && report.dropped > 1900,
        "{report}"
    );
    drop(sizes);
}
