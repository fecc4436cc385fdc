//! The promises that every sink keeps, as checks to call from a test.
//! They are not available on WebAssembly.
//!
//! ```
//! use std::io::Write;
//! use spanbus::OwnedEvent;
//! use spanbus_sink::conformance::{self, Memory};
//! use spanbus_sink::{Batch, ExportError, Exporter, Options, Sink};
//!
//! struct Names(Memory);
//!
//! impl Exporter for Names {
//!     type Item = OwnedEvent;
//!
//!     fn export(&mut self, batch: &mut Batch<'_, OwnedEvent>) -> Result<(), ExportError> {
//!         Ok(batch.items().iter().try_for_each(|event| writeln!(self.0, "{:?}", event.name()))?)
//!     }
//! }
//!
//! conformance::check(|| {
//!     let memory = Memory::default();
//!     (Sink::new("names", Names(memory.clone()), Options::new()), move || memory.text())
//! });
//! ```

use std::collections::BTreeSet;
use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use spanbus::testing::capture;
use spanbus::{Operation, OwnedEvent, Subscriber, context, emit, payload, run_with_context};

use crate::lock;

const PATIENCE: Duration = Duration::from_secs(60);

/// A `Write` whose clones share their bytes, to stand for a file in tests.
#[derive(Clone, Debug, Default)]
pub struct Memory(Arc<Mutex<Vec<u8>>>);

impl Memory {
    /// All that was written.
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&lock(&self.0)).into_owned()
    }
}

