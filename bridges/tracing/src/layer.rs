//! From `tracing` to the bus: each span that the layer takes gets a span of ours, kept in its extensions.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use spanbus::internal::span::can_fail;
use spanbus::{Config, Context, Operation, Text, has_subscribers};
use spanbus_genai::internal::conventions::kind_of_operation;
use spanbus_genai::internal::layers::{Ending, framework_operation};
use tracing::span::{Attributes, Record};
use tracing::{Dispatch, Event, Id, Level, Subscriber};
use tracing_subscriber::layer::{self, Layer};
use tracing_subscriber::registry::LookupSpan;

use crate::ancestors::Ancestors;
use crate::bridged::Bridged;
use crate::fields::Fields;
use crate::{TARGET, ending, entered, log, mirror, typed};

/// How the targets begin whose `DEBUG` and `TRACE` events hold whole requests and replies.
const CONTENT_TARGETS: [&str; 4] = ["rig", "genai", "rmcp", "async_openai"];

/// A layer that puts `tracing`'s spans and events on the bus. Give it a filter, or it takes them all.
///
/// This call also installs the adapter by which an operation inside a `tracing` span is its child.
pub fn layer() -> BusLayer {
    let ancestors = Arc::new(Ancestors::default());
    spanbus::configure(Config::new().adapter(entered::Adapter(ancestors.with_the_others())));
    BusLayer {
        ancestors,
        keeps_runs_whole: false.into(),
        content_targets: CONTENT_TARGETS.map(String::from).into(),
    }
}

/// Made by [`layer()`].
///
/// An event is named after its target unless it has a name of its own. Formatted values and
/// messages are scrubbed. An error event whose only field is `error`, as from
/// `#[instrument(err)]`, fails its span, and so do `otel.status_code` and `error.type`. A span with
/// `gen_ai.*` fields becomes a typed operation.
#[derive(Debug)]
pub struct BusLayer {
    ancestors: Arc<Ancestors>,
    /// An integration may set it after the layer is installed.
    keeps_runs_whole: AtomicBool,
    content_targets: Vec<String>,
}

/// Our own spans, and the OpenTelemetry SDK's account of exporting them, must not come back.
fn is_foreign(target: &str) -> bool {
    target != TARGET && !target.starts_with("opentelemetry")
}

fn context_of<S: Subscriber + for<'a> LookupSpan<'a>>(
    id: &Id,
    spans: &layer::Context<'_, S>,
) -> Option<Context> {
    spans.span(id)?.extensions().get::<Bridged>().map(|bridged| bridged.span.context().clone())
}

impl BusLayer {
    /// Keeps a span with `gen_ai.*` fields in the current trace even if it asks for `parent: None`, as
    /// some frameworks' runs do. Default off.
    #[must_use]
    pub fn keep_runs_whole(self, keep: bool) -> Self {
        Self { keeps_runs_whole: keep.into(), ..self }
    }

    /// Treats all text in the `DEBUG` and `TRACE` events of this crate or module as content. Those of
    /// rig, `genai`, `rmcp` and `async-openai` are treated so already.
    #[must_use]
    pub fn content_target(mut self, target: impl Into<String>) -> Self {
        self.content_targets.push(target.into());
        self
    }

    pub(crate) fn start_keeping_runs_whole(&self) {
        self.keeps_runs_whole.store(true, Relaxed);
    }

    /// `rig` covers `rig::completions` and `rig_agent`, but not `rigid`.
    fn is_all_content(&self, target: &str, level: Level) -> bool {
        let covers = |start: &String| {
            target.strip_prefix(start).is_some_and(|rest| rest.is_empty() || rest.starts_with([':', '_']))
        };
        level >= Level::DEBUG && self.content_targets.iter().any(covers)
    }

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
        if !has_subscribers() || !is_foreign(attributes.metadata().target()) {
            return;
        }
        let Some(span) = spans.span(id) else { return };
        let about = attributes.metadata();
        let has_genai_fields = typed::has_genai_fields(about);
        let is_root = attributes.is_root() && !(has_genai_fields && self.keeps_runs_whole.load(Relaxed));
        let parent = self.parent(attributes.parent(), is_root, &spans);
        let typed_as =
            if has_genai_fields && !parent.is_untraced() { typed::operation(attributes) } else { None };
        let mut fields = Fields::of_span(&parent, typed_as.is_some());
        if !parent.is_untraced() {
            attributes.record(&mut fields);
        }
        let name = fields.name.map_or_else(|| about.name().into(), Text::from);
        let mut operation = match &typed_as {
            Some(operation) => framework_operation(operation, name, fields.payload, parent),
            None => Operation::new(name).payload(fields.payload).parent(parent),
        };
        if let Some(kind) = fields.kind {
            operation = operation.kind(kind);
        }
        let ours = mirror::from_tracing(|| operation.start());
        for said in &fields.said {
            said.record(ours.context());
        }
        let kind = typed_as.as_deref().map(kind_of_operation);
        span.extensions_mut().replace(Bridged {
            span: ours,
            began_in_a_panic: std::thread::panicking(),
            kind,
        });
    }

    fn on_record(&self, id: &Id, values: &Record<'_>, spans: layer::Context<'_, S>) {
        let Some(span) = spans.span(id) else { return };
        let Some(context) = context_of(id, &spans).filter(can_fail) else { return };
        let is_typed = span.extensions().get::<Bridged>().is_some_and(|bridged| bridged.kind.is_some());
        let mut fields = Fields::of_span(&context, is_typed);
        values.record(&mut fields);
        context.record(fields.payload);
        for said in &fields.said {
            said.record(&context);
        }
    }

    fn on_event(&self, event: &Event<'_>, spans: layer::Context<'_, S>) {
        if !has_subscribers() {
            return;
        }
        let metadata = event.metadata();
        let log_target = log::target(event);
        let target = log_target.as_deref().unwrap_or(metadata.target());
        if !is_foreign(target) {
            return;
        }
        let parent = self.parent(event.parent(), event.is_root(), &spans);
        if parent.is_untraced() {
            return;
        }
        let is_all_content = self.is_all_content(target, *metadata.level());
        let mut fields = Fields::of_event(&parent, *metadata.level(), is_all_content);
        event.record(&mut fields);
        if is_all_content {
            // Much of it is the crate's own wording, which errors share, so they are not searched for it.
            fields.payload = fields.payload.fields().clone().into();
        }
        // `#[instrument(err)]` reports by an error event with this one field.
        if *metadata.level() == Level::ERROR
            && metadata.fields().len() == 1
            && let Some(error) = fields.error
            && let Some(span) = entered::innermost()
        {
            span.record_error(error);
        }
        fields.payload.insert("level", metadata.level().as_str());
        let name = match log_target {
            Some(target) => target,
            None if metadata.name().starts_with("event ") => metadata.target().into(),
            None => metadata.name().into(),
        };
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
        let Some(closing) = spans.span(&id) else { return };
        let bridged = closing.extensions_mut().remove::<Bridged>();
        let Some(Bridged { span, began_in_a_panic, kind }) = bridged else { return };
        // In a panic of its own, dropping it says so.
        if std::thread::panicking() && !began_in_a_panic {
            return;
        }
        let can_tell = (kind.is_some() || ending::can_tell(closing.metadata())) && can_fail(span.context());
        match can_tell.then(|| ending::of(span.context(), closing.metadata(), kind)) {
            None | Some(Ending::Finished) => span.finish(),
            Some(Ending::Cancelled) => drop(span),
            Some(Ending::Failed(error)) => span.fail_with(error),
        }
    }
}
