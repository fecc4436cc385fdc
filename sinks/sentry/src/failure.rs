//! Finding a trace's failures: one for each, however many spans it passes through.
//!
//! A failed span *passes on* a child's failure if it repeats that child's message, or if that child was
//! its last to close and it did not panic. A failure begins at a span that passes on none.

use std::collections::VecDeque;

use spanbus::{ErrorInfo, Outcome, SpanId, SpanKind};
use spanbus_genai::Kind;
use spanbus_sink::internal::assembly::was_shown;
use spanbus_sink::{Trace, WholeSpan};

use crate::span;

const REMEMBERED: usize = 1000;

pub(crate) struct Failure<'a> {
    /// The span where it began.
    pub(crate) origin: &'a WholeSpan,
    /// The errors of that span and of those that passed it on.
    pub(crate) errors: Vec<&'a ErrorInfo>,
    /// The highest span above it that is in the same part of the trace.
    pub(crate) top: &'a WholeSpan,
}

/// Failures already sent, by the parent that had not closed yet and may pass them on.
#[derive(Default)]
pub(crate) struct Reported(VecDeque<(SpanId, ErrorInfo)>);

impl Reported {
    fn add(&mut self, parent: SpanId, error: &ErrorInfo) {
        if self.0.len() == REMEMBERED {
            self.0.pop_front();
        }
        self.0.push_back((parent, error.clone()));
    }

    fn covers(&self, span: SpanId, error: &ErrorInfo) -> bool {
        self.0.iter().any(|(parent, inner)| *parent == span && repeats(error, inner))
    }
}

fn repeats(outer: &ErrorInfo, inner: &ErrorInfo) -> bool {
    let mut texts = std::iter::once(outer.message()).chain(outer.causes());
    outer == inner || (!inner.message().is_empty() && texts.any(|text| text.contains(inner.message())))
}

/// The span's error, unless it is only a server's 4xx answer to an HTTP client. Whether that is a
/// fault is for the caller to say, by failing itself.
fn error_of(span: &WholeSpan) -> Option<&ErrorInfo> {
    let event = span.event();
    let error = event.error()?;
    let is_4xx_answer = event.kind() == Some(SpanKind::Client)
        && event.outcome() == Some(Outcome::Error)
        && Kind::of(event).is_none()
        && matches!(span::http_status(event), Some(400..500));
    (!is_4xx_answer).then_some(error)
}

/// The failures that have not been sent yet.
pub(crate) fn find<'a>(
    trace: &'a Trace,
    parents: &[Option<usize>],
    reported: &mut Reported,
) -> Vec<Failure<'a>> {
    let spans = trace.spans();
    let sources = sources(spans, parents);
    let mut failures = Vec::new();
    for (index, origin) in spans.iter().enumerate().filter(|(index, _)| sources[*index].is_none()) {
        let Some(first_error) = error_of(origin) else { continue };
        let mut errors = vec![first_error];
        let mut reached = index;
        while let Some(parent) = parents[reached].filter(|parent| sources[*parent] == Some(reached)) {
            errors.extend(error_of(&spans[parent]));
            reached = parent;
        }
        let is_new = !was_shown(origin) && !reported.covers(origin.span_id(), first_error);
        if parents[reached].is_none()
            && let (Some(parent), Some(error)) = (spans[reached].event().parent_span_id(), errors.last())
        {
            reported.add(parent, error);
        }
        if is_new {
            let top = std::iter::successors(Some(reached), |inner| parents[*inner]).last().unwrap_or(reached);
            failures.push(Failure { origin, errors, top: &spans[top] });
        }
    }
    failures
}

/// For each span, the child whose failure it passes on.
fn sources(spans: &[WholeSpan], parents: &[Option<usize>]) -> Vec<Option<usize>> {
    let mut repeated = vec![None; spans.len()];
    let mut last_to_close = vec![None::<usize>; spans.len()];
    for (index, child) in spans.iter().enumerate() {
        let Some(parent) = parents[index] else { continue };
        if child.is_unfinished() || child.end_time() > spans[parent].end_time() {
            continue;
        }
        if last_to_close[parent].is_none_or(|last| spans[last].end_time() <= child.end_time()) {
            last_to_close[parent] = Some(index);
        }
        if let (Some(outer), Some(inner)) = (error_of(&spans[parent]), error_of(child))
            && repeats(outer, inner)
        {
            repeated[parent] = Some(index);
        }
    }
    let source = |(index, span): (usize, &WholeSpan)| {
        error_of(span)?;
        let has_panicked = span.event().outcome() == Some(Outcome::Panicked);
        // A failure that has been sent ahead can take no further error with it.
        let may_explain = |last: &usize| {
            let child = &spans[*last];
            !has_panicked && error_of(child).is_some() && was_shown(child) == was_shown(span)
        };
        repeated[index].or(last_to_close[index].filter(may_explain))
    };
    spans.iter().enumerate().map(source).collect()
}