impl io::Write for Memory {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        lock(&self.0).extend_from_slice(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Runs every check, each on a new sink from `make`. Beside the sink, `make` returns a function
/// that gives all that its destination has received, as text in which span names can be found.
///
/// The sinks never go on the bus, so this can run beside other tests.
///
/// It checks that:
///
/// - a flush delivers ok, failed and cancelled spans, and accounts for every event;
/// - shutdown delivers unfinished spans, and can be called twice;
/// - dropping the sink flushes it;
/// - events after shutdown count as dropped;
/// - events from several threads all arrive;
/// - a closing event alone makes a span;
/// - a child that outlives its root arrives;
/// - any text gets through, and terminal escape sequences arrive escaped.
///
/// # Panics
/// With the name of the first promise that the sink breaks.
pub fn check<S: Subscriber, R: Fn() -> String>(make: impl Fn() -> (S, R)) {
    for (promise, check) in CHECKS {
        let (sink, received) = make();
        check(Box::new(sink), &Case { promise, received: &received });
    }
}

/// It does not know the sink's type, so that it is compiled once and not for each sink.
type Check = fn(Box<dyn Subscriber>, &Case<'_>);

const CHECKS: [(&str, Check); 8] = [
    ("flush delivers every kind of span", flush_delivers),
    ("shutdown delivers unfinished spans", shutdown_delivers_unfinished),
    ("dropping the sink flushes it", drop_flushes),
    ("events after shutdown are counted as dropped", late_events_are_counted),
    ("events from many threads all arrive", threads_lose_nothing),
    ("a closing event alone makes a span", closing_event_is_enough),
    ("a child that outlives its root arrives", late_child_arrives),
    ("any text gets through, and none as a control sequence", text_stays_text),
];

struct Case<'a> {
    promise: &'a str,
    received: &'a dyn Fn() -> String,
}

impl Case<'_> {
    #[track_caller]
    fn require(&self, holds: bool, fault: impl std::fmt::Display) {
        assert!(holds, "broken promise: {}: {fault}", self.promise);
    }

    #[track_caller]
    fn has<N: AsRef<str>>(&self, names: impl IntoIterator<Item = N>) {
        let received = (self.received)();
        // Every name begins with `case.`, so these are all the tails of the text that can begin with one.
        let tails: BTreeSet<&str> = received.match_indices("case.").map(|(at, _)| &received[at..]).collect();
        for name in names {
            let name = name.as_ref();
            // They are sorted, so if any begins with the name, the first from the name onwards does.
            let nearest = tails.range(name..).next();
            let has_arrived = nearest.is_some_and(|tail| tail.starts_with(name));
            self.require(has_arrived, format_args!("`{name}` did not arrive"));
        }
    }

    /// Flushes, and checks that all `given` events are accounted for without loss.
    #[track_caller]
    fn settles(&self, sink: &impl Subscriber, given: usize) {
        self.require(sink.flush(PATIENCE).wait(PATIENCE), "flush did not finish");
        let report = sink.report().unwrap_or_default();
        let whole = report.total() == given as u64 && report.delivered + report.skipped == report.total();
        self.require(
            whole && report.delivered > 0,
            format_args!("{given} events were given, but the report is {report:?}"),
        );
    }
}

fn events_of(work: impl FnOnce()) -> Vec<OwnedEvent> {
    let ((), captured) = capture(work);
    captured.events().to_vec()
}

/// Gives the sink the events of `work`, and returns their number.
fn feed(sink: &impl Subscriber, work: impl FnOnce()) -> usize {
    let events = events_of(work);
    for event in &events {
        sink.on_event(event);
    }
    events.len()
}

fn flush_delivers(sink: Box<dyn Subscriber>, case: &Case<'_>) {
    let given = feed(&sink, || {
        Operation::new("case.root").payload(payload! { "list" => [1, 2], "ratio" => 0.5 }).run(|| {
            Operation::new("case.ok").run(|| emit("case.point", payload! {}));
            Operation::new("case.failed").start().fail("on purpose");
            drop(Operation::new("case.cancelled").start());
        });
        emit("case.loose", payload! {});
    });
    case.settles(&sink, given);
    case.has(["case.root", "case.ok", "case.failed", "case.cancelled"]);
}

fn shutdown_delivers_unfinished(sink: Box<dyn Subscriber>, case: &Case<'_>) {
    let (_open, captured) = capture(|| Operation::new("case.unfinished").start());
    for event in captured.events() {
        sink.on_event(event);
    }
    for _ in 0..2 {
        case.require(sink.shutdown(PATIENCE).wait(PATIENCE), "shutdown did not finish");
    }
    case.settles(&sink, 1);
    case.has(["case.unfinished"]);
}

fn drop_flushes(sink: Box<dyn Subscriber>, case: &Case<'_>) {
    feed(&sink, || Operation::new("case.last").run(|| ()));
    drop(sink);
    case.has(["case.last"]);
}

fn late_events_are_counted(sink: Box<dyn Subscriber>, case: &Case<'_>) {
    case.require(sink.shutdown(PATIENCE).wait(PATIENCE), "shutdown did not finish");
    let given = feed(&sink, || Operation::new("case.late").run(|| ())) as u64;
    let report = sink.report().unwrap_or_default();
    case.require(
        report.dropped == given && report.total() == given,
        format_args!("the report is {report:?}"),
    );
}

fn threads_lose_nothing(sink: Box<dyn Subscriber>, case: &Case<'_>) {
    const THREADS: usize = 4;
    const SPANS_EACH: usize = 200;
    let names_of = |thread| (0..SPANS_EACH).map(move |index| format!("case.{thread}.{index}."));
    let feed_one_trace = |thread| {
        feed(&sink, || {
            Operation::new("case.root").run(|| {
                for name in names_of(thread) {
                    Operation::new(name).run(|| ());
                }
            })
        })
    };
    let given = std::thread::scope(|scope| {
        let threads: Vec<_> =
            (0..THREADS).map(|thread| scope.spawn(move || feed_one_trace(thread))).collect();
        threads.into_iter().filter_map(|thread| thread.join().ok()).sum()
    });
    case.settles(&sink, given);
    case.has((0..THREADS).flat_map(names_of));
}

fn closing_event_is_enough(sink: Box<dyn Subscriber>, case: &Case<'_>) {
    let events = events_of(|| Operation::new("case.alone").run(|| ()));
    let closing = &events[1];
    sink.on_event(closing);
    case.settles(&sink, 1);
    case.has(["case.alone"]);
}

fn late_child_arrives(sink: Box<dyn Subscriber>, case: &Case<'_>) {
    let given = feed(&sink, || {
        let straggler = Operation::new("case.root").run(|| Operation::new("case.straggler").start());
        straggler.finish();
    });
    case.settles(&sink, given);
    case.has(["case.root", "case.straggler"]);
}

fn text_stays_text(sink: Box<dyn Subscriber>, case: &Case<'_>) {
    const ODD: &str = "\u{1b}[31m\"\\\0\r\n\u{202e}漢字🦀";
    let given = feed(&sink, || {
        run_with_context(context! { ODD => ODD, "userId" => ODD.repeat(100) }, || {
            let span = Operation::new(format!("case.odd{ODD}"))
                .payload(payload! { ODD => ODD.repeat(1000), "" => f64::NAN })
                .start();
            span.context().emit(ODD, payload! { ODD => [ODD] });
            span.fail(ODD);
        });
    });
    case.settles(&sink, given);
    case.has(["case.odd"]);
    case.require(!(case.received)().contains("\u{1b}[31m\""), "an escape sequence arrived unescaped");
}
