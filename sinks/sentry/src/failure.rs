//! One error event per failure, however many spans it passes through.

use std::collections::{HashSet, VecDeque};

use sentry::protocol::{Breadcrumb, Event, Exception, Level, Mechanism, Span};
use spanbus::{ErrorInfo, Outcome, OwnedEvent, SpanId};
use spanbus_sink::{Trace, WholeSpan, user_id};

use crate::{fit, span, user};

const REMEMBERED: usize = 1000;
const MAX_EXCEPTIONS: usize = 10;
/// How many point events back to look for a user's own.
const SEARCHED: usize = 1000;

/// Failures already sent, by the parent that had not closed yet and may pass them on.
#[derive(Default)]
pub(crate) struct Reported(VecDeque<(SpanId, ErrorInfo)>);

fn wraps(outer: &ErrorInfo, inner: &ErrorInfo) -> bool {
    outer == inner || (!inner.message().is_empty() && outer.message().contains(inner.message()))
}

/// The trace's error events, each with the number of point events that it is the first to carry.
///
/// A failed span passes on a child's failure if it repeats that child's
/// message, or if that child was its last to close and it did not panic.
/// Its own error then joins the child's event.
pub(crate) fn events(
    trace: &Trace,
    parents: &[Option<usize>],
    reported: &mut Reported,
    max_breadcrumbs: usize,
) -> Vec<(Event<'static>, u64)> {
    let spans = trace.spans();
    let error = |index: usize| spans[index].event().error();
    let (mut last_child, mut source) = (vec![None::<usize>; spans.len()], vec![None; spans.len()]);
    for (child, parent) in parents.iter().enumerate().filter_map(|(child, parent)| Some((child, (*parent)?)))
    {
        if spans[child].end_time() <= spans[parent].end_time() && !spans[child].is_unfinished() {
            last_child[parent] = last_child[parent]
                .filter(|last| spans[*last].end_time() > spans[child].end_time())
                .or(Some(child));
            source[parent] = error(parent)
                .zip(error(child))
                .filter(|(outer, inner)| wraps(outer, inner))
                .map(|_| child)
                .or(source[parent]);
        }
    }
    let source = |index: usize| {
        source[index]
            .or(last_child[index].filter(|child| {
                error(*child).is_some() && spans[index].event().outcome() != Some(Outcome::Panicked)
            }))
            .filter(|_| error(index).is_some())
    };
    let (mut points, mut carried) = (None, HashSet::new());
    let mut events = Vec::new();
    for (origin, first) in (0..spans.len())
        .filter(|index| source(*index).is_none())
        .filter_map(|index| Some((index, error(index)?)))
    {
        let path: Vec<_> = std::iter::successors(Some(origin), |inner| {
            parents[*inner].filter(|outer| source(*outer) == Some(*inner))
        })
        .collect();
        let top = path[path.len() - 1];
        if !reported.0.iter().any(|(parent, inner)| *parent == spans[origin].span_id() && wraps(first, inner))
        {
            let points = points.get_or_insert_with(|| by_time(trace));
            let crumbs = before(points, &spans[origin], max_breadcrumbs);
            let new =
                crumbs.iter().filter(|point| carried.insert(std::ptr::from_ref(**point))).count() as u64;
            events.push((
                event(
                    &spans[origin],
                    path.iter().filter_map(|index| error(*index)),
                    crumbs.into_iter().rev().map(breadcrumb).collect(),
                ),
                new,
            ));
        }
        reported.0.extend(
            spans[top].event().parent_span_id().filter(|_| parents[top].is_none()).zip(error(top).cloned()),
        );
        reported.0.drain(..reported.0.len().saturating_sub(REMEMBERED));
    }
    events
}

fn by_time(trace: &Trace) -> Vec<&OwnedEvent> {
    let points = trace.spans().iter().flat_map(WholeSpan::point_events);
    let mut points: Vec<_> =
        points.filter(|point| point.name() != spanbus_genai::keys::CHUNK_EVENT).collect();
    points.sort_by_key(|point| point.timestamp());
    points
}

/// The point events before the failure, the last first, of the same user only.
fn before<'a>(points: &[&'a OwnedEvent], failed: &WholeSpan, most: usize) -> Vec<&'a OwnedEvent> {
    let (user, before) = (
        user_id(failed.event().context()),
        points.partition_point(|point| point.timestamp() <= failed.end_time()),
    );
    // Without a user id, only a context that the failed span's own includes is surely the same user's.
    let is_outer = |point: &OwnedEvent| {
        point.context().iter().all(|(key, value)| failed.event().context().get(key) == Some(value))
    };
    let own = points[..before]
        .iter()
        .rev()
        .take(SEARCHED)
        .filter(|point| is_outer(point) || (user.is_some() && user_id(point.context()) == user));
    own.take(most.min(100)).copied().collect()
}

fn breadcrumb(point: &OwnedEvent) -> Breadcrumb {
    Breadcrumb {
        timestamp: span::time(point.timestamp()),
        category: Some(fit::line(point.name(), 128)),
        message: point
            .payload()
            .get("message")
            .and_then(|message| message.as_str())
            .map(|message| fit::text(message, 500)),
        data: fit::data(point.payload().iter(), 1500),
        ..Breadcrumb::default()
    }
}

fn event<'a>(
    origin: &WholeSpan,
    errors: impl Iterator<Item = &'a ErrorInfo>,
    breadcrumbs: Vec<Breadcrumb>,
) -> Event<'static> {
    let (context, panicked) = (origin.event().context(), origin.event().outcome() == Some(Outcome::Panicked));
    let mut errors: Vec<_> = errors.collect();
    errors.dedup();
    let exception = |error: &&ErrorInfo| Exception {
        ty: fit::line(error.name(), 128),
        value: Some(fit::text(error.message(), 4000)).filter(|message| !message.is_empty()),
        mechanism: Some(Mechanism {
            ty: if panicked { "panic" } else { "spanbus" }.into(),
            handled: Some(!panicked),
            ..Mechanism::default()
        }),
        ..Exception::default()
    };
    let span = Span { data: Default::default(), ..span::convert(origin) };
    Event {
        level: if panicked { Level::Fatal } else { Level::Error },
        timestamp: span::time(origin.end_time()),
        transaction: span.description.clone(),
        exception: errors.iter().take(MAX_EXCEPTIONS).map(exception).collect::<Vec<_>>().into(),
        breadcrumbs: breadcrumbs.into(),
        user: user::user(context),
        tags: user::tags(context),
        extra: fit::data(origin.event().payload().iter(), 16_000),
        contexts: user::contexts(span::trace_context(span), context),
        ..Event::default()
    }
}
