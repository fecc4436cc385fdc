//! Living beside the program's own `sentry::init`, by an event processor on Sentry's scope.
//!
//! What the program captures inside an operation gets that operation's trace and user. A panic is left to the sink,
//! which knows the span that it began in. Sentry's panic hook always runs before ours, whichever was set first.

use std::sync::{Arc, Mutex, Once, Weak};

use sentry::Hub;
use sentry::protocol::{Context as SentryContext, Event, TraceContext};
use sentry::types::Dsn;
use spanbus::Context;
use spanbus::internal::sync::lock;
use spanbus_sink::internal::panics::insist_on_a_report;

use crate::{span, user};

/// The address of each sink's project, for as long as the sink runs.
static PROJECTS: Mutex<Vec<Weak<str>>> = Mutex::new(Vec::new());

/// Takes over the panics of the program's client for this project, until the result drops.
pub(crate) fn join(dsn: Option<&Dsn>) -> Arc<str> {
    static PROCESSOR: Once = Once::new();
    // Each thread's hub begins as a copy of the main one.
    PROCESSOR.call_once(|| {
        let (main, current) = (Hub::main(), Hub::current());
        main.configure_scope(|scope| scope.add_event_processor(process));
        if !Arc::ptr_eq(&main, &current) {
            current.configure_scope(|scope| scope.add_event_processor(process));
        }
    });
    let project: Arc<str> = dsn.map(address).unwrap_or_default().into();
    let mut projects = lock(&PROJECTS);
    projects.retain(|project| project.strong_count() > 0);
    projects.push(Arc::downgrade(&project));
    project
}

fn address(dsn: &Dsn) -> String {
    dsn.envelope_api_url().into()
}

fn process(mut event: Event<'static>) -> Option<Event<'static>> {
    let context = Context::current();
    if is_panic(&event) && spanbus::has_subscribers() && !context.is_untraced() && has_a_sink() {
        insist_on_a_report();
        return None;
    }
    // Inside a transaction of Sentry's own, that is the nearer.
    let has_own_span =
        matches!(event.contexts.get("trace"), Some(SentryContext::Trace(trace)) if trace.op.is_some());
    if let Some((trace_id, span_id)) = context.trace_id().zip(context.span_id()).filter(|_| !has_own_span) {
        let (trace_id, span_id) = (span::trace_id(trace_id), span::span_id(span_id));
        event
            .contexts
            .insert("trace".into(), TraceContext { trace_id, span_id, ..TraceContext::default() }.into());
    }
    event.user = event.user.or_else(|| user::user(context.user()));
    for (key, value) in user::tags(context.user()) {
        event.tags.entry(key).or_insert(value);
    }
    Some(event)
}

fn is_panic(event: &Event<'_>) -> bool {
    let mut mechanisms = event.exception.iter().filter_map(|exception| exception.mechanism.as_ref());
    std::thread::panicking() && mechanisms.any(|mechanism| mechanism.ty == "panic")
}

/// Whether a sink sends to the project of the current hub's client.
fn has_a_sink() -> bool {
    let Some(own) = Hub::current().client().and_then(|client| client.dsn().map(address)) else {
        return false;
    };
    lock(&PROJECTS).iter().filter_map(Weak::upgrade).any(|project| *project == own)
}
