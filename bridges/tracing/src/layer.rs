//! From `tracing` to the bus: each span that the layer takes gets a span of ours, kept in its extensions.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use spanbus::internal::span::{emit_from, is_instrumented_at, source_at, with_source};
use spanbus::{Config, Context, Operation, Source, Text, has_subscribers};
use spanbus_genai::internal::conventions::kind_of_operation;
use spanbus_genai::internal::layers::{Ending, framework_operation};
use spanbus_genai::internal::logs::{ContentTargets, is_an_echo};
use tracing::span::{Attributes, Record};
use tracing::{Dispatch, Event, Id, Level, Metadata, Subscriber};
use tracing_subscriber::layer::{self, Layer};
use tracing_subscriber::registry::{LookupSpan, SpanRef};

use crate::ancestors::Ancestors;
use crate::bridged::{Bridged, Described, StandsFor, context_in};
use crate::carrier::{self, LooksLike};
use crate::fields::Fields;
use crate::{ending, entered, frameworks, log, mirror, twin, typed};

/// A layer that puts `tracing`'s spans and events on the bus. Give it a filter, or it takes them all.
///
/// This call also installs the adapter by which an operation inside a `tracing` span is its child.
pub fn layer() -> BusLayer {
    let ancestors = Arc::new(Ancestors::default());
    spanbus::configure(Config::new().adapter(entered::Adapter(ancestors.with_the_others())));
    BusLayer { ancestors, keeps_runs_whole: false, content_targets: ContentTargets::default() }
}

/// Made by [`layer()`].
///
/// # Spans and events
///
/// - `otel.name` and `otel.kind`, given when a span is created, set its name and kind. `follows_from` is a link.
/// - A span whose parent the filter left out hangs from the nearest ancestor that it took.
/// - An event is a point event with a `level` field, named after its target unless it has a name of its own. A record
///   that `tracing-log` passes on is named after its own target.
/// - Formatted values and messages are scrubbed. An error given as `error = &e as &dyn Error` keeps its sources, in
///   `error.causes`.
/// - A function with both `#[instrument]` and one of spanbus's attributes is one span, with the fields of both.
/// - A dependency's `spawn(future.in_current_span())` takes the trace and the user context along, if the SDK installed
///   the subscriber or [`to_tracing`](crate::to_tracing) is attached. With rig's integration it needs the latter.
/// - Targets that begin with `opentelemetry` are left out, so that exporting does not feed back.
///
/// # Typed operations
///
/// A span with `gen_ai.*` fields becomes a typed operation. `gen_ai.operation.name` gives the type, if it is set when
/// the span is made, and an unknown one leaves the span plain. With no name, a field for a tool's name makes a tool,
/// one for a model a chat, and one for an agent's name an agent, in that order. Messages and lists may be JSON text.
///
/// | Also read | As |
/// |---|---|
/// | The operations `chat_streaming`, `chat_completion`, `chat.completions`, `stream`, `responses` | `chat` |
/// | `completion`, `completions` | `text_completion` |
/// | `embedding`, `embed` | `embeddings` |
/// | `tool`, `tool_call` | `execute_tool` |
/// | `agent` | `invoke_agent` |
///
/// | Also read, after `gen_ai.` | As |
/// |---|---|
/// | `system`, `provider` | The provider |
/// | `usage.prompt_tokens`, `usage.completion_tokens` | Input and output tokens |
/// | `usage.reasoning_tokens`, `usage.output_tokens.reasoning` | Reasoning tokens |
/// | `usage.cached_tokens`, `usage.cache_read_tokens` | Tokens read from the cache |
/// | `usage.cache_read_input_tokens`, `usage.input_tokens.cached` | The same |
/// | `usage.cache_write_tokens`, `usage.cache_creation_input_tokens` | Tokens written to the cache |
/// | `usage.total_cost`, `cost` | The cost |
/// | `response.finish_reason` | The finish reason |
/// | `response.model_name` | The model that answered |
/// | `tool.call_id` | The tool call's id |
/// | `prompt`, `completion` | The input and the output |
///
/// # Outcomes
///
/// The outcome is read from a span's fields when it closes. With none of these signs, it is `ok`.
///
/// | Sign | On | Outcome |
/// |---|---|---|
/// | An `ERROR` event whose only field is `error`, as from `#[instrument(err)]` | any span | `error` |
/// | `otel.status_code` is `error` | any span | `error` |
/// | `error.type`, `exception.type`, `gen_ai.tool.error.type` or `exception.message` has text | any span | `error` |
/// | `error` has text or is `true` | a typed operation | `error` |
/// | `http.response.status_code` is 400 or more | a typed operation | `error` |
/// | `gen_ai.tool.call.outcome` is `error` | a typed operation | `error` |
/// | Fields were declared for the reply, and none was recorded | a model call | `cancelled` |
/// | `gen_ai.tool.call.outcome` was declared and never recorded | a tool | `cancelled` |
/// | Its last model call failed or was cancelled, or a tool after that was cancelled | an agent | the same |
///
/// The reply's fields are its tokens, finish reason, id and messages.
///
/// An `otel.status_code` of `ok` overrides the signs below it in the table. The error is named by the type field, or
/// else the status. Its message is the first of `otel.status_message`, `otel.status_description`, `error.message`,
/// `exception.message` and `error`. If a traced client made a model call's request, what it saw decides the outcome.
#[derive(Debug)]
pub struct BusLayer {
    ancestors: Arc<Ancestors>,
    keeps_runs_whole: bool,
    content_targets: ContentTargets,
}

