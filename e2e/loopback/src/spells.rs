//! A receiver that refuses everything for a while, for every sink that sends over the network.

use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use spanbus::{Operation, Subscriber};

use crate::{Answer, Server, feed, wait_until};

const PATIENCE: Duration = Duration::from_secs(60);
const SPANS: usize = 20;

/// Builds a sink for a `host:port`, with a spool if there is a folder. It must send each span by itself.
pub type MakeSink<'a> = &'a dyn Fn(&str, Option<&Path>) -> Box<dyn Subscriber>;

/// A receiver of the spans that [`feed_numbered`] makes.
#[derive(Debug)]
pub struct Moody {
    /// Where it listens.
    pub server: Server,
    state: Arc<Mutex<Moods>>,
}

/// How a [`Moody`] receiver answers, and what it has seen.
#[derive(Debug, Default)]
pub struct Moods {
    /// The answer to everything, while there is one.
    pub spell: Option<Answer>,
    /// The answer to a request with no span.
    pub to_probes: Option<Answer>,
    /// The answer to a request with span 0.
    pub to_poison: Option<Answer>,
    /// The requests that a spell has refused.
    pub refusals: usize,
    /// The spans in those.
    pub refused: Vec<usize>,
    /// The spans that it has accepted, in order of number.
    pub arrived: Vec<usize>,
}

impl Moods {
    fn answer(&mut self, spans: Vec<usize>) -> Answer {
        if let Some(answer) = &self.spell {
            self.refusals += 1;
            self.refused.extend(spans);
            return answer.clone();
        }
        if spans.is_empty() {
            return self.to_probes.clone().unwrap_or(Answer::OK);
        }
        if let Some(answer) = self.to_poison.as_ref().filter(|_| spans.contains(&0)) {
            return answer.clone();
        }
        self.arrived.extend(spans);
        self.arrived.sort_unstable();
        Answer::OK
    }
}

impl Moody {
    /// It starts in a spell of this answer.
    pub fn new(spell: Answer) -> Self {
        let state = Arc::new(Mutex::new(Moods { spell: Some(spell), ..Moods::default() }));
        let shared = state.clone();
        let server = Server::forgetful(move |request| {
            let text = String::from_utf8_lossy(&request.body);
            let numbers = text.split("<span ").filter_map(|rest| rest.split_once('>')?.0.parse().ok());
            let mut spans: Vec<usize> = numbers.collect();
            spans.dedup();
            shared.lock().expect("no holder panics").answer(spans)
        });
        Self { server, state }
    }

    /// A receiver for which `make`'s sink has left `spans` in the spool, and which is then in `moods`.
    pub fn with_backlog(make: MakeSink<'_>, spool: &Path, spans: usize, moods: Moods) -> Self {
        let receiver = Self::new(Answer::UNAVAILABLE);
        let sink = make(&receiver.server.address(), Some(spool));
        feed_numbered(&sink, 0..spans);
        assert!(sink.shutdown(PATIENCE).wait(PATIENCE));
        assert_eq!(sink.report().expect("the sink keeps counts").spooled, 2 * spans as u64);
        *receiver.moods() = moods;
        receiver
    }

    /// To read or change.
    pub fn moods(&self) -> MutexGuard<'_, Moods> {
        self.state.lock().expect("no holder panics")
    }

    /// Ends the spell once it has refused this many requests.
    pub fn recover_after(&self, refusals: usize) {
        wait_until(|| self.moods().refusals >= refusals);
        self.moods().spell = None;
    }
}

/// Gives `sink` a trace of one span for each number.
pub fn feed_numbered(sink: &impl Subscriber, numbers: Range<usize>) {
    feed(sink, || numbers.for_each(|number| Operation::new(format!("<span {number}>")).run(|| ())));
}

/// Checks that a spell of `answer` costs a backlog nothing, nor what the new run adds to it.
pub fn check_spell_with_backlog(make: MakeSink<'_>, answer: &Answer) {
    let spool = tempfile::tempdir().expect("there is a folder for temporary files");
    let moods = Moods { spell: Some(answer.clone()), ..Moods::default() };
    let receiver = Moody::with_backlog(make, spool.path(), SPANS, moods);
    // One run ends during the spell, and the next outlasts it.
    let sink = make(&receiver.server.address(), Some(spool.path()));
    feed_numbered(&sink, SPANS..SPANS + 1);
    assert!(sink.shutdown(PATIENCE).wait(PATIENCE));
    let sink = make(&receiver.server.address(), Some(spool.path()));
    feed_numbered(&sink, SPANS + 1..SPANS + 2);
    let earlier = receiver.moods().refusals;
    receiver.recover_after(earlier + 2);
    wait_until(|| sink.flush(PATIENCE).wait(PATIENCE) && receiver.moods().arrived.len() >= SPANS + 2);
    let moods = receiver.moods();
    assert_eq!((&moods.arrived, &moods.refused), (&Vec::from_iter(0..SPANS + 2), &vec![]), "{answer:?}");
}

/// Checks that with no spool, a spell of `answer` costs only the request that met it first.
pub fn check_spell_without_spool(make: MakeSink<'_>, answer: &Answer) {
    let receiver = Moody::new(answer.clone());
    let sink = make(&receiver.server.address(), None);
    feed_numbered(&sink, 0..1);
    assert!(sink.flush(PATIENCE).wait(PATIENCE));
    feed_numbered(&sink, 1..SPANS);
    let shutdown = sink.shutdown(PATIENCE);
    receiver.recover_after(3);
    assert!(shutdown.wait(PATIENCE));
    let (moods, report) = (receiver.moods(), sink.report().expect("the sink keeps counts"));
    assert_eq!((&moods.arrived, &moods.refused), (&Vec::from_iter(1..SPANS), &vec![0]), "{answer:?}");
    assert_eq!((report.failed, report.dropped), (2, 0), "{answer:?}");
}

/// Checks that a backlog gets past a request that always gets 500, at a receiver that gives probes `answer`.
pub fn check_poison_and_picky_receiver(make: MakeSink<'_>, answer: &Answer) {
    let spool = tempfile::tempdir().expect("there is a folder for temporary files");
    let moods =
        Moods { to_probes: Some(answer.clone()), to_poison: Some(Answer::status(500)), ..Moods::default() };
    let receiver = Moody::with_backlog(make, spool.path(), SPANS, moods);
    let sink = make(&receiver.server.address(), Some(spool.path()));
    wait_until(|| receiver.moods().arrived.len() >= SPANS - 1);
    assert!(sink.shutdown(PATIENCE).wait(PATIENCE));
    assert_eq!(receiver.moods().arrived, Vec::from_iter(1..SPANS), "{answer:?}");
}
