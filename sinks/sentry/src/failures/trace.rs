//! One trace's failures, on their way up its tree.
//!
//! A [`Failure`] waits in the open span above it. When that closes, the failure is passed on, survived or
//! overshadowed, and moves up with that span's fields. It has no clock and no I/O.

use std::sync::Arc;
use std::time::Duration;

use spanbus::{Outcome, OwnedEvent, SpanId};

use super::attempt::Attempt;
use super::fault::{Fault, is_expected};

/// How long a failure waits in an open span, to be passed on or made good.
const WAIT: Duration = Duration::from_secs(3);
/// How long for a numbered attempt's successor, or for any further attempt that has begun.
const RETRY_WAIT: Duration = Duration::from_secs(10);
/// How long from the first of several attempts.
const LONGEST_WAIT: Duration = Duration::from_secs(30);
pub(crate) const MAX_ANCESTORS: usize = 32;
const MAX_FAULTS: usize = 32;

#[derive(Clone)]
pub(crate) struct Failure {
    /// The closing event or the error line where it began.
    pub(crate) origin: Arc<OwnedEvent>,
    /// The origin's, and those of the spans that passed it on.
    pub(crate) faults: Vec<Fault>,
    /// The closed spans above the origin, the nearest first.
    pub(crate) ancestors: Vec<Arc<OwnedEvent>>,
    /// The span that it waits in.
    pub(crate) under: Option<SpanId>,
    /// The highest span that has failed by it. An error line has none.
    attempt: Option<Attempt>,
    /// Whether earlier attempts failed too.
    is_repeated: bool,
    /// Whether nothing has closed after it in the span that it waits in.
    is_last: bool,
    is_expected: bool,
    is_survived: bool,
    /// Whether the program has logged it as an error, which no survival makes less of.
    is_logged: bool,
    is_sent: bool,
    since: Duration,
    due: Duration,
}

impl Failure {
    fn new(origin: Arc<OwnedEvent>, fault: Fault, now: Duration) -> Self {
        Self {
            faults: vec![fault],
            ancestors: Vec::new(),
            under: origin.span_id(),
            attempt: None,
            is_repeated: false,
            is_last: true,
            is_expected: false,
            is_survived: false,
            is_logged: false,
            is_sent: false,
            since: now,
            due: now + WAIT,
            origin,
        }
    }

    pub(crate) fn is_panic(&self) -> bool {
        self.faults[0].is_panic
    }

    pub(crate) fn is_warning(&self) -> bool {
        self.is_survived && !self.is_logged && !self.is_panic()
    }

    fn latest(&self) -> &Fault {
        &self.faults[self.faults.len() - 1]
    }

    /// Spans of one name with no number may be the items of a loop, which must not keep an error waiting.
    fn longest_wait(&self) -> Duration {
        if self.attempt.as_ref().is_some_and(Attempt::is_numbered) { LONGEST_WAIT } else { RETRY_WAIT }
    }

    fn is_line(&self) -> bool {
        self.attempt.is_none()
    }

    fn is_to_be_sent(&self) -> bool {
        !self.is_sent && (!self.is_expected || self.is_logged || self.is_panic())
    }

    fn gain_ancestor(&mut self, span: &Arc<OwnedEvent>) {
        // The last place is for the highest.
        self.ancestors.truncate(MAX_ANCESTORS - 1);
        self.ancestors.push(span.clone());
    }
}

/// Oldest first.
#[derive(Default)]
pub(super) struct TraceFailures(Vec<Failure>);

impl TraceFailures {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn is_waiting(&self) -> bool {
        self.0.iter().any(Failure::is_to_be_sent)
    }

    /// A line that tells of a child's failure is no second failure.
    pub(super) fn add_line(&mut self, line: Arc<OwnedEvent>, fault: Fault, now: Duration) {
        let tells_of = |failure: &&mut Failure| {
            failure.under == line.span_id() && !failure.is_line() && failure.latest().agrees_with(&fault)
        };
        match self.0.iter_mut().rfind(tells_of).filter(|_| !fault.is_panic) {
            Some(failure) => failure.is_logged = true,
            None => self.0.push(Failure::new(line, fault, now)),
        }
    }

    /// Gives what may be another attempt the time to end.
    pub(super) fn started(&mut self, parent: Option<SpanId>, name: &[u8], now: Duration) {
        for failure in self.0.iter_mut().filter(|failure| failure.under == parent) {
            if failure.attempt.as_ref().is_some_and(|attempt| attempt.has_name(name)) {
                failure.due = (now + RETRY_WAIT).min(failure.since + failure.longest_wait());
            }
        }
    }