fn source_of(about: &Metadata<'_>) -> Source {
    source_at(about.module_path(), about.file(), about.line())
}

/// Whether `about` is that of an `#[instrument]` on the function whose operation `context` is in.
fn is_same_function(context: &Context, about: &Metadata<'_>) -> bool {
    about.file().zip(about.line()).is_some_and(|(file, line)| is_instrumented_at(context, file, line))
}

fn start<'a, S: LookupSpan<'a>>(Described { operation, said, kind, .. }: Described, span: &SpanRef<'a, S>) {
    let ours = mirror::from_tracing(|| operation.start());
    for said in &said {
        said.record(ours.context());
    }
    span.extensions_mut().replace(Bridged { span: ours, began_in_a_panic: std::thread::panicking(), kind });
}

/// The layer of a subscriber that has no other, and so can make carriers: see the module `carrier`.
pub fn lone_layer() -> BusLayer {
    let layer = layer();
    layer.ancestors.makes_carriers.store(true, Relaxed);
    layer
}

impl BusLayer {
    /// Keeps a span with `gen_ai.*` fields in the current trace even if it asks for `parent: None`, as
    /// some frameworks' runs do. Default off.
    #[must_use]
    pub fn keep_runs_whole(self, keep: bool) -> Self {
        Self { keeps_runs_whole: keep, ..self }
    }

    /// Treats all text in the `DEBUG` and `TRACE` events of this crate or module as content. Those of
    /// rig, `genai`, `rmcp` and `async-openai` are treated so already.
    #[must_use]
    pub fn content_target(mut self, target: impl Into<String>) -> Self {
        self.content_targets.add(target.into());
        self
    }

    /// The context inside a span, which is put on the bus if it is not yet.
    fn context_of<'a, S: LookupSpan<'a>>(&self, span: &SpanRef<'a, S>) -> Option<Context> {
        if twin::are_possible() {
            self.start_if_waiting(span, false);
        }
        context_in(&span.extensions())
    }

    fn start_if_waiting<'a, S: LookupSpan<'a>>(&self, span: &SpanRef<'a, S>, is_closing: bool) {
        let described = span.extensions_mut().remove::<Described>();
        let Some(mut described) = described else { return };
        if let Some(dispatch) = self.ancestors.dispatch() {
            described.operation =
                twin::join(described.operation, &described.parent, &span.id(), &dispatch, is_closing);
        }
        start(described, span);
    }

