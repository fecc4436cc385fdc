//! Adding up what model calls used, with each request once though two layers report it as a model call.
//!
//! Only model calls count, since an agent's own figures would repeat theirs. The calls are passed up through the spans
//! around them, but not out of a tool, agent or workflow. A model call *repeats* those inside it if it has the response
//! id of one, the counts of one, the sum of their counts, or no counts. It then adds nothing, except its cost if they
//! had none. [`count_once`] applies this to a whole trace, and [`Nesting`] to spans as they close.

use std::collections::HashMap;
use std::mem;

use spanbus::{Event, SpanId, Text, TraceId};

use crate::{Invocation, Kind, keys, wire};

/// A parent that has closed already never collects what its children passed up.
const MAX_WAITING_PARENTS: usize = 10_000;
const MAX_CALLS_PER_PARENT: usize = 64;

/// What one closed model call reports.
#[derive(Clone, Debug, Default)]
pub struct Usage {
    /// What it adds to a total, unless it repeats other calls.
    pub spent: Spent,
    response_id: Option<Text>,
}

/// A total of model calls. A figure is `None` if no call gave it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Spent {
    /// How many requests.
    pub calls: u32,
    /// Those that may have been billed, and have no cost or only a part of it.
    pub calls_without_cost: u32,
    /// Those that may have been billed, and do not say what they used.
    pub calls_without_usage: u32,
    /// With the cached ones.
    pub input_tokens: Option<u64>,
    /// With those of reasoning.
    pub output_tokens: Option<u64>,
    /// The input tokens that were read from a cache.
    pub cached_tokens: Option<u64>,
    /// In US dollars.
    pub cost: Option<f64>,
}

impl Spent {
    /// Adds `more` to this total.
    pub fn add(&mut self, more: &Self) {
        self.calls = self.calls.saturating_add(more.calls);
        self.calls_without_cost = self.calls_without_cost.saturating_add(more.calls_without_cost);
        self.calls_without_usage = self.calls_without_usage.saturating_add(more.calls_without_usage);
        self.input_tokens = sum(self.input_tokens, more.input_tokens, u64::saturating_add);
        self.output_tokens = sum(self.output_tokens, more.output_tokens, u64::saturating_add);
        self.cached_tokens = sum(self.cached_tokens, more.cached_tokens, u64::saturating_add);
        // JSON has no infinity.
        self.cost = sum(self.cost, more.cost, |one, other| (one + other).min(f64::MAX));
    }

    /// The total of `parts`.
    pub fn total<'a>(parts: impl IntoIterator<Item = &'a Self>) -> Self {
        let mut total = Self::default();
        for part in parts {
            total.add(part);
        }
        total
    }

    fn counts(&self) -> [u64; 2] {
        [self.input_tokens.unwrap_or(0), self.output_tokens.unwrap_or(0)]
    }
}

fn sum<T>(total: Option<T>, more: Option<T>, add: fn(T, T) -> T) -> Option<T> {
    total.into_iter().chain(more).reduce(add)
}

impl Usage {
    /// `None` unless `event` closes a model call, and names no other span in which that is counted.
    pub fn of(event: &Event<'_>) -> Option<Self> {
        if event.outcome().is_none() || !Kind::of(event)?.is_model_call() {
            return None;
        }
        let fields = event.payload();
        if fields.get(&keys::COUNTED_IN).is_some() {
            return None;
        }
        let cost = wire::read::<f64>(fields, &keys::COST).filter(|cost| *cost >= 0.0);
        let has_usage = fields
            .iter()
            .any(|(key, _)| key.starts_with("gen_ai.usage.") && key.as_str() != keys::COST.as_str());
        let is_refused = !has_usage && wire::read::<u64>(fields, &keys::STATUS_CODE) >= Some(300);
        let has_whole_cost = cost.is_some() && fields.get(&keys::MISSING_COST).is_none();
        let spent = Spent {
            calls: 1,
            calls_without_cost: u32::from(!has_whole_cost && !is_refused),
            calls_without_usage: u32::from(!has_usage && !is_refused),
            input_tokens: wire::read(fields, &keys::INPUT_TOKENS),
            output_tokens: wire::read(fields, &keys::OUTPUT_TOKENS),
            cached_tokens: wire::read(fields, &keys::CACHE_READ_TOKENS),
            cost,
        };
        Some(Self { spent, response_id: wire::read(fields, &keys::RESPONSE_ID) })
    }

    fn has_counts(&self) -> bool {
        self.spent.input_tokens.is_some() || self.spent.output_tokens.is_some()
    }

    fn is_same_request(&self, inner: &Self) -> bool {
        (self.response_id.is_some() && self.response_id == inner.response_id)
            || self.spent.counts() == inner.spent.counts()
    }

    /// `inner` are the calls inside this one that have counts.
    fn repeats(&self, inner: &[Self]) -> bool {
        let together = Spent::total(inner.iter().map(|call| &call.spent));
        !inner.is_empty()
            && (!self.has_counts()
                || self.spent.counts() == together.counts()
                || inner.iter().any(|call| self.is_same_request(call)))
    }
}

