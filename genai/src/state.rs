//! What is kept with a typed operation's span while it is open.
//!
//! The [`State`] is the span's extension, so code anywhere inside finds it in its context, even under
//! plain spans. Through it, the enrichment functions record on the operation's span.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock, Weak};

use spanbus::internal::privacy::HiddenText;
use spanbus::internal::span::{Extension, emit_from, is_same_span, watch_for_quotes, with_extension};
use spanbus::internal::text::prefix;
use spanbus::{Context, Event, Operation, Outcome, Payload, Source, TraceId};
use uuid::Uuid;

use crate::capturing::Capturing;
use crate::chunks::Chunks;
use crate::content::Side;
use crate::content::given::Data;
use crate::identity::Identity;
use crate::origin::{Ending, Layers, Origin};
use crate::settings::{warn, warn_or_violate, with_settings};
use crate::{Contents, Invocation, Kind, Validation, completion, keys, lock};

/// The most of a streamed reply that is put together as its output.
const MAX_STREAMED_BYTES: usize = 1 << 20;

pub(crate) struct State {
    pub(crate) kind: Kind,
    pub(crate) capture: Option<bool>,
    /// Whether a completion callback will want the content.
    pub(crate) keeps_content: bool,
    pub(crate) has_model: AtomicBool,
    /// Whether any call kept content from being captured, which an explanation might then quote.
    pub(crate) opted_out: AtomicBool,
    has_first_chunk: AtomicBool,
    has_first_token: AtomicBool,
    identity: Identity,
    run_id: Option<Uuid>,
    /// Its span's trace, from the start.
    trace_id: OnceLock<Option<TraceId>>,
    is_closed: AtomicBool,
    /// The nearest model call around it, unless it is one itself.
    model_call_around: Weak<State>,
    /// The nearest typed operation around it.
    pub(crate) outer: Weak<State>,
    this: Weak<State>,
    pub(crate) open: Mutex<Open>,
}

#[derive(Default)]
pub(crate) struct Open {
    /// The span, from its start to its close.
    pub(crate) context: Option<Context>,
    /// What was recorded before the start, as by the closure that makes a future.
    early: Payload,
    pub(crate) content: Option<Box<Contents>>,
    pub(crate) has_output: bool,
    chunks: Option<Box<Chunks>>,
    pub(crate) layers: Layers,
    streamed: Option<Streamed>,
}

/// The text of a reply's chunks, so far.
struct Streamed {
    text: String,
    /// That of the chunk that was treated with the most care.
    capturing: Capturing,
    /// Whether it is to become the output. If not, it is kept only to be found in errors.
    is_wanted: bool,
}

/// The operation for an invocation, whose content it takes.
#[track_caller]
pub(crate) fn operation(invocation: &mut Invocation, parent: Option<Context>) -> Operation {
    if !spanbus::has_subscribers() {
        let unheard = Operation::new("");
        return if let Some(parent) = parent { unheard.parent(parent) } else { unheard };
    }
    let (operation, state) = prepare(invocation, parent.unwrap_or_else(Context::current));
    let operation = operation.payload(invocation.first_payload());
    if state.keeps_content {
        lock(&state.open).content = Some(Box::new(std::mem::take(&mut invocation.content)));
    }
    with_extension(operation, state)
}

