//! A set of fingerprints that is cheap to add to, to copy and to search.
//!
//! The latest fingerprints are a plain list. Older ones lie in a few sorted runs, which never change, so sets share
//! them. A set forgets nothing silently: past its bound it is *incomplete*, for good, and so is any set that
//! takes from it.

use std::cmp::Reverse;
use std::sync::Arc;

use super::Fingerprint;

const MAX_RECENT: usize = 64;
const MAX_RUNS: usize = 12;
/// A set holds at least this many different fingerprints, and at most twice as many in all: 2 MiB.
const MAX_FINGERPRINTS: usize = 1 << 16;

/// Sorted, with no fingerprint twice.
pub(super) type Run = Arc<[Fingerprint]>;

/// The fingerprints of a payload, a span or a trace. Most have none, so this is one word.
#[derive(Clone, Debug, Default)]
pub(crate) struct Fingerprints(pub(super) Option<Box<Set>>);

#[derive(Clone, Debug, Default)]
pub(super) struct Set {
    pub(super) recent: Vec<Fingerprint>,
    pub(super) runs: Vec<Run>,
    /// One bit for each length of head that a fingerprint has.
    pub(super) head_lengths: u32,
    pub(super) is_incomplete: bool,
}

impl Fingerprints {
    pub(crate) const NONE: Self = Self(None);

    /// For one who has no set to lend.
    #[inline]
    pub(crate) fn none() -> &'static Self {
        &Self(None)
    }

    /// Whether there was no content.
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.as_ref().is_none_or(|set| set.head_lengths == 0 && !set.is_incomplete)
    }

    pub(crate) fn is_incomplete(&self) -> bool {
        self.0.as_ref().is_some_and(|set| set.is_incomplete)
    }

    /// Keeps the memory, for the next payload.
    #[inline]
    pub(crate) fn clear(&mut self) {
        if let Some(set) = &mut self.0 {
            set.clear();
        }
    }

    #[inline]
    pub(crate) fn extend(&mut self, more: &Self) {
        if let Some(others) = more.0.as_deref().filter(|_| !more.is_empty()) {
            self.0.get_or_insert_default().extend(others);
        }
    }

    #[inline]
    pub(super) fn insert(&mut self, fingerprint: Fingerprint) {
        let set = self.0.get_or_insert_default();
        if !set.is_incomplete {
            set.head_lengths |= 1 << fingerprint.head_length();
            set.recent.push(fingerprint);
            set.seal_if_full();
        }
    }

    /// Notes that there is content whose fingerprints are not here.
    pub(crate) fn mark_incomplete(&mut self) {
        self.0.get_or_insert_default().mark_incomplete();
    }
}

impl Set {
    fn clear(&mut self) {
        self.recent.clear();
        self.runs.clear();
        self.head_lengths = 0;
        self.is_incomplete = false;
    }

    /// The fingerprints are of no more use, since no text can be shown to be free of quotes.
    fn mark_incomplete(&mut self) {
        self.clear();
        self.is_incomplete = true;
    }

    fn extend(&mut self, others: &Self) {
        if self.is_incomplete || others.is_incomplete {
            return self.mark_incomplete();
        }
        self.head_lengths |= others.head_lengths;
        self.recent.extend_from_slice(&others.recent);
        self.seal_if_full();
        for run in &others.runs {
            self.add_run(run.clone());
        }
    }

    #[inline]
    fn seal_if_full(&mut self) {
        if self.recent.len() >= MAX_RECENT {
            let run = run_of(std::mem::take(&mut self.recent));
            self.add_run(run);
        }
    }

    fn add_run(&mut self, run: Run) {
        if self.is_incomplete || self.runs.iter().any(|known| Arc::ptr_eq(known, &run)) {
            return;
        }
        self.runs.push(run);
        if self.runs.iter().map(|run| run.len()).sum::<usize>() > 2 * MAX_FINGERPRINTS {
            self.merge_runs_from(0);
            if self.runs[0].len() > MAX_FINGERPRINTS {
                self.mark_incomplete();
            }
        } else if self.runs.len() > MAX_RUNS {
            self.merge_short_runs();
        }
    }

    /// A run is merged only with others that together are about as long, so a fingerprint is seldom copied.
    fn merge_short_runs(&mut self) {
        self.runs.sort_unstable_by_key(|run| Reverse(run.len()));
        let mut first = self.runs.len() - 2;
        let mut merged = self.runs[first].len() + self.runs[first + 1].len();
        while first > 0 && self.runs[first - 1].len() <= merged {
            first -= 1;
            merged += self.runs[first].len();
        }
        self.merge_runs_from(first);
    }

    fn merge_runs_from(&mut self, first: usize) {
        let merged = run_of(self.runs.split_off(first).concat());
        self.runs.push(merged);
    }
}

pub(super) fn run_of(mut fingerprints: Vec<Fingerprint>) -> Run {
    // The stable sort makes use of parts that are in order already.
    fingerprints.sort();
    fingerprints.dedup();
    fingerprints.into()
}