fn passes_calls_up(kind: Option<Kind>) -> bool {
    !matches!(kind, Some(Kind::Tool | Kind::Agent | Kind::Workflow))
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

/// Sees spans as they close, children first, and tells which model calls repeat those inside them.
#[derive(Debug, Default)]
pub struct Nesting {
    /// For each span that has not closed, the model calls inside it that have.
    inside: HashMap<(TraceId, SpanId), Vec<Usage>>,
}

impl Nesting {
    /// Says whether the span is a model call whose tokens were counted already. `call` is asked only of a model call.
    pub fn is_repeat<'a>(&mut self, span: ClosedSpan, call: impl FnOnce() -> Option<&'a Invocation>) -> bool {
        let mut calls = Vec::new();
        if !self.inside.is_empty() {
            calls = self.inside.remove(&(span.trace_id, span.span_id)).unwrap_or_default();
        }
        let mut is_repeat = false;
        if span.kind.is_some_and(Kind::is_model_call)
            && let Some(call) = call()
        {
            let spent = Spent {
                input_tokens: call.tokens.input,
                output_tokens: call.tokens.output,
                ..Spent::default()
            };
            let usage = Usage { spent, response_id: call.response_id.clone() };
            is_repeat = usage.repeats(&calls);
            if usage.has_counts() {
                calls = vec![usage];
            }
        }
        if let Some(parent) = span.parent.filter(|_| !calls.is_empty() && passes_calls_up(span.kind)) {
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

/// One span of a trace.
#[derive(Clone, Copy, Debug)]
pub struct Layer<'a> {
    /// Its parent's place among the spans.
    pub parent: Option<usize>,
    /// `None` for a plain span.
    pub kind: Option<Kind>,
    /// `None` unless it is a closed model call.
    pub usage: Option<&'a Usage>,
}

/// The model calls inside a span. A number is a call's place among the spans.
#[derive(Clone, Default)]
struct Inside {
    with_counts: Vec<Usage>,
    without_counts: Vec<usize>,
    without_cost: Vec<usize>,
    has_cost: bool,
}

impl Inside {
    fn join(&mut self, mut more: Self) {
        // The shorter lists are the ones to copy, or a deep trace would take quadratic time.
        if more.size() > self.size() {
            mem::swap(self, &mut more);
        }
        self.with_counts.extend(more.with_counts);
        self.without_counts.extend(more.without_counts);
        self.without_cost.extend(more.without_cost);
        self.has_cost |= more.has_cost;
    }

    fn size(&self) -> usize {
        self.with_counts.len() + self.without_counts.len() + self.without_cost.len()
    }
}

/// What each of a trace's spans adds to a total. A model call that adds no `calls` is another's request.
pub fn count_once(spans: &[Layer<'_>]) -> Vec<Spent> {
    let mut spent = vec![Spent::default(); spans.len()];
    if spans.iter().all(|span| span.usage.is_none()) {
        return spent;
    }
    let mut insides = vec![Inside::default(); spans.len()];
    for place in children_first(spans) {
        let Layer { parent, kind, usage } = spans[place];
        let mut inside = mem::take(&mut insides[place]);
        if let Some(usage) = usage {
            count_call(place, usage, &mut inside, &mut spent);
        }
        if let Some(parent) = parent.filter(|_| passes_calls_up(kind)) {
            insides[parent].join(inside);
        }
    }
    spent
}

/// Sets what the call at `place` adds, and leaves in `inside` what it passes up.
fn count_call(place: usize, usage: &Usage, inside: &mut Inside, spent: &mut [Spent]) {
    let is_repeat =
        usage.repeats(&inside.with_counts) || (!usage.has_counts() && !inside.without_counts.is_empty());
    if !is_repeat {
        spent[place] = usage.spent;
        // These are the same request, as a layer saw it that could not read the reply.
        for inner in inside.without_counts.drain(..) {
            spent[inner] = Spent { cost: spent[inner].cost, ..Spent::default() };
        }
        if usage.spent.cost.is_none() {
            inside.without_cost.push(place);
        }
    } else if usage.spent.cost.is_some() && !inside.has_cost {
        spent[place].cost = usage.spent.cost;
        spent[place].calls_without_cost = usage.spent.calls_without_cost;
        for inner in inside.without_cost.drain(..) {
            spent[inner].calls_without_cost = 0;
        }
    }
    inside.has_cost |= usage.spent.cost.is_some();
    if usage.has_counts() {
        inside.with_counts = vec![usage.clone()];
    } else if !is_repeat {
        inside.without_counts.push(place);
    }
}

/// Every place, each before its parent's. Spans whose parents form a ring come last.
fn children_first(spans: &[Layer<'_>]) -> Vec<usize> {
    let mut children_left = vec![0_usize; spans.len()];
    for parent in spans.iter().filter_map(|span| span.parent) {
        children_left[parent] += 1;
    }
    let mut ready: Vec<usize> = (0..spans.len()).filter(|place| children_left[*place] == 0).collect();
    let mut order = Vec::with_capacity(spans.len());
    while let Some(place) = ready.pop() {
        order.push(place);
        if let Some(parent) = spans[place].parent {
            children_left[parent] -= 1;
            if children_left[parent] == 0 {
                ready.push(parent);
            }
        }
    }
    order.extend((0..spans.len()).filter(|place| children_left[*place] > 0));
    order
}
