use std::fmt::Display;
use std::ops::{Deref, DerefMut};

use serde::Serialize;
use serde_json::Value as Json;
use spanbus::{Context, ErrorInfo, Serde};

use super::{Api, Reader};

use crate::{Capture, Invocation, Running, ToContent, emit_chunk};

/// One call to a provider, traced from its request and reply: JSON, or a client's own types if
/// those serialize to the provider's JSON. It dereferences to the [`Running`] invocation.
///
/// While anyone listens, each value is converted in full, whether or not content is captured.
/// Dropping the call closes it as cancelled, with the usage so far.
#[derive(Debug)]
#[must_use = "dropping it closes it as cancelled: call `finish` or `fail`"]
pub struct ModelCall {
    running: Running,
    reader: Reader,
}

fn to_json(value: &impl Serialize) -> Json {
    Serde(value).to_data().into_json()
}

impl ModelCall {
    /// Starts the call under the current context.
    pub fn start(api: Api, request: &impl Serialize) -> Self {
        Self::start_with(api, request, |_| ())
    }

    /// [`start`](Self::start), with a chance to set first what the request does not say, and what
    /// cannot change later: the provider, the session, the name or the decision on capture.
    pub fn start_with(api: Api, request: &impl Serialize, prepare: impl FnOnce(&mut Invocation)) -> Self {
        let mut invocation = if spanbus::has_subscribers() {
            api.read_request(&to_json(request))
        } else {
            Invocation::default()
        };
        prepare(&mut invocation);
        Self { running: Running::start(invocation, Context::current()), reader: Reader::new(api) }
    }

    /// Reads a whole reply. A body that reports an error makes the call close with it.
    pub fn response(&mut self, response: &impl Serialize) {
        if let Some(json) = self.read(response) {
            self.reader.response(&json, &mut self.running);
        }
    }

    /// Reads one event of a stream, and emits what it adds as a chunk.
    pub fn chunk(&mut self, chunk: &impl Serialize) {
        if let Some(json) = self.read(chunk) {
            self.running.live.iter().for_each(|(state, _)| state.note_first_chunk());
            let added = self.reader.chunk(&json, &mut self.running);
            if !added.is_empty() {
                self.running.context().run(|| {
                    self.capture
                        .map_or_else(|| emit_chunk(&added), |capture| emit_chunk(&Capture(capture, &added)))
                });
            }
        }
    }

    /// Passes `result` on. An `Err` makes the call close with it, so that `?` can follow.
    ///
    /// # Errors
    /// Those of `result`.
    pub fn check<T, E: Display>(&self, result: Result<T, E>) -> Result<T, E> {
        result.inspect_err(|error| self.fail_later(ErrorInfo::of(error)))
    }

    /// Closes the call: as a success, unless an error was seen.
    pub fn finish(self) {
        self.running.finish();
    }

    /// Closes the call with `error`.
    pub fn fail<E: Display + ?Sized>(self, error: &E) {
        self.running.fail(error);
    }

    fn fail_later(&self, error: ErrorInfo) {
        // With no span of its own, the call's context is its parent's.
        if self.running.live.is_some() {
            self.running.context().record_error(error);
        }
    }

    fn read(&self, body: &impl Serialize) -> Option<Json> {
        let json = self.running.live.is_some().then(|| to_json(body))?;
        self.reader.api.read_error(&json).into_iter().for_each(|error| self.fail_later(error));
        Some(json)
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
