//! A sink of one's own on the delivery layer.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use spanbus::{Operation, Subscriber, emit, payload};
use spanbus_sink::{Answer, Destination, ExportError, Record, ReliableSink, Sink, conformance};

const LONG: Duration = Duration::from_secs(60);

/// Answers as its script says for each attempt's number.
struct Scripted {
    script: fn(usize) -> Answer,
    attempts: AtomicUsize,
    accepted: Arc<Mutex<String>>,
}

impl Destination for Scripted {
    type Item = Record;

    fn address(&self) -> String {
        "memory".into()
    }

    fn encode(&self, records: &[Record]) -> Result<Vec<u8>, ExportError> {
        Ok(serde_json::to_vec(records)?)
    }

    fn send(&self, batch: &[u8]) -> Answer {
        let answer = (self.script)(self.attempts.fetch_add(1, SeqCst));
        if answer == Answer::accepted() {
            self.accepted.lock().unwrap().push_str(str::from_utf8(batch).unwrap());
        }
        answer
    }
}

fn sink(script: fn(usize) -> Answer) -> (Sink, impl Fn() -> String) {
    let accepted = Arc::<Mutex<String>>::default();
    let destination = Scripted { script, attempts: 0.into(), accepted: accepted.clone() };
    (ReliableSink::new("own", destination).build().unwrap(), move || accepted.lock().unwrap().clone())
}

/// What arrives of a span with a point event, and the counts of delivered and failed events.
fn outcome(script: fn(usize) -> Answer) -> (String, [u64; 2]) {
    let (sink, accepted) = sink(script);
    let (_, captured) = spanbus::testing::capture(|| Operation::new("op").run(|| emit("point", payload! {})));
    captured.events().iter().for_each(|event| sink.on_event(event));
    sink.shutdown(LONG).wait(LONG);
    let report = sink.report().unwrap();
    (accepted(), [report.delivered, report.failed])
}

#[test]
fn it_conforms() {
    conformance::check(|| sink(|_| Answer::accepted()));
}

#[test]
fn a_batch_is_sent_again_until_it_is_accepted() {
    let (accepted, counts) = outcome(|attempt| match attempt {
        0 => Answer::retry("down"),
        1 => Answer::retry_after(Duration::from_millis(10), "busy"),
        _ => Answer::accepted(),
    });
    let spans: serde_json::Value = serde_json::from_str(&accepted).unwrap();
    assert_eq!([&spans[0]["name"], &spans[0]["events"][0]["name"]], ["op", "point"], "{spans}");
    assert_eq!(counts, [3, 0]);
}

#[test]
fn a_refusal_or_a_panic_fails_the_batch() {
    assert_eq!(outcome(|_| Answer::refused("bad")), (String::new(), [0, 3]));
    assert_eq!(outcome(|_| panic!("in send")), (String::new(), [0, 3]));
}
