//! Several layers that see one piece of work: the program, a framework, and a client on the wire.
//!
//! Each operation knows its [`Origin`], so that an integration can tell whether to open a span, join
//! one or stand aside. A framework's spans often close with no word of failure, so each operation also
//! keeps the [`Ending`] of the last call inside it.

use spanbus::internal::span::with_extension;
use spanbus::{Context, Operation, Payload, Text};

use crate::capturing::Capturing;
use crate::origin::{Ending, Origin};
use crate::state::{State, prepare};
use crate::{Invocation, Kind, keys, lock};

#[cfg(feature = "exchange")]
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
#[cfg(feature = "exchange")]
pub(crate) fn call_around(context: &Context, kind: Kind) -> Option<std::sync::Arc<State>> {
    let nearest = context.value::<State>().filter(|state| state.kind == kind && state.covers(context))?;
    nearest.model_call()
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
