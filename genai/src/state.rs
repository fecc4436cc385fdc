//! What is kept with a typed operation's span while it is open.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, Weak};

use spanbus::{Context, Event, Extension, Operation, Payload, Privacy, Text};
use uuid::Uuid;

use crate::content::Side;
use crate::content::given::Data;
use crate::settings::{warn, with_settings};
use crate::wire::Wire;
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
    inherited: Inherited,
    run_id: Option<Uuid>,
    /// This operation if it is a model call, or else the nearest one around it.
    pub(crate) model_call: Weak<State>,
    pub(crate) open: Mutex<Open>,
}

#[derive(Default)]
pub(crate) struct Open {
    /// The span, from its start to its close.
    pub(crate) context: Option<Context>,
    closed: bool,
    pub(crate) recorded: Payload,
    pub(crate) content: Option<Box<Contents>>,
    pub(crate) has_output: bool,
    pub(crate) chunks: u64,
    /// The chunks' text, and whether every one of them was captured.
    streamed: Option<(String, bool)>,
}

/// Who is acting, as operations pass it on to those inside them.
pub(crate) struct Inherited([[Option<Text>; 2]; 3]);

impl Inherited {
    fn slots(invocation: &mut Invocation) -> [[Option<&mut Option<Text>>; 2]; 3] {
        let Invocation { agent_name, agent_id, workflow_name, workflow_id, conversation_id, .. } = invocation;
        [
            [Some(agent_name), Some(agent_id)],
            [Some(workflow_name), Some(workflow_id)],
            [Some(conversation_id), None],
        ]
    }

    fn of(invocation: &mut Invocation) -> Self {
        Self(Self::slots(invocation).map(|pair| pair.map(|slot| slot?.clone())))
    }

    /// A name and its id go together: an inner agent does not take the outer one's id.
    pub(crate) fn fill(&self, invocation: &mut Invocation) {
        for (slots, values) in Self::slots(invocation).into_iter().zip(&self.0) {
            if values.iter().any(Option::is_some) && slots.iter().flatten().all(|slot| slot.is_none()) {
                slots.into_iter().flatten().zip(values).for_each(|(slot, value)| slot.clone_from(value));
            }
        }
    }
}

pub(crate) fn captures(choice: Option<bool>) -> bool {
    choice.unwrap_or_else(Privacy::is_capturing) && !with_settings(|settings| settings.withhold_all)
}

/// The operation for an invocation, whose content it takes.
pub(crate) fn operation(invocation: &mut Invocation, parent: Option<Context>) -> Operation {
    if !spanbus::has_subscribers() {
        return parent.into_iter().fold(Operation::new(""), Operation::parent);
    }
    let (operation, state) = prepare(invocation, parent.unwrap_or_else(Context::current));
    let operation = operation.payload(invocation.payload(captures(invocation.capture)));
    if state.keeps_content {
        lock(&state.open).content = Some(Box::new(std::mem::take(&mut invocation.content)));
    }
    operation.extension(state)
}

/// Fills in what `invocation` inherits from `parent`. The operation lacks its payload and state.
pub(crate) fn prepare(invocation: &mut Invocation, mut parent: Context) -> (Operation, Arc<State>) {
    let kind = invocation.kind();
    if kind == Kind::Custom {
        warn(format!(
            "`{:.100}` is not a known operation, and becomes a custom span",
            invocation.operation_name
        ));
    }
    let outer = parent.value::<State>();
    if let Some(outer) = outer {
        outer.inherited.fill(invocation);
        invocation.capture = invocation.capture.or(outer.capture.filter(|capture| !capture));
        invocation.parent_run_id = invocation.parent_run_id.or(invocation.run_id.and(outer.run_id));
    }
    let state = Arc::new_cyclic(|this| State {
        kind,
        capture: invocation.capture,
        keeps_content: completion::is_awaited(),
        has_model: invocation.request_model.is_some().into(),
        has_first_chunk: false.into(),
        opted_out: false.into(),
        inherited: Inherited::of(invocation),
        run_id: invocation.run_id,
        model_call: match kind {
            Kind::Llm | Kind::Embedding => this.clone(),
            // What these use is their own, even inside a model call that runs its tools itself.
            Kind::Agent | Kind::Workflow | Kind::Tool => Weak::new(),
            _ => outer.map(|outer| outer.model_call.clone()).unwrap_or_default(),
        },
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
    pub(crate) fn covers(&self, context: &Context) -> bool {
        let open = lock(&self.open);
        !open.closed && open.context.as_ref().is_none_or(|own| own.trace_id() == context.trace_id())
    }

    /// The decision on capture for what is said about this operation.
    pub(crate) fn capture_of_results(&self) -> Option<bool> {
        if self.opted_out.load(Relaxed) { Some(false) } else { self.capture }
    }

    pub(crate) fn record(&self, payload: Payload) {
        lock(&self.open).recorded.merge(payload);
    }

    pub(crate) fn keep(&self, content: Contents) {
        if self.keeps_content {
            lock(&self.open).content.get_or_insert_default().overlay(content);
        }
    }

    pub(crate) fn fill_identity(&self, invocation: &mut Invocation) {
        self.inherited.fill(invocation);
    }

    pub(crate) fn note_first_chunk(&self) {
        if !self.has_first_chunk.swap(true, Relaxed) {
            let (context, mut payload) = (lock(&self.open).context.clone(), Payload::new());
            context
                .and_then(|context| context.elapsed())
                .iter()
                .for_each(|time| time.write(keys::TIME_TO_FIRST_TOKEN_MS, &mut payload));
            self.record(payload);
        }
    }

    pub(crate) fn note_streamed(&self, text: &str, captured: bool) {
        if captured || self.keeps_content || captures(self.capture) {
            let mut open = lock(&self.open);
            let (streamed, all_captured) = open.streamed.get_or_insert((String::new(), true));
            streamed.push_str(
                &text[..text.floor_char_boundary(MAX_STREAMED_BYTES.saturating_sub(streamed.len()))],
            );
            *all_captured &= captured;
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

impl Extension for State {
    fn after_start(&self, context: &Context) {
        lock(&self.open).context = Some(context.clone());
    }

    fn on_item(&self) {
        if self.kind.is_model_call() {
            self.note_first_chunk();
        }
    }

    fn before_close(&self) {
        let mut open = lock(&self.open);
        let (context, mut recorded) = (open.context.take(), std::mem::take(&mut open.recorded));
        let streamed = open.streamed.take().filter(|_| !open.has_output);
        open.closed = true;
        drop(open);
        if let Some((text, captured)) = streamed {
            let content = Contents::of(Data::Json(text.into()), Side::Output, self.kind);
            content.write(captured, &mut recorded);
            self.keep(content);
        }
        context.unwrap_or_else(Context::current).record(recorded);
    }

    fn after_close(&self, context: &Context, event: &Event<'_>) {
        if !self.has_model.load(Relaxed) {
            context.run(|| self.check(event));
        }
        if self.keeps_content {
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
