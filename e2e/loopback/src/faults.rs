//! One list of a receiver's faults, for every sink that speaks HTTP.

use std::time::Duration;

use spanbus::testing::{Captured, capture};
use spanbus::{Operation, Subscriber};

use crate::{Answer, Server};

const PATIENCE: Duration = Duration::from_secs(60);

/// A way for a receiver to fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// Nothing listens.
    Refuses,
    /// It never answers.
    Hangs,
    /// It closes each connection.
    Resets,
    /// It answers 500.
    Breaks,
    /// It answers 429 once, asking for a second's pause.
    Throttles,
    /// It always answers 429, asking for an hour's pause.
    Bans,
}

/// Gives `sink` the events that `work` makes.
pub fn feed<T>(sink: &impl Subscriber, work: impl FnOnce() -> T) -> Captured {
    let (_result, captured) = capture(work);
    captured.events().iter().for_each(|event| sink.on_event(event));
    captured
}

/// Checks a sink that `make` builds for a `host:port` against each fault: the caller gets through
/// while the receiver has not answered, flush gives up, and every event is counted truly.
pub fn check_faults<S: Subscriber>(make: impl Fn(&str) -> S) {
    use Fault::{Bans, Breaks, Hangs, Refuses, Resets, Throttles};
    for fault in [Refuses, Hangs, Resets, Breaks, Throttles, Bans] {
        let server = Server::new(move |_, earlier| match fault {
            Hangs => Answer::Hang,
            Refuses | Resets => Answer::Reset,
            Breaks => Answer::Reply(500, "", b"broken".into()),
            Throttles if earlier > 0 => Answer::OK,
            Throttles => Answer::Reply(429, "retry-after: 1\r\n", Vec::new()),
            Bans => Answer::Reply(429, "retry-after: 3600\r\n", Vec::new()),
        });
        // The server holds its port on 127.0.0.1 alone, so the same port next door is closed.
        let sink = make(&if fault == Refuses {
            server.address().replace("127.0.0.1", "127.0.0.2")
        } else {
            server.address()
        });
        let work = || Operation::new("root").run(|| (0..9).for_each(|_| Operation::new("child").run(|| ())));
        feed(&sink, work);
        let timeout = if fault == Hangs { Duration::from_millis(200) } else { PATIENCE };
        assert_eq!(sink.flush(timeout).wait(PATIENCE), fault != Hangs, "{fault:?}");
        feed(&sink, work);
        assert_eq!(sink.shutdown(timeout).wait(PATIENCE), fault != Hangs, "{fault:?}");
        let report = sink.report().expect("the sink keeps counts");
        let delivered = if fault == Throttles { 40 } else { 0 };
        assert_eq!(
            (report.delivered, report.dropped + report.failed, report.total()),
            (delivered, 40 - delivered, 40),
            "{fault:?}"
        );
    }
}
