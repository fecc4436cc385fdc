//! Operations that start in one function and end in another.
//!
//! A [`Handler`] lists its open runs by id, so that a child can name its parent. A [`Running`] owns the
//! span, and as it closes records what was changed in its invocation.

use std::collections::HashMap;
use std::convert::identity;
use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Mutex};

use spanbus::internal::span::{span_field, with_extension};
use spanbus::{Context, ErrorInfo, Failure, Operation, Payload, Span};
use uuid::Uuid;

use crate::capturing::Capturing;
use crate::state::{State, prepare};
use crate::{Invocation, keys, lock};

type Runs = Arc<Mutex<HashMap<Uuid, Context>>>;

/// Starts invocations for a framework that reports through callbacks, where the start and the end
/// of the work are in different functions. Clones share their runs.
///
/// ```
/// use spanbus_genai::{Handler, LlmInvocation, Message};
///
/// let handler = Handler::new();
/// let mut call = handler.start(LlmInvocation::new("gpt-4o").messages([Message::user("Hi")]));
/// // Later, on any thread:
/// call.content.output_messages.push(Message::assistant("Hello").finish_reason("stop"));
/// call.tokens.output = Some(1);
/// call.finish();
/// ```
#[derive(Clone, Debug, Default)]
pub struct Handler {
    runs: Runs,
}

impl Handler {
    /// A handler with no runs.
    pub fn new() -> Self {
        Self::default()
    }

    /// Starts `invocation`: under the open run that its `parent_run_id` names, or else under the
    /// current context.
    #[track_caller]
    pub fn start(&self, invocation: impl Into<Invocation>) -> Running {
        let invocation = invocation.into();
        let parent = invocation.parent_run_id.and_then(|id| lock(&self.runs).get(&id).cloned());
        let mut running = Running::start(invocation, parent.unwrap_or_else(Context::current), identity);
        if let Some(id) = running.run_id {
            lock(&self.runs).insert(id, running.context().clone());
            running.listed = Some(Listing { runs: self.runs.clone(), id });
        }
        running
    }
}

/// An invocation that has started. It dereferences to the [`Invocation`], to be filled in.
///
/// Dropping it closes it as cancelled, with all that was set so far.
#[must_use = "dropping it closes it as cancelled: call `finish` or `fail`"]
pub struct Running {
    invocation: Box<Invocation>,
    context: Context,
    span: Option<Span>,
    /// `None` if no one listens.
    live: Option<Live>,
    listed: Option<Listing>,
}

struct Live {
    state: Arc<State>,
    /// The fields that it started with.
    started: Payload,
}

/// A run's entry among its handler's open ones.
struct Listing {
    runs: Runs,
    id: Uuid,
}

impl Running {
    /// `adjust` has the last word on the operation.
    #[track_caller]
    pub(crate) fn start(invocation: Invocation, parent: Context, adjust: fn(Operation) -> Operation) -> Self {
        let mut running =
            Self { invocation: Box::new(invocation), context: parent, span: None, live: None, listed: None };
        if spanbus::has_subscribers() {
            let (operation, state) = prepare(&mut running.invocation, running.context.clone());
            let payload = running.first_payload();
            let span = with_extension(adjust(operation).payload(payload.clone()), state.clone()).start();
            running.context = span.context().clone();
            running.live = running.context.is_recording().then_some(Live { state, started: payload });
            running.span = Some(span);
        }
        running
    }

    /// Stands for the operation that a framework has open, which gets all but the name that it gave.
    #[cfg(feature = "exchange")]
    pub(crate) fn join(mut invocation: Invocation, state: &Arc<State>) -> Option<Self> {
        let context = lock(&state.open).context.clone()?;
        let mut started = Payload::new();
        started.insert(keys::OPERATION, &invocation.operation_name);
        invocation.capture = state.capture;
        state.has_model.store(true, std::sync::atomic::Ordering::Relaxed);
        let live = Some(Live { state: state.clone(), started });
        Some(Self { invocation: Box::new(invocation), context, span: None, live, listed: None })
    }

    /// Records the prompt unless it started with it, and lets go of it, so that a long call does not hold a copy.
    #[cfg(feature = "exchange")]
    pub(crate) fn release_prompt(&mut self) {
        let Some(Live { state, started }) = &mut self.live else { return };
        if keys::INPUT_CONTENT.iter().all(|key| started.fields().get(key).is_none()) {
            let mut fields = Payload::new();
            self.invocation.content.write(Capturing::of(self.invocation.capture), &mut fields);
            self.invocation.write_fingerprints(&mut fields);
            state.record(&self.context, fields);
        }
        started.retain(|key, _| !keys::is_content(key));
        state.keep(self.invocation.content.take_prompt());
    }

    /// Its state, if anyone listens.
    pub(crate) fn state(&self) -> Option<&State> {
        self.live.as_ref().map(|live| &*live.state)
    }

    pub(crate) fn fail_with(mut self, error: ErrorInfo) {
        if let Some(span) = self.settle() {
            span.fail_with(error);
        }
    }

    /// The context inside it: run or bind work there to make that its child, or to use the
    /// enrichment functions on it.
    pub fn context(&self) -> &Context {
        &self.context
    }

    /// Closes it as a success.
    pub fn finish(mut self) {
        if let Some(span) = self.settle() {
            span.finish();
        }
    }

    /// Closes it with `error`, named after its type.
    pub fn fail<E: Failure<How> + ?Sized, How>(mut self, error: &E) {
        if let Some(span) = self.settle() {
            span.fail(error);
        }
    }

    /// Records what has changed since the start, so that what was enriched meanwhile stands.
    fn settle(&mut self) -> Option<Span> {
        if let Some(Listing { runs, id }) = self.listed.take() {
            let _dropped_outside_the_lock = lock(&runs).remove(&id);
        }
        if let Some(Live { state, started }) = self.live.take() {
            let mut changed = self.payload(Capturing::of(self.capture));
            changed.retain(|key, value| started.fields().get(key) != Some(value));
            if keys::INPUT_CONTENT.iter().any(|key| changed.fields().get(key).is_some()) {
                self.write_fingerprints(&mut changed);
            }
            // What `set_cost` recorded wins over a figure in the provider's reply.
            if span_field(&self.context, &keys::COST).as_ref() != started.fields().get(&keys::COST) {
                changed.retain(|key, _| key != keys::COST.as_str());
            }
            state.record(&self.context, changed);
            let mut open = lock(&state.open);
            open.has_output |= !self.content.output_messages.is_empty();
            let enriched = open.content.take();
            drop(open);
            state.keep(std::mem::take(&mut self.content));
            if let Some(content) = enriched {
                state.keep(*content);
            }
        }
        self.context = Context::default();
        self.span.take()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.settle();
    }
}

impl Deref for Running {
    type Target = Invocation;

    fn deref(&self) -> &Invocation {
        &self.invocation
    }
}

impl DerefMut for Running {
    fn deref_mut(&mut self) -> &mut Invocation {
        &mut self.invocation
    }
}

impl fmt::Debug for Running {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Running").field("name", &self.conventional_name()).finish_non_exhaustive()
    }
}
