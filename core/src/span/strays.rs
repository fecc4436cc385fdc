//! The content of *strays*: spans that close where their parent is not running, or after it has closed.
//!
//! A stray cannot reach the ancestors that are still open, so it leaves its fingerprints with its trace's root. An
//! ancestor started no later than the stray did, so a span heeds the strays that started after it. A trace may last
//! for days, so they are kept in a few generations, and a span that is older than all of those withholds its errors.

use crate::privacy::quotes::Fingerprints;

const STRAYS_PER_GENERATION: usize = 8192;
const MAX_GENERATIONS: usize = 8;

/// Oldest first.
#[derive(Default)]
pub(super) struct Strays(Vec<Generation>);

#[derive(Default)]
struct Generation {
    fingerprints: Fingerprints,
    strays: usize,
    latest_start: u64,
}

impl Strays {
    pub(super) fn add(&mut self, started: u64, fingerprints: &Fingerprints) {
        // An incomplete generation takes no more, or it would withhold the errors of ever later spans.
        let is_full =
            |last: &Generation| last.strays == STRAYS_PER_GENERATION || last.fingerprints.is_incomplete();
        if self.0.last().is_none_or(is_full) {
            self.begin_generation();
        }
        let last = self.0.last_mut().expect("one has begun");
        last.fingerprints.extend(fingerprints);
        last.strays += 1;
        last.latest_start = last.latest_start.max(started);
    }

    fn begin_generation(&mut self) {
        if self.0.len() == MAX_GENERATIONS {
            let forgotten = self.0.remove(0);
            self.0[0].fingerprints.mark_incomplete();
            self.0[0].latest_start = self.0[0].latest_start.max(forgotten.latest_start);
        }
        self.0.push(Generation::default());
    }

    /// All that could have been below a span that started at this time.
    pub(super) fn since(&self, started: u64) -> impl Iterator<Item = &Fingerprints> {
        let recent = self.0.iter().filter(move |generation| generation.latest_start >= started);
        recent.map(|generation| &generation.fingerprints)
    }
}

#[test]
fn only_a_span_that_is_older_than_every_generation_lacks_fingerprints() {
    let mut content = Fingerprints::NONE;
    content.add("a prompt");
    let mut strays = Strays::default();
    let last = (2 * MAX_GENERATIONS * STRAYS_PER_GENERATION) as u64;
    for started in 0..last {
        strays.add(started, &content);
    }
    assert_eq!(strays.0.len(), MAX_GENERATIONS);
    assert!(strays.since(0).any(Fingerprints::is_incomplete));
    let recent: Vec<_> = strays.since(last - 50_000).collect();
    assert!(!recent.is_empty() && !recent.into_iter().any(Fingerprints::is_incomplete));
}
