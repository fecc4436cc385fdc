//! From the bus to `tracing`: each operation gets a *mirror*, a `tracing` span that lives as long as it.
//!
//! The subscriber makes and closes mirrors as it hears events. The adapter enters an operation's mirror
//! whenever its work runs, so that what the application logs falls inside it. A mirror keeps its operation's context,
//! for a task that is given only `tracing`'s current span.
//!
//! An event that came from `tracing` must not be echoed back to it. The two halves meet only through the bus, and an
//! event has no field for its origin, so a thread-local flag notes that while the event is delivered.

use std::cell::Cell;
use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, Mutex, Weak};

use spanbus::internal::span::unstarted;
use spanbus::internal::sync::lock;
use spanbus::{
    Config, Context, ContextAdapter, Event, EventType, Fields, Level, SpanId, SpanKind, Subscriber,
};
use tracing::field::{DisplayValue, Empty, display};
use tracing::{Id, Span};
use tracing_subscriber::Registry;
use tracing_subscriber::registry::LookupSpan;

use crate::TARGET;
use crate::ancestors::nearest_mirrored;
use crate::bridged::Mirrored;

#[derive(Debug, Default)]
struct Mirrors(Mutex<HashMap<SpanId, Mirror>>);

#[derive(Debug)]
struct Mirror {
    span: Span,
    /// Its operation's user context, until the span has been given a context with that.
    awaited_user: Option<Fields>,
}

thread_local! {
    /// The event being delivered came from `tracing`, which has heard it already.
    static FROM_TRACING: Cell<bool> = const { Cell::new(false) };
    /// If spanbus has entered a context, the span of the last, if that has one.
    static ENTERED: Cell<Option<Option<SpanId>>> = const { Cell::new(None) };
}

pub(crate) fn from_tracing<R>(f: impl FnOnce() -> R) -> R {
    let outer = FROM_TRACING.replace(true);
    let result = f();
    FROM_TRACING.set(outer);
    result
}

/// Whether spanbus has entered a context on this thread, which then decides.
pub(crate) fn is_in_a_context() -> bool {
    ENTERED.get().is_some()
}

/// A subscriber that shows operations to `tracing`.
///
/// This call also installs the adapter that enters an operation's `tracing` span while it runs, so
/// that the application's own events fall inside it.
pub fn to_tracing() -> ToTracing {
    let mirrors = Arc::default();
    spanbus::configure(Config::new().adapter(Adapter(Arc::downgrade(&mirrors))));
    ToTracing(mirrors)
}

/// Made by [`to_tracing`].
///
/// `tracing` needs names and keys at compile time. So each operation is an `INFO` span called
/// `operation`, with the target `spanbus`, its name in `otel.name` and `sentry.name`, and its fields as JSON.
/// Those are `context` and `payload`; `payload` and `outcome` are recorded when it closes. A point event is an event at
/// its `level`, or else `INFO`, and a failure adds an `ERROR` event.
///
/// A `tracing` span made in an async operation's closure is that operation's child, even before the first poll.
#[derive(Debug)]
pub struct ToTracing(Arc<Mirrors>);

struct Json<'a>(&'a Fields);

impl fmt::Display for Json<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&serde_json::to_string(self.0).map_err(|_| fmt::Error)?)
    }
}

fn json(fields: &Fields) -> Option<DisplayValue<Json<'_>>> {
    (!fields.is_empty()).then(|| display(Json(fields)))
}

impl Mirrors {
    fn get(&self, id: SpanId) -> Option<Span> {
        lock(&self.0).get(&id).map(|mirror| mirror.span.clone())
    }

    fn remove(&self, id: SpanId) -> Option<Span> {
        lock(&self.0).remove(&id).map(|mirror| mirror.span)
    }

    /// Attaches `context` to its mirror, if that is its operation's own. One with another user may be only one of
    /// several inside the operation.
    fn attach_context(&self, context: &Context) -> Option<()> {
        let mut mirrors = lock(&self.0);
        let mirror = mirrors.get_mut(&context.span_id()?)?;
        // The mirror of a future that is never polled goes with the last context, so it must not hold one.
        mirror.awaited_user.take_if(|user| user == context.user() && unstarted(context).is_none())?;
        let span = mirror.span.clone();
        drop(mirrors);
        span.with_subscriber(|(id, dispatch)| {
            dispatch
                .downcast_ref::<Registry>()?
                .span(id)?
                .extensions_mut()
                .replace(Mirrored(context.clone()));
            Some(())
        })?
    }

