//! Guarantee 7: nothing is lost silently.

use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use spanbus::testing::capture;
use spanbus::{Config, Operation, OwnedEvent, Subscriber, emit, payload};
use spanbus_sink::{Batch, ExportError, Exporter, Options, Sink, WhenFull};

const LONG: Duration = Duration::from_secs(60);
const SHORT: Duration = Duration::from_millis(20);

struct Calls<F>(F);

impl<F: FnMut(&mut Batch<'_, OwnedEvent>) -> Result<(), ExportError> + Send + 'static> Exporter for Calls<F> {
    type Item = OwnedEvent;

    fn export(&mut self, batch: &mut Batch<'_, OwnedEvent>) -> Result<(), ExportError> {
        self.0(batch)
    }
}

fn sink(
    options: Options,
    export: impl FnMut(&mut Batch<'_, OwnedEvent>) -> Result<(), ExportError> + Send + 'static,
) -> Sink {
    Sink::new("test", Calls(export), options)
}

/// A sink that hands on each batch.
fn open(options: Options) -> (Sink, Receiver<Vec<OwnedEvent>>) {
    let (batches, received) = channel();
    (sink(options, move |batch| Ok(batches.send(batch.items().to_vec())?)), received)
}

/// A sink that is stuck exporting its first two events until the sender drops.
fn stuck(name: &str, options: Options) -> (Sink, Sender<()>) {
    let ((release, released), (enter, entered)) = (channel(), channel());
    let export = move |_: &mut Batch<'_, OwnedEvent>| {
        let _ = (enter.send(()), released.recv());
        Ok(())
    };
    let sink = Sink::new(name, Calls(export), options.batch_spans(1));
    feed(&sink, 1);
    entered.recv().unwrap();
    (sink, release)
}

fn feed(sink: &Sink, spans: usize) {
    let (_, captured) = capture(|| (0..spans).for_each(|_| Operation::new("op").run(|| ())));
    captured.events().iter().for_each(|event| sink.on_event(event));
}

/// Delivered, dropped, failed, pending.
fn counts(sink: &Sink) -> [u64; 4] {
    let report = sink.report().unwrap();
    [report.delivered, report.dropped, report.failed, report.pending]
}

#[test]
fn a_full_batch_goes_at_once_and_the_rest_on_flush() {
    let (sink, batches) = open(Options::new().batch_delay(Duration::MAX));
    feed(&sink, 600);
    assert_eq!(batches.recv_timeout(LONG).unwrap().len(), 1024);
    assert!(sink.flush(LONG).wait(LONG));
    assert_eq!(batches.try_recv().unwrap().len(), 176);
    assert_eq!(counts(&sink), [1200, 0, 0, 0]);
}

#[test]
fn a_part_batch_goes_after_the_delay_also_once_the_worker_has_gone_idle() {
    let (sink, batches) = open(Options::new().batch_delay(Duration::from_millis(1)));
    for _ in 0..3 {
        feed(&sink, 1);
        assert_eq!(
            std::iter::repeat_with(|| batches.recv_timeout(LONG).unwrap()).flatten().take(2).count(),
            2
        );
        assert!(batches.recv_timeout(SHORT).is_err());
    }
}

#[test]
fn a_full_queue_drops_counts_and_says_so_once() {
    let said = Arc::new(Mutex::new(Vec::new()));
    let kept = said.clone();
    spanbus::configure(Config::new().diagnostics(move |note| {
        kept.lock().unwrap().extend((note.source() == "full").then(|| note.to_string()))
    }));
    let (sink, release) = stuck("full", Options::new().queue_events(16));
    feed(&sink, 100);
    assert_eq!(counts(&sink), [0, 184, 0, 18]);
    assert_eq!(said.lock().unwrap().len(), 1);
    drop(release);
    assert!(sink.shutdown(LONG).wait(LONG));
    assert_eq!(counts(&sink), [18, 184, 0, 0]);
    assert_eq!(
        said.lock().unwrap()[1],
        "full: shut down with 184 events dropped and 0 failed; 18 were delivered"
    );
}

#[test]
fn the_queue_is_bounded_in_bytes_too() {
    let (sink, _release) = stuck("bytes", Options::new().queue_bytes(1 << 20));
    let (_, captured) = capture(|| emit("big", payload! { "text" => "x".repeat(100 << 10) }));
    (0..100).for_each(|_| sink.on_event(&captured.events()[0]));
    assert_eq!(counts(&sink), [0, 92, 0, 10]);
}

#[test]
fn a_flood_cannot_use_the_bytes_that_are_kept_for_failures() {
    let ((release, released), (enter, entered)) = (channel::<()>(), channel());
    let export = move |batch: &mut Batch<'_, OwnedEvent>| {
        let failures = batch.items().iter().filter(|event| event.error().is_some()).count();
        let _ = (enter.send(failures), released.recv());
        Ok(())
    };
    let sink = Sink::new("flood", Calls(export), Options::new().queue_bytes(1 << 20).queue_events(1 << 20));
    feed(&sink, 1);
    drop(sink.flush(Duration::ZERO));
    entered.recv().unwrap();

    let (_, captured) = capture(|| Operation::new("op").start().fail("no"));
    let [start, failure] = captured.events() else { panic!("{captured:?}") };
    for _ in 0..100 {
        (0..400).for_each(|_| sink.on_event(start));
        sink.on_event(failure);
    }
    drop(release);
    assert!(sink.flush(LONG).wait(LONG));
    assert!(counts(&sink)[1] > 20_000);
    assert_eq!(entered.try_iter().sum::<usize>(), 100);
}

