use std::cell::Cell;
use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, Mutex, Weak};

use spanbus::__private::lock;
use spanbus::{Config, Context, ContextAdapter, Event, EventType, Fields, SpanId, Subscriber};
use tracing::field::{DisplayValue, Empty, display};
use tracing::{Id, Span};

use crate::TARGET;

type Mirrors = Mutex<HashMap<SpanId, Span>>;

thread_local! {
    /// The event being delivered came from `tracing`, which has heard it already.
    static FROM_TRACING: Cell<bool> = const { Cell::new(false) };
    /// The span of the context that spanbus entered last.
    static ENTERED: Cell<Option<SpanId>> = const { Cell::new(None) };
}

pub(crate) fn from_tracing<R>(f: impl FnOnce() -> R) -> R {
    let outer = FROM_TRACING.replace(true);
    let result = f();
    FROM_TRACING.set(outer);
    result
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
/// `operation`, with the target `spanbus`, its name in `otel.name`, and its fields as JSON.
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

impl ToTracing {
    /// Where the work runs inside `parent`, `tracing`'s current span is that or a span within it.
    fn under(&self, parent: Option<SpanId>) -> Option<Id> {
        let mirror =
            parent.filter(|_| parent != ENTERED.get()).and_then(|parent| lock(&self.0).get(&parent)?.id());
        mirror.or_else(|| Span::current().id())
    }
}

impl Subscriber for ToTracing {
    fn on_event(&self, event: &Event<'_>) {
        let (name, payload) = (event.name(), json(event.payload()));
        match (event.event_type(), event.span_id()) {
            (EventType::Start | EventType::Event, _) if FROM_TRACING.get() => {}
            (EventType::Event, span) => {
                tracing::info!(target: TARGET, parent: self.under(span), name, payload)
            }
            (EventType::Start, Some(id)) => {
                let (parent, context, kind) = (
                    self.under(event.parent_span_id()),
                    json(event.context()),
                    event.kind().map(|kind| kind.as_str()),
                );
                let span = tracing::info_span!(
                    target: TARGET, parent: parent, "operation",
                    otel.name = name, otel.kind = kind, context, payload = Empty, outcome = Empty, otel.status_code = Empty,
                );
                let _earlier = lock(&self.0).insert(id, span);
            }
            (_, id) => {
                let Some(span) = id.and_then(|id| lock(&self.0).remove(&id)) else { return };
                span.record("payload", payload)
                    .record("outcome", event.outcome().map(|outcome| outcome.as_str()));
                if let Some(error) = event.error() {
                    span.record("otel.status_code", "ERROR");
                    tracing::error!(target: TARGET, parent: &span, error = error.to_string());
                }
            }
        }
    }
}

struct Adapter(Weak<Mirrors>);

impl ContextAdapter for Adapter {
    fn current(&self, _: &Context) -> Option<Context> {
        None
    }

    fn enter(&self, context: &Context, run: &mut dyn FnMut()) {
        let mirror = self
            .0
            .upgrade()
            .zip(context.span_id())
            .and_then(|(mirrors, id)| lock(&mirrors).get(&id).cloned());
        let (_entered, outer) = (mirror.map(Span::entered), ENTERED.replace(context.span_id()));
        run();
        ENTERED.set(outer);
    }
}
