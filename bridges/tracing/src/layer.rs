//! From `tracing` to the bus: each span that the layer takes gets a span of ours, kept in its extensions.

use spanbus::__private::can_fail;
use spanbus::{Config, Context, Operation, Text, has_subscribers};
use tracing::span::{Attributes, Record};
use tracing::{Dispatch, Event, Id, Level, Metadata, Subscriber};
use tracing_subscriber::layer::{self, Layer};
use tracing_subscriber::registry::LookupSpan;

use crate::ancestors::Ancestors;
use crate::fields::Fields;
use crate::{TARGET, entered, mirror};

/// A layer that puts `tracing`'s spans and events on the bus. Give it a filter, or it takes them all.
///
/// This call also installs the adapter by which an operation inside a `tracing` span is its child.
pub fn layer() -> BusLayer {
    let ancestors = Ancestors::default();
    spanbus::configure(Config::new().adapter(entered::Adapter(ancestors.clone())));
    BusLayer { ancestors }
}

/// Made by [`layer()`].
///
/// An event is named after its target unless it has a name of its own. Formatted values and
/// messages are scrubbed. An error event whose only field is `error`, as from
/// `#[instrument(err)]`, fails its span.
#[derive(Debug)]
pub struct BusLayer {
    ancestors: Ancestors,
}

pub(crate) struct Bridged {
    pub(crate) span: spanbus::Span,
    /// Whether a destructor started it during a panic, which is then not this span's.
    began_in_a_panic: bool,
}

/// Our own spans, and the OpenTelemetry SDK's account of exporting them, must not come back.
fn is_foreign(metadata: &Metadata<'_>) -> bool {
    metadata.target() != TARGET && !metadata.target().starts_with("opentelemetry")
}

fn context_of<S: Subscriber + for<'a> LookupSpan<'a>>(
    id: &Id,
    spans: &layer::Context<'_, S>,
) -> Option<Context> {
    spans.span(id)?.extensions().get::<Bridged>().map(|bridged| bridged.span.context().clone())
}

impl BusLayer {
    fn parent<S>(&self, explicit: Option<&Id>, is_root: bool, spans: &layer::Context<'_, S>) -> Context
    where
        S: Subscriber + for<'a> LookupSpan<'a>,
    {
        let current = Context::current();
        match explicit.and_then(|id| context_of(id, spans).or_else(|| self.ancestors.nearest(id))) {
            Some(explicit) if !current.is_untraced() => explicit,
            _ if is_root => current.without_span(),
            _ => current,
        }
    }
}

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for BusLayer {
    fn on_register_dispatch(&self, dispatch: &Dispatch) {
        self.ancestors.set(dispatch);
    }

    fn on_new_span(&self, attributes: &Attributes<'_>, id: &Id, spans: layer::Context<'_, S>) {
        if !has_subscribers() || !is_foreign(attributes.metadata()) {
            return;
        }
        let Some(span) = spans.span(id) else { return };
        let parent = self.parent(attributes.parent(), attributes.is_root(), &spans);
        let mut fields = Fields::default();
        if !parent.is_untraced() {
            attributes.record(&mut fields);
        }
        let name = fields.name.map_or_else(|| attributes.metadata().name().into(), Text::from);
        let mut operation = Operation::new(name).payload(fields.payload).parent(parent);
        if let Some(kind) = fields.kind {
            operation = operation.kind(kind);
        }
        let ours = mirror::from_tracing(|| operation.start());
        span.extensions_mut().replace(Bridged { span: ours, began_in_a_panic: std::thread::panicking() });
    }

    fn on_record(&self, id: &Id, values: &Record<'_>, spans: layer::Context<'_, S>) {
        if let Some(context) = context_of(id, &spans).filter(can_fail) {
            let mut fields = Fields::default();
            values.record(&mut fields);
            context.record(fields.payload);
        }
    }

    fn on_event(&self, event: &Event<'_>, spans: layer::Context<'_, S>) {
        let metadata = event.metadata();
        if !has_subscribers() || !is_foreign(metadata) {
            return;
        }
        let parent = self.parent(event.parent(), event.is_root(), &spans);
        if parent.is_untraced() {
            return;
        }
        let mut fields = Fields::of_event(&parent, *metadata.level());
        event.record(&mut fields);
        // `#[instrument(err)]` reports by an error event with this one field.
        if *metadata.level() == Level::ERROR
            && metadata.fields().len() == 1
            && let Some(error) = fields.error
            && let Some(span) = entered::innermost()
        {
            span.record_error(error);
        }
        fields.payload.insert("level", metadata.level().as_str());
        let name = if metadata.name().starts_with("event ") { metadata.target() } else { metadata.name() };
        mirror::from_tracing(|| parent.emit(name, fields.payload));
    }

    fn on_enter(&self, id: &Id, spans: layer::Context<'_, S>) {
        if let Some(context) = context_of(id, &spans) {
            entered::enter(id, context);
        }
    }

    fn on_exit(&self, id: &Id, _: layer::Context<'_, S>) {
        entered::remove(Some(id));
    }

    fn on_close(&self, id: Id, spans: layer::Context<'_, S>) {
        let bridged = spans.span(&id).and_then(|span| span.extensions_mut().remove::<Bridged>());
        // In a panic of its own, dropping it says so.
        if let Some(bridged) = bridged
            && (bridged.began_in_a_panic || !std::thread::panicking())
        {
            bridged.span.finish();
        }
    }
}
