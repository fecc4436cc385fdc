//! One trace, from however many processes and logs, and the figures that need all of it.

use std::cmp::Reverse;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use spanbus::{EventType, OwnedEvent, SpanId, TraceId};
use spanbus_genai::internal::nesting::{Layer, count_once};
use spanbus_genai::keys;

use super::by::label_in;
use super::filter::Evidence;
use super::{Field, Names, Score, Span, Spent};

/// Up to this many spans are searched one by one, which saves most traces a table.
const FEW_SPANS: usize = 32;

pub(crate) struct Trace {
    pub(crate) id: TraceId,
    /// How many events the logs have of it, repeats too.
    pub(crate) events: u64,
    /// The first that any of its events names.
    pub(crate) user: Option<Arc<str>>,
    pub(super) evidence: Evidence,
    session: Option<Arc<str>>,
    conversation: Option<Arc<str>>,
    spans: Vec<Span>,
    /// Where each span after the first few is in `spans`.
    places: FxHashMap<SpanId, usize>,
    open_spans: usize,
    /// In order of time.
    scores: Vec<Score>,
    first_event_time: u64,
    /// Its first event's place in the logs, which orders traces where a coarse clock cannot.
    arrival: u64,
}

impl Trace {
    pub(super) fn new(first: &OwnedEvent, arrival: u64) -> Self {
        Self {
            id: first.trace_id(),
            events: 0,
            user: None,
            evidence: Evidence::default(),
            session: None,
            conversation: None,
            spans: Vec::new(),
            places: FxHashMap::default(),
            open_spans: 0,
            scores: Vec::new(),
            first_event_time: first.timestamp().as_micros() as u64,
            arrival,
        }
    }

    pub(super) fn add(&mut self, event: &OwnedEvent, label: &Field, names: &mut Names) {
        self.events += 1;
        if self.user.is_none() {
            self.user = spanbus_sink::user_id(event.context()).map(|user| names.get(&user));
        }
        for (id, key) in
            [(&mut self.session, keys::SESSION_ID), (&mut self.conversation, keys::CONVERSATION_ID)]
        {
            if id.is_none() {
                *id = label_in(event, &key).map(|id| names.get(&id));
            }
        }
        if let Some(id) = event.span_id().filter(|_| event.event_type() != EventType::Event) {
            self.add_span(Span::of(event, id, label, names));
        } else if let Some(score) = Score::of(event) {
            self.add_score(score);
        }
    }

    /// A span that comes again counts once, and a start that comes late does not reopen it.
    fn add_span(&mut self, span: Span) {
        match self.place_of(span.id) {
            Some(place) if span.is_closed() && !self.spans[place].is_closed() => {
                self.spans[place] = span;
                self.open_spans -= 1;
                if self.open_spans == 0 && self.places.is_empty() {
                    self.spans.shrink_to_fit();
                }
            }
            Some(_) => {}
            None => {
                if self.spans.len() >= FEW_SPANS {
                    self.places.insert(span.id, self.spans.len());
                }
                self.open_spans += usize::from(!span.is_closed());
                self.spans.push(span);
            }
        }
    }

    fn add_score(&mut self, score: Score) {
        let from = self.scores.partition_point(|known| score.is_later_than(known));
        let to = self.scores.partition_point(|known| !known.is_later_than(&score));
        if !self.scores[from..to].contains(&score) {
            self.scores.insert(to, score);
        }
    }

    pub(crate) fn place_of(&self, id: SpanId) -> Option<usize> {
        let among_few = self.spans.iter().take(FEW_SPANS).position(|span| span.id == id);
        among_few.or_else(|| self.places.get(&id).copied())
    }

    pub(crate) fn parent_of(&self, span: &Span) -> Option<usize> {
        self.place_of(span.parent?)
    }

    pub(crate) fn spans(&self) -> &[Span] {
        &self.spans
    }

    pub(crate) fn scores(&self) -> &[Score] {
        &self.scores
    }

    /// The first `session.id` in it, or else the first `gen_ai.conversation.id`.
    pub(crate) fn session(&self) -> Option<&str> {
        self.session.as_deref().or(self.conversation.as_deref())
    }

    /// What it is listed as: the earliest span with no parent here.
    pub(crate) fn root(&self) -> Option<&Span> {
        self.spans.iter().min_by_key(|span| (self.parent_of(span).is_some(), span.start, Reverse(span.end)))
    }

    pub(crate) fn open_spans(&self) -> usize {
        self.open_spans
    }

    pub(crate) fn failed_spans(&self) -> usize {
        self.spans.iter().filter(|span| span.has_failed()).count()
    }

    /// Its root's outcome, or `open` if it has an open span and may yet end well.
    pub(crate) fn status(&self) -> &'static str {
        match self.root() {
            Some(root) if self.open_spans > 0 && !root.has_failed() => "open",
            Some(Span { outcome: Some(outcome), .. }) => outcome.as_str(),
            _ => "ok",
        }
    }

    pub(crate) fn start(&self) -> u64 {
        self.spans.iter().map(|span| span.start).min().unwrap_or(self.first_event_time)
    }

    /// To its last start or close. A score can come long after its span, and does not lengthen the trace.
    pub(crate) fn duration(&self) -> u64 {
        self.spans.iter().map(|span| span.end).max().map_or(0, |end| end - self.start())
    }

    /// A key that sorts traces by time.
    pub(crate) fn order(&self) -> (u64, u64) {
        (self.start(), self.arrival)
    }

    /// What each span adds to a total.
    pub(crate) fn spent_by_span(&self) -> Vec<Spent> {
        let mut layers = Vec::with_capacity(self.spans.len());
        for span in &self.spans {
            let usage = span.call.as_ref().map(|call| &call.usage);
            layers.push(Layer { parent: self.parent_of(span), kind: span.kind, usage });
        }
        count_once(&layers)
    }

    pub(crate) fn spent(&self) -> Spent {
        Spent::total(&self.spent_by_span())
    }

    /// For each span, the part of it in which none of its children ran.
    pub(crate) fn self_times(&self) -> Vec<u64> {
        let mut self_times: Vec<u64> = self.spans.iter().map(Span::duration).collect();
        let mut busy_until: Vec<u64> = self.spans.iter().map(|span| span.start).collect();
        let mut children: Vec<&Span> = self.spans.iter().collect();
        children.sort_unstable_by_key(|child| child.start);
        for child in children {
            let Some(parent) = self.parent_of(child) else { continue };
            let parent_end = self.spans[parent].end;
            let from = child.start.max(busy_until[parent]);
            let to = if child.is_closed() { child.end.min(parent_end) } else { parent_end };
            if from < to {
                self_times[parent] -= to - from;
                busy_until[parent] = to;
            }
        }
        self_times
    }
}
