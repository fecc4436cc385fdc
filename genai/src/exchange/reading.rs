//! One model call while its reply is read, and the rules for how it closes.
//!
//! | The reply | The caller reads to its end | The caller leaves first |
//! |---|---|---|
//! | is whole | `ok` | `ok` |
//! | reports an error | `error` | `error` |
//! | is neither | `error` | `cancelled` |
//!
//! A stream is whole once each of its choices has a finish reason. One that gives none is whole at its last event.

use serde_json::Value as Json;
use spanbus::internal::span::watch_for_quotes;
use spanbus::{Content, Context, ErrorInfo, Payload, Serde};

use super::background;
use super::run::Run;
use super::server::Server;
use crate::capturing::Capturing;
use crate::chunks::Position;
use crate::prices::missing;
use crate::providers::call::{fail_with, start_unless_read};
use crate::providers::{Api, ModelCall};
use crate::{Invocation, keys};

/// How much of a run's text is read at once. With capture on, that is a chunk event.
const CHUNK_BYTES: usize = 256;
const UNSEEN_BYTES: usize = 4096;

/// What of the reply has been read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Read {
    Nothing,
    Events,
    /// A body that is no stream.
    Response,
}

/// A model call that an integration has started.
#[derive(Debug)]
#[must_use = "close it by `end_stream`, `finish`, `leave` or `fail`"]
pub struct Reading {
    /// The call.
    pub call: ModelCall,
    pub(super) server: Server,
    pub(super) read: Read,
    is_captured: bool,
    /// The events that have come and are not yet read.
    run: Option<Run>,
}

impl Reading {
    /// Starts the call under `parent`, unless a layer above reads it already.
    pub fn start(api: Api, mut invocation: Invocation, server: Server, parent: Context) -> Option<Self> {
        server.describe(&mut invocation);
        let mut call = start_unless_read(api, invocation, parent)?;
        call.release_prompt();
        let is_captured = Capturing::of(call.capture).is_on();
        Some(Self { call, server, read: Read::Nothing, is_captured, run: None })
    }

    /// Whether anyone will see the reply's text: a sink, since it is captured, or an evaluator.
    pub fn wants_content(&self) -> bool {
        self.call.state().is_some_and(|state| state.keeps_content || self.is_captured)
    }

    /// Reads a body that is no stream.
    pub fn response(&mut self, body: &Json) {
        self.read = Read::Response;
        self.call.read_response(body);
        self.server.look_at(body);
        if self.call.reader.api == Api::UsageOnly {
            self.watch_for_quotes(body, &["message", "output", "outputs", "pages", "steps", "text"]);
        }
    }

    /// Reads one event of a stream.
    pub fn event(&mut self, event: &[u8]) {
        if self.has_ended() {
            return;
        }
        if let Some(run) = &mut self.run
            && run.add(event)
        {
            if run.text_bytes() >= if self.is_captured { CHUNK_BYTES } else { UNSEEN_BYTES } {
                self.read_run();
            }
            return;
        }
        self.read_run();
        self.run = self.read_event(event).then(|| Run::like(event));
    }

    fn read_run(&mut self) {
        if let Some(joined) = self.run.as_mut().and_then(Run::take) {
            self.read_event(&joined);
        }
    }

    /// Says whether the event has added to a text, and begun nothing.
    fn read_event(&mut self, event: &[u8]) -> bool {
        if event == b"[DONE]" {
            self.call.reader.progress.has_ended = true;
            return false;
        }
        let Ok(json) = serde_json::from_slice::<Json>(event) else {
            self.note_unread("an event that is not JSON");
            return false;
        };
        self.read = Read::Events;
        self.server.look_at(&json);
        let pieces = self.call.read_chunk(&json);
        for (text, position) in pieces.iter().filter(|_| self.is_captured) {
            self.call.emit(text, *position);
        }
        !pieces.is_empty()
            && pieces.iter().all(|(text, position)| !text.is_empty() && *position != Position::BeginsPart)
    }

    /// For content that no field has: keeps what `body` has under `keys` out of errors.
    pub(super) fn watch_for_quotes(&self, body: &Json, keys: &[&str]) {
        let values: Vec<&Json> = keys.iter().filter_map(|key| body.get(key)).collect();
        let mut unrecorded = Payload::new();
        unrecorded.insert("content", &Content::new(Serde(values)).capture(false));
        watch_for_quotes(self.call.context(), &unrecorded);
    }

    /// Says on the span what could not be read.
    pub(super) fn note_unread(&mut self, what: &str) {
        self.call.attributes.insert(keys::UNREAD, what);
    }

    /// Whether the stream's last event has come.
    pub(super) fn has_ended(&self) -> bool {
        self.read == Read::Events && self.call.reader.progress.has_ended
    }

    fn is_whole(&self) -> bool {
        let (call, progress) = (&self.call, &self.call.reader.progress);
        let (choices, has_messages) = (&call.content.output_messages, call.reader.api != Api::UsageOnly);
        let finished = choices.iter().filter(|choice| choice.finish_reason.is_some()).count();
        match self.read {
            Read::Nothing => false,
            _ if progress.is_complete => true,
            Read::Response => {
                !has_messages || !choices.is_empty() || call.tokens.total() > Some(0) || progress.is_deferred
            }
            Read::Events if finished == 0 => progress.has_ended && (!has_messages || !choices.is_empty()),
            // Some servers make one choice however many are asked for.
            Read::Events => {
                finished == choices.len()
                    && (progress.has_ended || Some(finished as u64) >= call.choice_count)
            }
        }
    }

    /// Closes the call at the end of its stream.
    pub fn end_stream(self) {
        self.end(|| ErrorInfo::new("incomplete_stream", "the stream ended before the reply did"));
    }

    /// Closes the call at the end of its reply. `cut_short` is the error for one that is not whole.
    pub(super) fn end(self, cut_short: impl FnOnce() -> ErrorInfo) {
        if self.is_whole() || self.call.has_reported_error { self.finish() } else { self.fail(cut_short()) }
    }

    /// Closes the call for a caller that reads no further.
    pub fn leave(self) {
        if self.is_whole() || self.call.has_reported_error {
            self.finish();
        } else {
            drop(self.settle(false));
        }
    }

    /// Closes the call as one whose reply has come.
    pub fn finish(self) {
        let has_all_usage = !self.call.has_reported_error || self.read == Read::Response || self.is_whole();
        self.settle(has_all_usage).finish();
    }

    /// Closes the call with `error`.
    pub fn fail(self, error: ErrorInfo) {
        let has_all_usage = self.is_whole();
        fail_with(self.settle(has_all_usage), error);
    }

    fn settle(mut self, has_all_usage: bool) -> ModelCall {
        self.read_run();
        let mut call = self.call;
        self.server.describe(&mut call);
        if call.reader.progress.is_deferred {
            background::note_pending(&call);
            call.attributes.insert(keys::MISSING_COST, missing::DEFERRED);
        } else if call.reader.progress.is_in_background {
            background::note_counted(&call);
        } else if !has_all_usage && call.tokens.total() > Some(0) && call.cost.is_none() {
            call.attributes.insert(keys::MISSING_COST, missing::PARTIAL_USAGE);
        }
        call
    }
}
