//! A failure as Sentry's error event.

use std::collections::HashSet;

use sentry::protocol::{Breadcrumb, Event, Exception, Level, Mechanism, TraceContext};
use spanbus::{Fields, OwnedEvent, Text, UserContext, Value};

use crate::failures::{Alert, Fault};
use crate::span::CALLERS_SAMPLING_CONTEXT;
use crate::{blank, fit, grouping, span, stacktrace, user};

const MAX_EXCEPTIONS: usize = 10;

pub(crate) fn of(alert: &Alert, max_breadcrumbs: usize) -> Event<'static> {
    let Alert { failure, breadcrumbs } = alert;
    let origin = &*failure.origin;
    // For a log line, the span that it is in.
    let spans = failure.ancestors.iter().map(|span| &**span);
    let own_span =
        std::iter::once(origin).chain(spans).find(|event| event.event_type() != spanbus::EventType::Event);
    let name = own_span.map(span::description);
    let mut fingerprint = grouping::fingerprint(name.as_deref().unwrap_or_default(), &failure.faults[0]);
    let level = if failure.is_panic() {
        Level::Fatal
    } else if failure.is_warning() {
        // An issue of warnings may be archived, and must not take with it the times that this is fatal.
        fingerprint.push("survived".into());
        Level::Warning
    } else {
        Level::Error
    };
    let trace = own_span.map_or_else(
        || TraceContext { trace_id: span::trace_id(origin.trace_id()), ..TraceContext::default() },
        span::trace_context_without_data,
    );
    let context = user_context(alert);
    let fields = fields(alert);
    let recent = &breadcrumbs[breadcrumbs.len().saturating_sub(max_breadcrumbs)..];
    Event {
        level,
        timestamp: span::time(origin.timestamp()),
        fingerprint: fingerprint.into_iter().map(Into::into).collect(),
        transaction: name,
        exception: exceptions(&failure.faults).into(),
        breadcrumbs: recent.iter().map(|crumb| breadcrumb(crumb)).collect::<Vec<_>>().into(),
        user: user::user(&context),
        tags: user::tags(&context),
        extra: fit::data(fields.iter().map(|(key, value)| (key, *value)), 16_000),
        contexts: user::contexts(trace, &context),
        ..blank::event()
    }
}

/// The origin's, over what its ancestors learned later.
fn user_context(Alert { failure, .. }: &Alert) -> Fields {
    let mut merged = spanbus::Context::default();
    for event in failure.ancestors.iter().rev().chain([&failure.origin]) {
        merged = merged.with_user(UserContext::from(event.context().clone()));
    }
    merged.user().clone()
}

/// The origin's fields, and its ancestors'. One whose key is taken has its span's name before that.
fn fields(Alert { failure, .. }: &Alert) -> Vec<(Text, &Value)> {
    let mut fields: Vec<(Text, &Value)> = Vec::new();
    for event in std::iter::once(&failure.origin).chain(&failure.ancestors) {
        // A panic's stack is in its exception.
        let is_shown = |key: &str| key != CALLERS_SAMPLING_CONTEXT && !(failure.is_panic() && key == "stack");
        for (key, value) in event.payload().iter().filter(|(key, _)| is_shown(key)) {
            match fields.iter().find(|(known, _)| known == key) {
                None => fields.push((key.clone(), value)),
                Some((_, known)) if *known == value => {}
                Some(_) => fields.push((Text::joined(&[event.name(), ".", key]), value)),
            }
        }
    }
    // Of two with one key the last stands, and that is to be the nearer.
    fields.reverse();
    fields
}

/// From what went wrong first to the outermost error, each once. Sentry takes the last for the title.
fn exceptions(faults: &[Fault]) -> Vec<Exception> {
    let has_panicked = faults[0].is_panic;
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
    let mut faults: Vec<_> = faults.iter().collect();
    faults.dedup_by(|outer, inner| outer.is_same_as(inner));
    // A server's 500 would be the title of every issue.
    if faults.len() > 1 {
        faults.pop_if(|outermost| outermost.is_mute && !outermost.message.is_empty());
    }
    let mut messages_seen = HashSet::new();
    let mut exceptions = Vec::new();
    for fault in faults {
        for cause in fault.causes.iter().rev().filter(|cause| messages_seen.insert(*cause)) {
            exceptions.push(exception("cause", cause));
        }
        messages_seen.insert(&fault.message);
        exceptions.push(Exception {
            module: fault.source.as_ref().and_then(|source| Some(fit::line(&source.module()?, 256))),
            stacktrace: stacktrace::of(fault),
            ..exception(&fault.name, &fault.message)
        });
    }
    // The two ends say the most.
    if exceptions.len() > MAX_EXCEPTIONS {
        exceptions.drain(MAX_EXCEPTIONS - 1..exceptions.len() - 1);
    }
    exceptions
}

/// That of a point event, or of a span that has failed.
fn breadcrumb(event: &OwnedEvent) -> Breadcrumb {
    let logged = event.payload().get("message").and_then(Value::as_str).map(String::from);
    let level = match spanbus_sink::Level::of(event) {
        _ if event.error().is_some() => Level::Error,
        Some(spanbus_sink::Level::Trace | spanbus_sink::Level::Debug) => Level::Debug,
        Some(spanbus_sink::Level::Info) | None => Level::Info,
        Some(spanbus_sink::Level::Warn) => Level::Warning,
        Some(spanbus_sink::Level::Error) => Level::Error,
    };
    let data = event.payload().iter().filter(|(key, _)| !matches!(key.as_str(), "level" | "message"));
    Breadcrumb {
        timestamp: span::time(event.timestamp()),
        category: Some(fit::line(event.name(), 128)),
        level,
        message: event.error().map(|error| format!("{error:#}")).or(logged).map(|text| fit::text(&text, 500)),
        data: fit::data(data, 1500),
        ..blank::breadcrumb()
    }
}