/// Fills in what `invocation` inherits from `parent`. The operation lacks its payload and state.
#[track_caller]
pub(crate) fn prepare(invocation: &mut Invocation, mut parent: Context) -> (Operation, Arc<State>) {
    let kind = invocation.kind();
    if kind == Kind::Custom {
        warn_or_violate(format!(
            "`{:.100}` is not a known operation, and becomes a custom span",
            invocation.operation_name
        ));
    }
    let outer = parent.value::<State>();
    let identity = outer.map_or(&Identity::default(), |outer| &outer.identity).pass_to(invocation);
    if let Some(outer) = outer {
        invocation.capture = invocation.capture.or(outer.capture.filter(|capture| !capture));
        invocation.parent_run_id = invocation.parent_run_id.or(invocation.run_id.and(outer.run_id));
    }
    let state = Arc::new_cyclic(|this| State {
        kind,
        capture: invocation.capture,
        keeps_content: completion::is_awaited(),
        has_model: invocation.request_model.is_some().into(),
        has_first_chunk: false.into(),
        has_first_token: false.into(),
        opted_out: false.into(),
        identity,
        run_id: invocation.run_id,
        trace_id: OnceLock::new(),
        is_closed: false.into(),
        model_call_around: match (kind, outer) {
            (Kind::Llm | Kind::Embedding, _) | (_, None) => Weak::new(),
            // What these use is their own, even inside a model call that runs its tools itself.
            (Kind::Agent | Kind::Workflow | Kind::Tool, _) => Weak::new(),
            (_, Some(outer)) => outer.weak_model_call().clone(),
        },
        outer: outer.map(|outer| outer.this.clone()).unwrap_or_default(),
        this: this.clone(),
        open: Mutex::default(),
    });
    if let Some(session) = &invocation.session_id {
        parent = parent.with_user(crate::session(session));
    }
    let name = invocation.span_name.clone().unwrap_or_else(|| invocation.conventional_name());
    (Operation::new(name).kind(kind.span_kind(invocation.remote)).parent(parent), state)
}

impl State {
    /// Whether what happens in `context` is part of this operation. A context keeps its state when
    /// it moves to another trace, and after the close.
    #[inline]
    pub(crate) fn covers(&self, context: &Context) -> bool {
        !self.is_closed.load(Relaxed) && self.trace_id.get().is_none_or(|own| *own == context.trace_id())
    }

    /// This operation if it is a model call, or else the nearest one around it.
    pub(crate) fn model_call(&self) -> Option<Arc<Self>> {
        self.weak_model_call().upgrade()
    }

    fn weak_model_call(&self) -> &Weak<Self> {
        if self.kind.is_model_call() { &self.this } else { &self.model_call_around }
    }

    /// The decision on capture for what is said about this operation.
    pub(crate) fn capture_of_results(&self) -> Option<bool> {
        if self.opted_out.load(Relaxed) { Some(false) } else { self.capture }
    }

    /// Records `payload` on this operation's span. It was given in `context`, whose errors may quote it too.
    pub(crate) fn record(&self, context: &Context, payload: Payload) {
        let mut open = lock(&self.open);
        if !open.context.as_ref().is_some_and(|span| is_same_span(span, context)) {
            watch_for_quotes(context, &payload);
        }
        match &open.context {
            Some(span) => span.record(payload),
            None => open.early.merge(payload),
        }
    }

    pub(crate) fn keep(&self, content: Contents) {
        if self.keeps_content {
            lock(&self.open).content.get_or_insert_default().overlay(content);
        }
    }

    pub(crate) fn fill_identity(&self, invocation: &mut Invocation) {
        self.identity.fill(invocation);
    }

    /// Notes a piece of a streamed reply, which may have no token in it.
    pub(crate) fn note_chunk(&self, has_token: bool) {
        let is_first_chunk = !self.has_first_chunk.swap(true, Relaxed);
        let is_first_token = has_token && !self.has_first_token.swap(true, Relaxed);
        if !is_first_chunk && !is_first_token {
            return;
        }
        let Some(context) = lock(&self.open).context.clone() else { return };
        let Some(micros) = context.elapsed().map(|time| time.as_micros() as f64) else { return };
        let mut payload = Payload::new();
        payload.insert(keys::TIME_TO_FIRST_CHUNK, &is_first_chunk.then_some(micros / 1e6));
        payload.insert(keys::TIME_TO_FIRST_TOKEN_MS, &is_first_token.then_some(micros / 1e3));
        context.record(payload);
    }

    pub(crate) fn note_streamed(&self, text: &str, capturing: Capturing) {
        let is_wanted = capturing.is_on() || self.keeps_content || Capturing::of(self.capture).is_on();
        let mut open = lock(&self.open);
        let streamed = open.streamed.get_or_insert(Streamed { text: String::new(), capturing, is_wanted });
        let room = MAX_STREAMED_BYTES.saturating_sub(streamed.text.len());
        streamed.text.push_str(prefix(text, room));
        streamed.capturing = streamed.capturing.min(capturing);
        streamed.is_wanted |= is_wanted;
    }