    fn parent<S>(&self, explicit: Option<&Id>, is_root: bool, spans: &layer::Context<'_, S>) -> Context
    where
        S: Subscriber + for<'a> LookupSpan<'a>,
    {
        let current = Context::current();
        let own_context = |id| self.context_of(&spans.span(id)?);
        match explicit.and_then(|id| own_context(id).or_else(|| self.ancestors.nearest(id))) {
            Some(explicit) if !current.is_untraced() => explicit,
            _ if is_root => current.without_span(),
            // The mirror's adapter cannot find this while a subscriber that is not global is being called.
            _ if current.span_id().is_none() && !mirror::is_in_a_context() => {
                self.ancestors.mirrored_around_current().unwrap_or(current)
            }
            _ => current,
        }
    }
}

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for BusLayer {
    fn on_register_dispatch(&self, dispatch: &Dispatch) {
        self.ancestors.set(dispatch);
    }

    fn on_new_span(&self, attributes: &Attributes<'_>, id: &Id, spans: layer::Context<'_, S>) {
        let Some(span) = spans.span(id) else { return };
        if let Some((context, looks_like)) = carrier::being_made() {
            let mut extensions = span.extensions_mut();
            extensions.insert(StandsFor(context));
            return extensions.insert(looks_like);
        }
        let about = attributes.metadata();
        if !has_subscribers() || is_an_echo(about.target()) {
            return;
        }
        let has_genai_fields = typed::has_genai_fields(about);
        let keeps_runs_whole = self.keeps_runs_whole || frameworks::is_expected();
        let is_root = attributes.is_root() && !(has_genai_fields && keeps_runs_whole);
        let parent = self.parent(attributes.parent(), is_root, &spans);
        let typed_as =
            if has_genai_fields && !parent.is_untraced() { typed::operation(attributes) } else { None };
        let mut fields = Fields::of_span(&parent, typed_as.is_some());
        if !parent.is_untraced() {
            attributes.record(&mut fields);
        }
        if is_same_function(&parent, about) {
            parent.record(fields.payload);
            return span.extensions_mut().insert(StandsFor(parent));
        }
        let name = fields.name.map_or_else(|| about.name().into(), Text::from);
        let mut operation = match &typed_as {
            Some(operation) => framework_operation(operation, name, fields.payload, parent.clone()),
            None => Operation::new(name).payload(fields.payload).parent(parent.clone()),
        };
        if let Some(kind) = fields.kind {
            operation = operation.kind(kind);
        }
        let (operation, kind) =
            (with_source(operation, source_of(about)), typed_as.as_deref().map(kind_of_operation));
        let described = Described { operation, parent, said: fields.said, kind };
        if twin::are_possible() { span.extensions_mut().insert(described) } else { start(described, &span) }
    }

    fn on_record(&self, id: &Id, values: &Record<'_>, spans: layer::Context<'_, S>) {
        let Some(span) = spans.span(id) else { return };
        let real = span.extensions().get().map(|LooksLike(real)| real.clone());
        if let Some(real) = real {
            return real.iter().for_each(|real| self.on_record(real, values, spans.clone()));
        }
        let waiting = span.extensions_mut().remove::<Described>();
        if let Some(mut described) = waiting {
            let mut fields = Fields::of_span(&described.parent, described.kind.is_some());
            values.record(&mut fields);
            described.operation = described.operation.payload(fields.payload);
            described.said.append(&mut fields.said);
            return span.extensions_mut().insert(described);
        }
        let Some(context) = self.context_of(&span).filter(Context::is_recording) else { return };
        let is_typed = span.extensions().get::<Bridged>().is_some_and(|bridged| bridged.kind.is_some());
        let mut fields = Fields::of_span(&context, is_typed);
        values.record(&mut fields);
        context.record(fields.payload);
        for said in &fields.said {
            said.record(&context);
        }
    }

    fn on_follows_from(&self, id: &Id, earlier: &Id, spans: layer::Context<'_, S>) {
        let context_of = |id| self.context_of(&spans.span(id)?);
        if let Some((context, earlier)) = context_of(id).zip(context_of(earlier)) {
            context.record_link(&earlier);
        }
    }

    fn on_event(&self, event: &Event<'_>, spans: layer::Context<'_, S>) {
        if !has_subscribers() {
            return;
        }
        let metadata = event.metadata();
        let record = log::Record::of(event);
        let target = record.as_ref().map_or(metadata.target(), |record| &record.target);
        if is_an_echo(target) {
            return;
        }
        let parent = self.parent(event.parent(), event.is_root(), &spans);
        if parent.is_untraced() {
            return;
        }
        let is_all_content = *metadata.level() >= Level::DEBUG && self.content_targets.covers(target);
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
            // A carrier stands for an operation, which has an outcome of its own.
            && spans.event_span(event).is_none_or(|span| span.extensions().get::<LooksLike>().is_none())
        {
            // An operation has the error itself, with its type and its causes.
            if is_same_function(&span, metadata) {
                return;
            }
            span.record_error(error);
        }
        fields.payload.insert("level", metadata.level().as_str());
        let (name, source) = match record {
            Some(record) => (record.target, record.source),
            None if metadata.name().starts_with("event ") => (metadata.target().into(), source_of(metadata)),
            None => (metadata.name().into(), source_of(metadata)),
        };
        mirror::from_tracing(|| emit_from(source, &parent, name, fields.payload));
    }

    fn on_enter(&self, id: &Id, spans: layer::Context<'_, S>) {
        if let Some(context) = spans.span(id).and_then(|span| self.context_of(&span)) {
            entered::enter(id, context);
        }
    }

    fn on_exit(&self, id: &Id, _: layer::Context<'_, S>) {
        entered::remove(Some(id));
    }

    fn on_close(&self, id: Id, spans: layer::Context<'_, S>) {
        let Some(closing) = spans.span(&id) else { return };
        self.start_if_waiting(&closing, true);
        let bridged = closing.extensions_mut().remove::<Bridged>();
        let Some(Bridged { span, began_in_a_panic, kind }) = bridged else { return };
        // In a panic of its own, dropping it says so.
        if std::thread::panicking() && !began_in_a_panic {
            return;
        }
        let can_tell = (kind.is_some() || ending::can_tell(closing.metadata())) && span.is_recording();
        match can_tell.then(|| ending::of(span.context(), closing.metadata(), kind)) {
            None | Some(Ending::Finished) => span.finish(),
            Some(Ending::Cancelled) => drop(span),
            Some(Ending::Failed(error)) => span.fail_with(error),
        }
    }
}
