//! Counting a request's tokens once, when two layers each report it as a model call.
//!
//! Spans are shown to a [`Nesting`] as they close, so children come before their parents. What model
//! calls used is passed up through the spans around them, but not out of a tool, agent or workflow.
//! A model call *repeats* those inside it if it has the response id of one, the counts of one, the sum
//! of their counts, or no counts. The inner ones have been counted by then, so it is the one to leave out.

use std::collections::HashMap;

use spanbus::{SpanId, Text, TraceId};

use crate::{Invocation, Kind};

/// A parent that has closed already never collects what its children passed up.
const MAX_WAITING_PARENTS: usize = 10_000;
const MAX_CALLS_PER_PARENT: usize = 64;

/// What one model call used.
#[derive(Clone, Debug, Default)]
pub struct Usage {
    input: Option<u64>,
    output: Option<u64>,
    response_id: Option<Text>,
}

/// Token counts, with zero for one that is not known.
#[derive(Default, PartialEq)]
struct Counts {
    input: u64,
    output: u64,
}

impl Usage {
    /// What `call` reports.
    pub fn of(call: &Invocation) -> Self {
        Self { input: call.tokens.input, output: call.tokens.output, response_id: call.response_id.clone() }
    }

    fn counts(&self) -> Counts {
        Counts { input: self.input.unwrap_or(0), output: self.output.unwrap_or(0) }
    }

    fn is_known(&self) -> bool {
        self.input.is_some() || self.output.is_some()
    }

    fn is_same_request(&self, inner: &Self) -> bool {
        match (&self.response_id, &inner.response_id) {
            (Some(own), Some(other)) if own == other => true,
            _ => self.counts() == inner.counts(),
        }
    }

    fn repeats(&self, inner: &[Self]) -> bool {
        let mut sum = Counts::default();
        for counts in inner.iter().map(Self::counts) {
            sum.input = sum.input.saturating_add(counts.input);
            sum.output = sum.output.saturating_add(counts.output);
        }
        !inner.is_empty() && (self.counts() == sum || inner.iter().any(|call| self.is_same_request(call)))
    }
}

/// A span's place in its trace.
#[derive(Clone, Copy, Debug)]
pub struct ClosedSpan {
    /// Its trace.
    pub trace_id: TraceId,
    /// Its own id.
    pub span_id: SpanId,
    /// Its parent's id.
    pub parent: Option<SpanId>,
    /// `None` for a plain span.
    pub kind: Option<Kind>,
}

/// Sees spans as they close, and tells which model calls repeat those inside them.
#[derive(Debug, Default)]
pub struct Nesting {
    /// For each span that has not closed, the model calls inside it that have.
    inside: HashMap<(TraceId, SpanId), Vec<Usage>>,
}

impl Nesting {
    /// Says whether the span is a model call whose tokens were counted already.
    /// `usage` is called only for a model call.
    pub fn is_repeat(&mut self, span: ClosedSpan, usage: impl FnOnce() -> Usage) -> bool {
        let mut calls = Vec::new();
        if !self.inside.is_empty() {
            calls = self.inside.remove(&(span.trace_id, span.span_id)).unwrap_or_default();
        }
        let mut is_repeat = false;
        match span.kind {
            Some(Kind::Tool | Kind::Agent | Kind::Workflow) => calls.clear(),
            Some(kind) if kind.is_model_call() => {
                let own = usage();
                is_repeat = if own.is_known() { own.repeats(&calls) } else { !calls.is_empty() };
                if own.is_known() {
                    calls = vec![own];
                }
            }
            _ => {}
        }
        if let Some(parent) = span.parent
            && !calls.is_empty()
        {
            if self.inside.len() >= MAX_WAITING_PARENTS {
                self.inside.clear();
            }
            let known = self.inside.entry((span.trace_id, parent)).or_default();
            known.append(&mut calls);
            known.drain(..known.len().saturating_sub(MAX_CALLS_PER_PARENT));
        }
        is_repeat
    }
}