#[test]
fn blocking_loses_nothing() {
    let (sink, batches) = open(Options::new().queue_events(4).when_full(WhenFull::Block));
    std::thread::scope(|scope| (0..3).for_each(|_| drop(scope.spawn(|| feed(&sink, 500)))));
    drop(sink);
    assert_eq!(batches.iter().flatten().count(), 3000);
}

#[test]
fn shutdown_frees_a_blocked_caller() {
    let (sink, _release) = stuck("blocked", Options::new().queue_events(8).when_full(WhenFull::Block));
    std::thread::scope(|scope| {
        scope.spawn(|| feed(&sink, 50));
        while counts(&sink)[3] < 10 {
            std::thread::yield_now();
        }
        assert!(!sink.shutdown(SHORT).wait(LONG));
    });
    assert_eq!(counts(&sink), [0, 100, 2, 0]);
}

#[test]
fn flush_gives_up_at_its_deadline_with_no_runtime_and_loses_nothing() {
    let (sink, release) = stuck("late", Options::new());
    assert!(!futures::executor::block_on(sink.flush(SHORT)));
    assert_eq!(counts(&sink), [0, 0, 0, 2]);
    drop(release);
    assert!(futures::executor::block_on(sink.flush(LONG)));
    assert_eq!(counts(&sink), [2, 0, 0, 0]);
}

#[test]
fn errors_panics_and_partial_results_are_counted_and_the_sink_goes_on() {
    let mut round = 0;
    let sink = sink(Options::new(), move |batch| {
        round += 1;
        match round {
            1 => return Err("refused".into()),
            2 => panic!("exporter"),
            3 => (batch.fail(1, "one refused"), batch.skip(2)).0,
            _ => {}
        }
        Ok(())
    });
    for _ in 0..4 {
        feed(&sink, 2);
        assert!(sink.flush(LONG).wait(LONG));
    }
    assert_eq!((counts(&sink), sink.report().unwrap().skipped), ([5, 0, 9, 0], 2));
}

#[test]
fn without_a_worker_the_caller_exports() {
    let caller = std::thread::current().id();
    let options = Options::new().worker_thread(false).batch_spans(2).batch_delay(LONG);
    let sink =
        sink(
            options,
            move |_| if std::thread::current().id() == caller { Ok(()) } else { Err("elsewhere".into()) },
        );
    feed(&sink, 3);
    assert_eq!(counts(&sink), [4, 0, 0, 2]);
    assert!(sink.flush(LONG).wait(Duration::ZERO));
    assert_eq!(counts(&sink), [6, 0, 0, 0]);
}

#[test]
fn without_a_worker_or_a_delay_an_event_from_the_past_goes_at_once() {
    let (sink, batches) = open(Options::new().worker_thread(false).batch_delay(Duration::ZERO));
    let (_, captured) = capture(|| Operation::new("op").run(|| std::thread::sleep(Duration::from_millis(1))));
    captured.events().iter().rev().for_each(|event| sink.on_event(event));
    assert_eq!(batches.try_iter().count(), 2);
}

#[test]
fn an_exporter_whose_own_flush_fails_makes_that_flush_incomplete() {
    struct FailsOnce(bool);
    impl Exporter for FailsOnce {
        type Item = OwnedEvent;
        fn export(&mut self, _: &mut Batch<'_, OwnedEvent>) -> Result<(), ExportError> {
            Ok(())
        }
        fn flush(&mut self) -> Result<(), ExportError> {
            if std::mem::replace(&mut self.0, true) { Ok(()) } else { Err("disk full".into()) }
        }
    }
    let sink = Sink::new("test", FailsOnce(false), Options::new());
    assert_eq!([(); 2].map(|()| sink.flush(LONG).wait(LONG)), [false, true]);
}

#[test]
fn an_exporter_that_closes_a_span_never_waits_for_its_own_queue() {
    let own = Arc::new(std::sync::OnceLock::<std::sync::Weak<Sink>>::new());
    let (_, closing) = capture(|| (0..50).for_each(|_| Operation::new("op").run(|| ())));
    let (to_export, mut is_first) = (own.clone(), true);
    let options = Options::new().queue_events(4).batch_spans(1).when_full(WhenFull::Block);
    let sink = Arc::new(sink(options, move |_| {
        if std::mem::take(&mut is_first) {
            let sink = to_export.get().unwrap().upgrade().unwrap();
            closing.events().iter().for_each(|event| sink.on_event(event));
        }
        Ok(())
    }));
    own.set(Arc::downgrade(&sink)).unwrap();
    feed(&sink, 1);
    assert!(sink.flush(LONG).wait(LONG) && sink.shutdown(LONG).wait(LONG));
    let [delivered, dropped, failed, pending] = counts(&sink);
    assert_eq!((delivered + dropped, failed, pending), (102, 0, 0));
}
