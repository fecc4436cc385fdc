//! Knowing when a trace is over, in a stream that never says so.
//!
//! A trace with no open span is *quiet*. It may still go on: a score follows its span, a queue's
//! consumer starts after its producer, and another machine's clock runs late. So [`Traces`] keeps each
//! quiet trace in line until [`MAX_QUIET`] others have joined behind it, and only then calls it over.
//! Memory follows the open traces, and not the log.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;
use spanbus::TraceId;

const MAX_QUIET: usize = 10_000;

/// What a command keeps, as a `T`, for each trace that is not over.
pub(crate) struct Traces<T> {
    by_id: FxHashMap<TraceId, Kept<T>>,
    /// The oldest first. A place is stale if its trace has gone on since.
    quiet: VecDeque<Place>,
    turns: u64,
}

struct Kept<T> {
    state: T,
    /// When the trace last had an event, counted in events.
    last_turn: u64,
}

struct Place {
    trace_id: TraceId,
    turn: u64,
}

impl<T: Default> Traces<T> {
    pub(crate) fn new() -> Self {
        Self { by_id: FxHashMap::default(), quiet: VecDeque::new(), turns: 0 }
    }

    /// The state of a trace that has had an event. The trace is not quiet until it is
    /// [marked](Self::mark_quiet) again.
    pub(crate) fn touch(&mut self, trace_id: TraceId) -> &mut T {
        self.turns += 1;
        let kept = self.by_id.entry(trace_id).or_insert_with(|| Kept { state: T::default(), last_turn: 0 });
        kept.last_turn = self.turns;
        &mut kept.state
    }

    /// Says that the trace just touched has no open span.
    pub(crate) fn mark_quiet(&mut self, trace_id: TraceId) {
        self.quiet.pop_back_if(|last| last.trace_id == trace_id);
        self.quiet.push_back(Place { trace_id, turn: self.turns });
    }

    /// Takes out the trace that has been quiet the longest, if its time is up or it `is_due` sooner.
    pub(crate) fn pop_over(&mut self, is_due: impl Fn(&T) -> bool) -> Option<T> {
        loop {
            let &Place { trace_id, turn } = self.quiet.front()?;
            let Some(kept) = self.by_id.get(&trace_id).filter(|kept| kept.last_turn == turn) else {
                self.quiet.pop_front();
                continue;
            };
            if self.quiet.len() <= MAX_QUIET && !is_due(&kept.state) {
                return None;
            }
            self.quiet.pop_front();
            return self.by_id.remove(&trace_id).map(|kept| kept.state);
        }
    }

    /// Takes out every trace that `is_due`, quiet or not, in the order of their last events.
    pub(crate) fn take_all(&mut self, is_due: impl Fn(&T) -> bool) -> Vec<T> {
        let mut taken: Vec<_> = self.by_id.extract_if(|_, kept| is_due(&kept.state)).collect();
        taken.sort_by_key(|(_, kept)| kept.last_turn);
        taken.into_iter().map(|(_, kept)| kept.state).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_open_traces_and_a_fixed_number_of_quiet_ones_are_kept() {
        let id = |number: usize| TraceId::new(number as u128).unwrap();
        let mut traces = Traces::<usize>::new();
        // The first trace falls quiet, and then opens again for good.
        *traces.touch(id(1)) = 1;
        traces.mark_quiet(id(1));
        traces.touch(id(1));

        let mut over = Vec::new();
        for number in 2..3 * MAX_QUIET {
            *traces.touch(id(number)) = number;
            traces.mark_quiet(id(number));
            over.extend(traces.pop_over(|_| false));
            assert!(traces.by_id.len() <= MAX_QUIET + 1);
        }
        assert_eq!(over, (2..2 * MAX_QUIET).collect::<Vec<_>>());
        assert_eq!(traces.take_all(|_| true)[..2], [1, 2 * MAX_QUIET]);
    }
}