    /// Lends `change` the reply's chunks, and then emits those that are ready.
    pub(crate) fn emit_chunks(&self, change: impl FnOnce(&mut Chunks)) {
        let mut open = lock(&self.open);
        let chunks = open.chunks.get_or_insert_default();
        change(chunks);
        let ready = chunks.take_ready();
        let context = open.context.clone();
        drop(open);
        let context = context.unwrap_or_else(Context::current);
        for payload in ready {
            emit_from(Source::default(), &context, keys::CHUNK_EVENT, payload);
        }
    }

    fn check(&self, event: &Event<'_>) {
        let has = |key: spanbus::Key| event.payload().get(&key).is_some();
        let lacks = match self.kind {
            Kind::Llm | Kind::Embedding if !has(keys::REQUEST_MODEL) && !has(keys::RESPONSE_MODEL) => {
                "a model call with no model"
            }
            Kind::Tool if !has(keys::TOOL_NAME) => "a tool with no name",
            _ => return,
        };
        if with_settings(|settings| settings.validation) == Validation::Strict {
            warn(format!("`{}` is {lacks}", event.name()));
        }
    }
}

/// Tells the operation around `closed` how that ended.
fn pass_up(closed: &State, event: &Event<'_>) {
    let is_cancelled = event.outcome() == Some(Outcome::Cancelled);
    // A tool's failure is news for the model, and no end of the run.
    if !closed.kind.is_model_call() && !is_cancelled {
        return;
    }
    let Some(outer) = closed.outer.upgrade() else { return };
    let is_paid_for = event.payload().get(&keys::COST).is_some() || lock(&closed.open).layers.has_cost_inside;
    if is_paid_for && let Some(call) = outer.model_call() {
        lock(&call.open).layers.has_cost_inside = true;
    }
    let layers = &mut lock(&outer.open).layers;
    if layers.origin == Origin::Framework {
        layers.last_ending = Some(match event.error() {
            Some(error) => Ending::Failed(error.clone()),
            None if is_cancelled => Ending::Cancelled,
            None => Ending::Finished,
        });
    }
}

impl Extension for State {
    fn after_start(&self, context: &Context) {
        self.trace_id.get_or_init(|| context.trace_id());
        let mut open = lock(&self.open);
        open.context = Some(context.clone());
        if !open.early.fields().is_empty() {
            context.record(std::mem::take(&mut open.early));
        }
    }

    fn on_item(&self) {
        if self.kind.is_model_call() {
            self.note_chunk(true);
        }
    }

    fn before_close(&self) {
        let mut open = lock(&self.open);
        if open.chunks.is_some() {
            drop(open);
            self.emit_chunks(Chunks::end_part);
            open = lock(&self.open);
        }
        let context = open.context.take();
        let (streamed, has_output) = (open.streamed.take(), open.has_output);
        let is_to_be_priced = self.kind.is_model_call() && !open.layers.has_cost_inside;
        self.is_closed.store(true, Relaxed);
        drop(open);
        let context = context.unwrap_or_else(Context::current);
        match streamed {
            Some(Streamed { text, capturing, is_wanted: true }) if !has_output => {
                let content = Contents::of(Data::Json(text.into()), Side::Output, self.kind);
                let mut output = Payload::new();
                content.write(capturing, &mut output);
                context.record(output);
                self.keep(content);
            }
            Some(Streamed { text, .. }) => {
                let mut unrecorded = Payload::new();
                unrecorded.insert(keys::CHUNK_CONTENT, &HiddenText(&text));
                watch_for_quotes(&context, &unrecorded);
            }
            None => {}
        }
        if is_to_be_priced {
            with_settings(|settings| settings.prices.charge(&context));
        }
    }

    fn after_close(&self, context: &Context, event: &Event<'_>) {
        pass_up(self, event);
        if !self.has_model.load(Relaxed) {
            context.run(|| self.check(event));
        }
        if self.keeps_content && event.is_sampled() {
            let content = lock(&self.open).content.take();
            completion::complete(
                context,
                event,
                self.capture_of_results(),
                content.map(|content| *content).unwrap_or_default(),
            );
        }
    }
}