    /// Where the work runs inside `parent`, `tracing`'s current span is that or a span within it.
    fn under(&self, parent: Option<SpanId>) -> Option<Id> {
        if let Some(parent) = parent
            && ENTERED.get() != Some(Some(parent))
            && let Some(id) = self.get(parent).and_then(|mirror| mirror.id())
        {
            return Some(id);
        }
        Span::current().id()
    }

    fn open(
        &self,
        id: SpanId,
        name: &str,
        kind: Option<SpanKind>,
        parent: Option<SpanId>,
        user: &Fields,
    ) -> Span {
        let mirror = tracing::info_span!(
            target: TARGET,
            parent: self.under(parent),
            "operation",
            otel.name = name,
            sentry.name = name,
            otel.kind = kind.map(|kind| kind.as_str()),
            context = json(user),
            payload = Empty,
            outcome = Empty,
            otel.status_code = Empty,
        );
        let _dropped_outside_the_lock =
            lock(&self.0).insert(id, Mirror { span: mirror.clone(), awaited_user: Some(user.clone()) });
        mirror
    }

    fn close(&self, id: SpanId, event: &Event<'_>) {
        let Some(mirror) = self.remove(id) else { return };
        mirror.record("payload", json(event.payload()));
        mirror.record("outcome", event.outcome().map(|outcome| outcome.as_str()));
        if let Some(error) = event.error() {
            mirror.record("otel.status_code", "ERROR");
            tracing::error!(target: TARGET, parent: &mirror, error = format!("{error:#}"));
        }
    }
}

/// `tracing` needs a level at compile time too.
fn log(point: &Event<'_>, parent: Option<Id>) {
    macro_rules! at {
        ($level:ident) => {
            tracing::event!(target: TARGET, parent: parent, tracing::Level::$level, name = point.name(), payload = json(point.payload()))
        };
    }
    match Level::of(point) {
        Some(Level::Trace) => at!(TRACE),
        Some(Level::Debug) => at!(DEBUG),
        Some(Level::Info) | None => at!(INFO),
        Some(Level::Warn) => at!(WARN),
        Some(Level::Error) => at!(ERROR),
    }
}

impl Subscriber for ToTracing {
    fn on_event(&self, event: &Event<'_>) {
        let mirrors = &self.0;
        let name = event.name();
        match (event.event_type(), event.span_id()) {
            (EventType::Start | EventType::Event, _) if FROM_TRACING.get() => {}
            (EventType::Event, span) => log(event, mirrors.under(span)),
            (EventType::Start, Some(id)) if mirrors.get(id).is_none() => {
                mirrors.open(id, name, event.kind(), event.parent_span_id(), event.context());
            }
            (_, Some(id)) if event.outcome().is_some() => mirrors.close(id, event),
            _ => {}
        }
    }
}

/// Removes the mirror of a future's span, which no event will close if it is never polled.
struct Removal {
    mirrors: Weak<Mirrors>,
    id: SpanId,
}

impl Drop for Removal {
    fn drop(&mut self) {
        if let Some(mirrors) = self.mirrors.upgrade() {
            mirrors.remove(self.id);
        }
    }
}

struct Adapter(Weak<Mirrors>);

impl Adapter {
    /// A future's span starts at its first poll, but the closure that makes the future needs its mirror now.
    fn mirror_of(&self, context: &Context) -> Option<Span> {
        let mirrors = self.0.upgrade()?;
        let id = context.span_id()?;
        mirrors.get(id).or_else(|| {
            let span = unstarted(context)?;
            span.keep(Removal { mirrors: self.0.clone(), id });
            spanbus::internal::callback::isolate("a tracing subscriber", || {
                mirrors.open(id, span.name(), span.kind(), span.parent(), context.user())
            })
        })
    }
}

impl ContextAdapter for Adapter {
    fn current(&self, held: &Context) -> Option<Context> {
        if held.span_id().is_some() || is_in_a_context() || self.0.strong_count() == 0 {
            return None;
        }
        Span::current().with_subscriber(|(id, dispatch)| {
            nearest_mirrored(&dispatch.downcast_ref::<Registry>()?.span(id)?)
        })?
    }

    fn enter(&self, context: &Context, run: &mut dyn FnMut()) {
        let _entered = self.mirror_of(context).map(Span::entered);
        if let Some(mirrors) = self.0.upgrade() {
            mirrors.attach_context(context);
        }
        let outer = ENTERED.replace(Some(context.span_id()));
        run();
        ENTERED.set(outer);
    }
}
