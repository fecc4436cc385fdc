//! Several layers that see one piece of work: the program, a framework, and a client on the wire.
//!
//! Each operation knows its [`Origin`], so that an integration can tell whether to open a span, join
//! one or stand aside. A framework's spans often close with no word of failure, so each operation also
//! keeps the [`Ending`] of the last call inside it.

use std::sync::Arc;

use spanbus::internal::span::with_extension;
use spanbus::{Context, ErrorInfo, Event, Operation, Outcome, Payload, Text};

use crate::capturing::Capturing;
use crate::state::{State, prepare};
use crate::{Invocation, Kind, keys, lock};

/// Who opened an operation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Origin {
    #[default]
    Program,
    /// A framework, through the `tracing` bridge.
    Framework,
    /// A reader of the provider's own request and reply.
    Wire,
}

/// How a call ended, as the reader of the wire saw it.
#[derive(Clone, Debug)]
pub enum Ending {
    /// The reply came whole.
    Finished,
    /// It was dropped first.
    Cancelled,
    /// It failed so.
    Failed(ErrorInfo),
}

/// What an operation knows of the other layers.
#[derive(Default)]
pub(crate) struct Layers {
    origin: Origin,
    last_ending: Option<Ending>,
    /// Whether a model call inside this one has a cost, which a price of its own would repeat.
    pub(crate) has_cost_inside: bool,
}

pub(crate) fn origin(state: &State) -> Origin {
    lock(&state.open).layers.origin
}

pub(crate) fn set_origin(state: &State, origin: Origin) {
    lock(&state.open).layers.origin = origin;
}

pub(crate) fn note_ending(state: &State, ending: Ending) {
    lock(&state.open).layers.last_ending = Some(ending);
}

/// The open model call of this kind that `context` is in, with no other typed operation between.
pub(crate) fn call_around(context: &Context, kind: Kind) -> Option<Arc<State>> {
    let nearest = context.value::<State>().filter(|state| state.kind == kind && state.covers(context))?;
    nearest.model_call()
}

/// Tells the operation around `closed` how that ended.
pub(crate) fn pass_up(closed: &State, event: &Event<'_>) {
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

/// The typed operation for a framework's span, whose fields have the conventions' keys.
pub fn framework_operation(operation: &str, name: Text, mut fields: Payload, parent: Context) -> Operation {
    let mut invocation = Invocation::new(operation);
    invocation.span_name = Some(name);
    fields.retain(|key, value| key != keys::OPERATION.as_str() && !invocation.read_keyed(key, value));
    invocation.attributes = fields;
    let (operation, state) = prepare(&mut invocation, parent);
    set_origin(&state, Origin::Framework);
    with_extension(operation.payload(invocation.payload(Capturing::of(invocation.capture))), state)
}

/// How the last call inside the context's own operation ended, if there was one.
pub fn last_ending(context: &Context) -> Option<Ending> {
    lock(&context.value::<State>()?.open).layers.last_ending.clone()
}

/// The context of the open tool call that `context` is in, with no other typed operation between.
pub fn tool_around(context: &Context) -> Option<Context> {
    let tool = context.value::<State>().filter(|state| state.kind == Kind::Tool && state.covers(context))?;
    lock(&tool.open).context.clone()
}