    /// Settles what waited in `span`, and moves the rest on to its parent.
    pub(super) fn closed(
        &mut self,
        span: &Arc<OwnedEvent>,
        fault: Option<Fault>,
        attempt: Attempt,
        now: Duration,
    ) {
        let mut inside: Vec<_> = self.0.extract_if(.., |failure| failure.under == span.span_id()).collect();
        let mut own = fault.map(|fault| fail(span, fault, &mut inside, now));
        if let Some(own) = own.as_mut().filter(|_| attempt.is_numbered()) {
            own.due = now + RETRY_WAIT;
        }
        for failure in &mut inside {
            failure.is_survived |= !failure.is_line();
            failure.gain_ancestor(span);
        }

        let parent = span.parent_span_id();
        self.0.retain_mut(|earlier| {
            if earlier.under != parent {
                return true;
            }
            earlier.is_last = false;
            !is_superseded(earlier, &attempt, span.outcome() == Some(Outcome::Ok), own.as_mut())
        });
        if let Some(own) = &mut own {
            own.attempt = Some(attempt);
        }
        self.0.extend(inside.into_iter().chain(own).map(|failure| Failure { under: parent, ..failure }));
    }

    /// Copies to `out` those that have waited long enough. They stay, so that they are known if they are passed on.
    pub(super) fn send_due(&mut self, now: Duration, out: &mut Vec<Failure>) {
        for failure in self.0.iter_mut().filter(|failure| failure.is_to_be_sent() && failure.due <= now) {
            failure.is_sent = true;
            out.push(failure.clone());
        }
    }

    /// Lets go of those for which `is_over` holds, and moves to `out` those of them that are to be sent.
    pub(super) fn end_if(&mut self, mut is_over: impl FnMut(&Failure) -> bool, out: &mut Vec<Failure>) {
        out.extend(self.0.extract_if(.., |failure| is_over(failure)).filter(Failure::is_to_be_sent));
    }

    /// The same for the oldest, past `most`.
    pub(super) fn keep_at_most(&mut self, most: usize, out: &mut Vec<Failure>) {
        out.extend(self.0.drain(..self.0.len().saturating_sub(most)).filter(Failure::is_to_be_sent));
    }
}

/// The failure of `span`: one from `inside` that it passes on, or else a new one. It overshadows its other children's,
/// which stay as breadcrumbs, and covers the lines that tell of it.
fn fail(span: &Arc<OwnedEvent>, fault: Fault, inside: &mut Vec<Failure>, now: Duration) -> Failure {
    let is_cause = |failure: &Failure| {
        if failure.is_line() {
            failure.is_panic() && !fault.is_panic && fault.repeats(failure.latest())
        } else if failure.is_last && !failure.is_expected && !failure.is_survived {
            fault.repeats(failure.latest())
        } else {
            fault.wraps(failure.latest())
        }
    };
    // A span that gives up after several attempts, or does not say why it failed, is explained by what came last.
    let explains = |failure: &Failure| {
        let gave_up = failure.is_repeated && !failure.is_survived;
        let is_innocent = failure.is_expected && failure.is_survived;
        failure.is_last && !fault.is_panic && (gave_up || (fault.is_mute && !is_innocent))
    };
    let cause = inside.iter().rposition(is_cause).or_else(|| inside.iter().rposition(explains));
    let mut failure = match cause.map(|place| inside.remove(place)) {
        Some(mut cause) => {
            if cause.faults.len() < MAX_FAULTS {
                cause.faults.push(fault.clone());
            }
            cause.gain_ancestor(span);
            Failure {
                is_repeated: false,
                is_last: true,
                is_survived: false,
                // The warning that has left does not say that this is now an error.
                is_sent: cause.is_sent && !cause.is_warning(),
                due: cause.due.max(now + WAIT),
                ..cause
            }
        }
        None => Failure::new(span.clone(), fault.clone(), now),
    };
    failure.is_expected = is_expected(span);
    inside.retain(|other| {
        if other.is_line() && fault.agrees_with(other.latest()) {
            failure.is_sent |= other.is_sent;
            return false;
        }
        other.is_line() || other.is_survived || other.is_panic() || (other.is_logged && !other.is_repeated)
    });
    failure
}

/// Whether `attempt` takes the place of an `earlier` failure: by succeeding, or with the `later` failure.
fn is_superseded(
    earlier: &mut Failure,
    attempt: &Attempt,
    has_succeeded: bool,
    later: Option<&mut Failure>,
) -> bool {
    let Some(first) = earlier.attempt.as_ref().filter(|first| !earlier.is_survived && attempt.follows(first))
    else {
        return false;
    };
    if earlier.is_panic() {
        return false;
    }
    let is_certain = attempt.counts_on_from(first);
    let Some(later) = later else { return has_succeeded };
    (earlier.is_repeated, later.is_repeated) = (true, true);
    // With no number, these may be the items of a loop, and each way in which they fail is news.
    let is_the_same = is_certain || later.latest().is_same_as(earlier.latest());
    if is_the_same && earlier.is_to_be_sent() {
        later.since = earlier.since;
        later.due = later.due.min(earlier.since + earlier.longest_wait());
    }
    later.is_sent |= is_certain && earlier.is_sent && later.latest().is_same_as(earlier.latest());
    is_the_same && !(earlier.is_to_be_sent() && later.is_expected)
}
