//! A failure as Sentry's error event.

use std::collections::HashSet;

use sentry::protocol::{Breadcrumb, Event, Exception, Level, Mechanism, Span};
use spanbus::{Outcome, OwnedEvent};
use spanbus_sink::{Trace, WholeSpan, user_id};

use crate::failure::Failure;
use crate::span::CALLERS_SAMPLING_CONTEXT;
use crate::{blank, fit, grouping, panics, span, user};

const MAX_EXCEPTIONS: usize = 10;
const MAX_BREADCRUMBS: usize = 100;
/// How many point events back to look for a user's own.
const SEARCHED: usize = 1000;

pub(crate) fn of(failure: &Failure<'_>, breadcrumbs: Vec<Breadcrumb>) -> Event<'static> {
    let origin = failure.origin.event();
    let has_panicked = origin.outcome() == Some(Outcome::Panicked);
    let span = Span { data: Default::default(), ..span::convert(failure.origin) };
    let name = span.description.clone().unwrap_or_default();
    Event {
        level: if has_panicked { Level::Fatal } else { Level::Error },
        timestamp: span::time(failure.origin.end_time()),
        fingerprint: grouping::fingerprint(&name, failure.errors[0]).into_iter().map(Into::into).collect(),
        transaction: Some(name),
        exception: exceptions(failure, has_panicked).into(),
        breadcrumbs: breadcrumbs.into(),
        user: user::user(origin.context()),
        tags: user::tags(origin.context()),
        extra: fit::data(
            origin.payload().iter().filter(|(key, _)| key.as_str() != CALLERS_SAMPLING_CONTEXT),
            16_000,
        ),
        contexts: user::contexts(span::trace_context(span), origin.context()),
        ..blank::event()
    }
}

/// From what went wrong first to the outermost error, each once. Sentry takes the last for the title.
fn exceptions(failure: &Failure<'_>, has_panicked: bool) -> Vec<Exception> {
    let mechanism = Mechanism {
        ty: if has_panicked { "panic" } else { "spanbus" }.into(),
        handled: Some(!has_panicked),
        ..Mechanism::default()
    };
    let exception = |name: &str, message: &str| Exception {
        ty: fit::line(name, 128),
        value: Some(fit::text(message, 4000)).filter(|message| !message.is_empty()),
        mechanism: Some(mechanism.clone()),
        ..Exception::default()
    };
    let mut errors = failure.errors.clone();
    errors.dedup();
    let mut messages_seen = HashSet::new();
    let mut exceptions = Vec::new();
    for error in errors {
        for cause in error.causes().rev().filter(|cause| messages_seen.insert(*cause)) {
            exceptions.push(exception("cause", cause));
        }
        messages_seen.insert(error.message());
        exceptions.push(Exception {
            stacktrace: panics::stacktrace(error),
            ..exception(error.name(), error.message())
        });
    }
    // The two ends say the most.
    if exceptions.len() > MAX_EXCEPTIONS {
        exceptions.drain(MAX_EXCEPTIONS - 1..exceptions.len() - 1);
    }
    exceptions
}

/// A trace's point events, as breadcrumbs for its errors.
pub(crate) struct Breadcrumbs<'a> {
    trace: &'a Trace,
    most: usize,
    /// Sorted when they are first needed.
    by_time: Option<Vec<&'a OwnedEvent>>,
    /// The places there of those that an error has carried.
    carried: HashSet<usize>,
}

impl<'a> Breadcrumbs<'a> {
    pub(crate) fn new(trace: &'a Trace, most: usize) -> Self {
        Self { trace, most: most.min(MAX_BREADCRUMBS), by_time: None, carried: HashSet::new() }
    }

    /// Those from before the failure and of the same user, and how many of them no error has had yet.
    pub(crate) fn before(&mut self, failed: &WholeSpan) -> (Vec<Breadcrumb>, u64) {
        let points = self.by_time.get_or_insert_with(|| by_time(self.trace));
        let end = points.partition_point(|point| point.timestamp() <= failed.end_time());
        let (context, user) = (failed.event().context(), user_id(failed.event().context()));
        // Without a user id, only a context that the failed span's own includes is surely the same user's.
        let is_own = |point: &OwnedEvent| {
            point.context().iter().all(|(key, value)| context.get(key) == Some(value))
                || (user.is_some() && user_id(point.context()) == user)
        };
        let mut crumbs = Vec::new();
        let mut first_carried = 0;
        for index in (0..end).rev().take(SEARCHED).filter(|index| is_own(points[*index])).take(self.most) {
            crumbs.push(breadcrumb(points[index]));
            first_carried += u64::from(self.carried.insert(index));
        }
        crumbs.reverse();
        (crumbs, first_carried)
    }
}

fn by_time(trace: &Trace) -> Vec<&OwnedEvent> {
    let points = trace.spans().iter().flat_map(WholeSpan::point_events);
    let mut points: Vec<_> =
        points.filter(|point| point.name() != spanbus_genai::keys::CHUNK_EVENT).collect();
    points.sort_by_key(|point| point.timestamp());
    points
}

fn breadcrumb(point: &OwnedEvent) -> Breadcrumb {
    let message = point.payload().get("message").and_then(|message| message.as_str());
    Breadcrumb {
        timestamp: span::time(point.timestamp()),
        category: Some(fit::line(point.name(), 128)),
        message: message.map(|message| fit::text(message, 500)),
        data: fit::data(point.payload().iter(), 1500),
        ..blank::breadcrumb()
    }
}
