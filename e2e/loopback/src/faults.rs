//! One list of a receiver's faults, for every sink that sends over the network.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};

use spanbus::testing::{Captured, capture};
use spanbus::{Operation, Subscriber};

use crate::{Answer, Server, wait_until};

const PATIENCE: Duration = Duration::from_secs(60);
/// The time for a flush that cannot succeed.
const BRIEF: Duration = Duration::from_millis(200);

/// What a protocol asks of a client that gets 429.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OnLimit {
    /// Send it again after the pause.
    Waits,
    /// Drop all until the pause is over.
    Drops,
}

/// Gives `sink` the events that `work` makes.
pub fn feed<T>(sink: &impl Subscriber, work: impl FnOnce() -> T) -> Captured {
    let (_result, captured) = capture(work);
    for event in captured.events() {
        sink.on_event(event);
    }
    captured
}

/// Checks a sink that `make` builds for a `host:port` against each fault: the caller gets through
/// while the receiver has not answered, an outage loses nothing, and every event is counted truly.
pub fn check_faults<S: Subscriber>(on_limit: OnLimit, make: impl Fn(&str) -> S) {
    check_each_fault(on_limit, &|address| Box::new(make(address)));
}

/// Builds a sink for a `host:port`. It hides the sink's type, so that the checks are compiled once.
type Make<'a> = &'a dyn Fn(&str) -> Box<dyn Subscriber>;

fn check_each_fault(on_limit: OnLimit, make: Make<'_>) {
    for fault in [Answer::Reset, Answer::UNAVAILABLE, Answer::Reply(502, "", b"<h1>Bad gateway</h1>".into())]
    {
        an_outage_that_ends_loses_nothing(make, fault);
    }
    for fault in [Answer::Hang, Answer::Reset, Answer::UNAVAILABLE] {
        let server = Server::new(move |_, _| fault.clone());
        an_outage_that_lasts_is_counted(&make(&server.address()));
    }
    // The server holds its port on 127.0.0.1 alone, so the same port next door is closed.
    let server = Server::new(|_, _| Answer::OK);
    an_outage_that_lasts_is_counted(&make(&server.address().replace("127.0.0.1", "127.0.0.2")));
    a_refusal_is_not_tried_again(make);
    a_long_pause_stops_every_request(make, on_limit);
    if on_limit == OnLimit::Waits {
        a_short_pause_is_waited_out(make);
    }
}

/// Twenty events.
fn trace() {
    Operation::new("root").run(|| (0..9).for_each(|_| Operation::new("child").run(|| ())));
}

/// Delivered, dropped, failed, pending.
fn counts(sink: &impl Subscriber) -> [u64; 4] {
    let report = sink.report().expect("the sink keeps counts");
    [report.delivered, report.dropped, report.failed, report.pending]
}

fn an_outage_that_ends_loses_nothing(make: Make<'_>, fault: Answer) {
    let is_down = Arc::new(AtomicBool::new(true));
    let (seen_down, answer) = (is_down.clone(), fault.clone());
    let server = Server::new(move |_, _| if seen_down.load(SeqCst) { answer.clone() } else { Answer::OK });
    let sink = make(&server.address());
    feed(&sink, trace);
    assert!(!sink.flush(BRIEF).wait(PATIENCE), "{fault:?}");
    wait_until(|| server.requests().len() >= 2);
    feed(&sink, trace);
    assert_eq!(counts(&sink), [0, 0, 0, 40], "{fault:?}");
    is_down.store(false, SeqCst);
    assert!(sink.flush(PATIENCE).wait(PATIENCE), "{fault:?}");
    assert_eq!(counts(&sink), [40, 0, 0, 0], "{fault:?}");
}

fn an_outage_that_lasts_is_counted(sink: &impl Subscriber) {
    feed(sink, trace);
    assert!(!sink.flush(BRIEF).wait(PATIENCE));
    feed(sink, trace);
    sink.shutdown(BRIEF).wait(PATIENCE);
    let [delivered, dropped, failed, pending] = counts(sink);
    assert_eq!((delivered, dropped + failed, pending), (0, 40, 0));
}

fn a_refusal_is_not_tried_again(make: Make<'_>) {
    for status in [400, 401, 404, 500] {
        let server = Server::new(move |_, _| Answer::Reply(status, "", b"broken".into()));
        let sink = make(&server.address());
        feed(&sink, trace);
        assert!(sink.flush(PATIENCE).wait(PATIENCE), "{status}");
        assert_eq!((counts(&sink), server.requests().len()), ([0, 0, 20, 0], 1), "{status}");
    }
}

fn a_long_pause_stops_every_request(make: Make<'_>, on_limit: OnLimit) {
    let server = Server::new(|_, _| Answer::Reply(429, "retry-after: 3600\r\n", Vec::new()));
    let sink = make(&server.address());
    feed(&sink, trace);
    let flushed = sink.flush(if on_limit == OnLimit::Drops { PATIENCE } else { Duration::from_secs(2) });
    assert_eq!(flushed.wait(PATIENCE), on_limit == OnLimit::Drops);
    feed(&sink, trace);
    assert!(sink.shutdown(PATIENCE).wait(PATIENCE));
    let expected = if on_limit == OnLimit::Drops { [0, 40, 0, 0] } else { [0, 20, 20, 0] };
    assert_eq!((counts(&sink), server.requests().len()), (expected, 1));
}

fn a_short_pause_is_waited_out(make: Make<'_>) {
    let server = Server::new(|_, earlier| match earlier {
        0 => Answer::Reply(429, "retry-after: 1\r\n", Vec::new()),
        _ => Answer::OK,
    });
    let (sink, began) = (make(&server.address()), Instant::now());
    feed(&sink, trace);
    assert!(sink.flush(PATIENCE).wait(PATIENCE));
    assert!(began.elapsed() >= Duration::from_secs(1));
    assert_eq!((counts(&sink), server.requests().len()), ([20, 0, 0, 0], 2));
}
