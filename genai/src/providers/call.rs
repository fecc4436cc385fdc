//! One model call, traced from what the client sent and what the provider answered.
//!
//! A call has a span of its own, or has *joined* the one that a framework opened for the same request.
//! A joined call fills that span in, and leaves word of how it ended for whoever closes it.

use std::convert::identity;
use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use serde::Serialize;
use serde_json::Value as Json;
use spanbus::{Context, ErrorInfo, Failure, Operation, Serde};

use super::{Api, Reader};
use crate::chunks::{Chunks, Position};
use crate::enrich::emit_chunk_at;
use crate::layers;
use crate::origin::{Ending, Origin};
use crate::state::State;
use crate::{Capture, Invocation, Running, ToContent};

const FIRST_FAILING_STATUS: u16 = 400;

/// One call to a provider, traced from its request and reply: JSON, or a client's own types if
/// those serialize to the provider's JSON. It dereferences to the [`Running`] invocation.
///
/// While anyone listens, each value is converted in full, whether or not content is captured.
/// Dropping the call closes it as cancelled, with the usage so far.
#[must_use = "dropping it closes it as cancelled: call `finish` or `fail`"]
pub struct ModelCall {
    pub(crate) running: Running,
    pub(crate) reader: Reader,
    /// The framework's operation, if this call has joined one.
    joined: Option<Arc<State>>,
    pub(crate) has_reported_error: bool,
}

fn to_json(value: &impl Serialize) -> Json {
    Serde(value).to_data().into_json()
}

impl ModelCall {
    /// Starts the call under the current context.
    #[track_caller]
    pub fn start(api: Api, request: &impl Serialize) -> Self {
        Self::start_with(api, request, |_| ())
    }

    /// [`start`](Self::start), with a chance to set first what the request does not say, and what
    /// cannot change later: the provider, the session, the name or the decision on capture.
    #[track_caller]
    pub fn start_with(api: Api, request: &impl Serialize, prepare: impl FnOnce(&mut Invocation)) -> Self {
        let mut invocation = if spanbus::has_subscribers() {
            api.read_request(&to_json(request))
        } else {
            Invocation::default()
        };
        prepare(&mut invocation);
        Self::with_own_span(api, invocation, Context::current(), identity)
    }

    #[track_caller]
    fn with_own_span(
        api: Api,
        invocation: Invocation,
        parent: Context,
        adjust: fn(Operation) -> Operation,
    ) -> Self {
        let running = Running::start(invocation, parent, adjust);
        if let Some(state) = running.state() {
            layers::set_origin(state, Origin::Wire);
        }
        Self { running, reader: Reader::new(api), joined: None, has_reported_error: false }
    }

    /// Notes the HTTP status of the reply. One from 400 up fails the call, whatever the body says.
    pub fn status(&mut self, status: u16) {
        self.status_code = Some(status);
    }

    /// Reads a whole reply. A body that reports an error, as under `error`, `errors` or `detail`, makes the call
    /// close with it.
    pub fn response(&mut self, response: &impl Serialize) {
        if self.running.state().is_some() {
            self.read_response(&to_json(response));
        }
    }

    /// Reads one event of a stream, and emits what it adds as a chunk.
    pub fn chunk(&mut self, chunk: &impl Serialize) {
        if self.running.state().is_some() {
            for (text, position) in self.read_chunk(&to_json(chunk)) {
                self.emit(&text, position);
            }
        }
    }

    /// Passes `result` on. An `Err` makes the call close with it, so that `?` can follow.
    ///
    /// # Errors
    /// Those of `result`.
    pub fn check<T, E: Failure<How>, How>(&self, result: Result<T, E>) -> Result<T, E> {
        result.inspect_err(|error| self.fail_later(error.to_error_info()))
    }

    /// Closes the call: as a success, unless an error or a failing status was seen.
    pub fn finish(self) {
        match self.status_code {
            _ if self.has_reported_error => {}
            Some(status @ FIRST_FAILING_STATUS..) => {
                let error =
                    ErrorInfo::new(status.to_string(), format_args!("the provider answered {status}"));
                return fail_with(self, error);
            }
            _ => {
                if let Some(state) = &self.joined {
                    layers::note_ending(state, Ending::Finished);
                }
            }
        }
        self.running.finish();
    }

    /// Closes the call with `error`.
    pub fn fail<E: Failure<How> + ?Sized, How>(self, error: &E) {
        fail_with(self, error.to_error_info());
    }

    fn fail_later(&self, error: ErrorInfo) {
        if let Some(state) = &self.joined {
            layers::note_ending(state, Ending::Failed(error));
        } else if self.running.state().is_some() {
            // With no span of its own, the call's context would be its parent's.
            self.running.context().record_error(error);
        }
    }

    fn look_for_error(&mut self, body: &Json) {
        // A later event may say again that the call has failed, and not why.
        if !self.has_reported_error
            && let Some(error) = self.reader.api.read_error(body)
        {
            self.has_reported_error = true;
            self.fail_later(error);
        }
    }

    pub(crate) fn read_response(&mut self, response: &Json) {
        self.look_for_error(response);
        self.reader.response(response, &mut self.running);
    }

    /// Gives the pieces of text that the event adds.
    pub(crate) fn read_chunk(&mut self, chunk: &Json) -> Vec<(String, Position)> {
        self.look_for_error(chunk);
        let pieces = self.reader.pieces_of_chunk(chunk, &mut self.running);
        if let Some(state) = self.running.state() {
            state.note_chunk(!pieces.is_empty());
        }
        pieces
    }

    /// Emits a piece of the reply as a chunk.
    pub(crate) fn emit(&self, text: &str, position: Position) {
        if !text.is_empty() {
            self.context().run(|| match self.capture {
                Some(capture) => emit_chunk_at(&Capture(capture, text), position),
                None => emit_chunk_at(text, position),
            });
        } else if let (Position::BeginsPart, Some(state)) = (position, self.running.state()) {
            state.emit_chunks(Chunks::end_part);
        }
    }
}

/// The call for a request that an integration sees under `parent`, unless a layer above reads it already.
#[cfg(feature = "exchange")]
pub(crate) fn start_unless_read(api: Api, invocation: Invocation, parent: Context) -> Option<ModelCall> {
    use spanbus::internal::span::without_source;

    let Some(outer) = layers::call_around(&parent, invocation.kind()) else {
        return Some(ModelCall::with_own_span(api, invocation, parent, without_source));
    };
    match layers::origin(&outer) {
        Origin::Program => Some(ModelCall::with_own_span(api, invocation, parent, without_source)),
        Origin::Wire => None,
        Origin::Framework => {
            layers::note_ending(&outer, Ending::Cancelled);
            let running = Running::join(invocation, &outer)?;
            Some(ModelCall {
                running,
                reader: Reader::new(api),
                joined: Some(outer),
                has_reported_error: false,
            })
        }
    }
}

/// Closes the call with `error`.
pub(crate) fn fail_with(call: ModelCall, error: ErrorInfo) {
    match &call.joined {
        Some(state) => layers::note_ending(state, Ending::Failed(error)),
        None => call.running.fail_with(error),
    }
}

impl Deref for ModelCall {
    type Target = Running;

    fn deref(&self) -> &Running {
        &self.running
    }
}

impl DerefMut for ModelCall {
    fn deref_mut(&mut self) -> &mut Running {
        &mut self.running
    }
}

impl fmt::Debug for ModelCall {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ModelCall").field("running", &self.running).field("reader", &self.reader).finish()
    }
}
