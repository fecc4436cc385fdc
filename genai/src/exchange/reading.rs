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
use spanbus::{Context, ErrorInfo};

use super::server::Server;
use super::{background, text_only};
use crate::capturing::Capturing;
use crate::chunks::Position;
use crate::prices::missing;
use crate::providers::call::{fail_with, start_unless_read};
use crate::providers::{Api, ModelCall};
use crate::{Invocation, keys};

/// After the first, a chunk event has about this much text, so that a long reply is not a thousand events.
const CHUNK_BYTES: usize = 256;

/// A model call that an integration has started.
#[derive(Debug)]
#[must_use = "close it by `end_stream`, `finish`, `leave` or `fail`"]
pub struct Reading {
    /// The call.
    pub call: ModelCall,
    pub(super) server: Server,
    /// Whether the reply's text is captured, and so emitted in chunks.
    emits_chunks: bool,
    /// Text that is not yet emitted.
    pending: Option<(String, Position)>,
    has_emitted: bool,
    has_events: bool,
    /// Whether a body that is no stream has been read.
    has_response: bool,
}

impl Reading {
    /// Starts the call under `parent`, unless a layer above reads it already.
    pub fn start(api: Api, mut invocation: Invocation, server: Server, parent: Context) -> Option<Self> {
        server.describe(&mut invocation);
        let mut call = start_unless_read(api, invocation, parent)?;
        call.release_prompt();
        let emits_chunks = Capturing::of(call.capture).is_on();
        Some(Self {
            call,
            server,
            emits_chunks,
            pending: None,
            has_emitted: false,
            has_events: false,
            has_response: false,
        })
    }

    /// Whether anyone will see the reply's text: a sink, since it is captured, or an evaluator.
    pub fn wants_content(&self) -> bool {
        self.call.state().is_some_and(|state| state.keeps_content || self.emits_chunks)
    }

    /// Reads a body that is no stream.
    pub fn response(&mut self, body: &Json) {
        self.call.read_response(body);
        self.has_response = true;
        self.server.look_at(body);
    }

    /// Reads one event of a stream.
    pub fn event(&mut self, event: &[u8]) {
        if event == b"[DONE]" {
            self.call.reader.progress.has_ended = true;
            return;
        }
        if self.may_pass_over(event) {
            return;
        }
        let Ok(json) = serde_json::from_slice::<Json>(event) else {
            return self.note_unread("an event that is not JSON");
        };
        self.has_events = true;
        for (text, position) in self.call.read_chunk(&json) {
            if self.emits_chunks {
                self.gather(text, position);
            }
        }
        self.server.look_at(&json);
    }

    fn may_pass_over(&self, event: &[u8]) -> bool {
        let call = &self.call;
        // Azure names no model in its first event, and any event may be the only one of a choice.
        let has_all_but_text = call.state().is_none_or(|state| state.has_first_token())
            && (call.response_model.is_some() || call.reader.api == Api::BedrockConverse)
            && call.choice_count.is_none();
        has_all_but_text && !self.wants_content() && text_only::adds_only_text(call.reader.api, event)
    }

    fn gather(&mut self, text: String, position: Position) {
        match (&mut self.pending, position) {
            (Some((pending, Position::Aside)), Position::Aside)
            | (Some((pending, Position::BeginsPart | Position::Continues)), Position::Continues) => {
                pending.push_str(&text)
            }
            _ => {
                self.emit_pending();
                self.pending = Some((text, position));
            }
        }
        if !self.has_emitted || self.pending.as_ref().is_some_and(|(text, _)| text.len() >= CHUNK_BYTES) {
            self.emit_pending();
        }
    }

    fn emit_pending(&mut self) {
        if let Some((text, position)) = self.pending.take() {
            self.call.emit(&text, position);
            self.has_emitted = true;
        }
    }

    /// Says on the span what could not be read.
    pub(super) fn note_unread(&mut self, what: &str) {
        self.call.attributes.insert(keys::UNREAD, what);
    }

    /// Whether nothing more can come.
    pub(super) fn has_ended(&self) -> bool {
        self.has_events
            && (self.call.reader.progress.has_ended || self.call.has_reported_error)
            && !self.awaits_usage()
    }

    /// After an error in a choice, the usage may still follow.
    fn awaits_usage(&self) -> bool {
        !self.call.reader.progress.has_ended && self.call.reader.api == Api::OpenAiChat
    }

    pub(super) fn has_events(&self) -> bool {
        self.has_events
    }

    pub(super) fn is_whole(&self) -> bool {
        let (call, progress) = (&self.call, &self.call.reader.progress);
        let choices = &call.content.output_messages;
        if self.has_response {
            let says_anything =
                call.response_id.is_some() || call.tokens.total().is_some() || !choices.is_empty();
            return says_anything || progress.is_complete || call.reader.api == Api::UsageOnly;
        }
        let finished = choices.iter().filter(|choice| choice.finish_reason.is_some()).count();
        let has_begun = !choices.is_empty() || (self.has_events && call.reader.api == Api::UsageOnly);
        progress.is_complete
            || if finished == 0 { progress.has_ended && has_begun } else { finished == choices.len() }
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
        let has_all_usage = !self.call.has_reported_error || self.has_response || self.is_whole();
        self.settle(has_all_usage).finish();
    }

    /// Closes the call with `error`.
    pub fn fail(self, error: ErrorInfo) {
        let has_all_usage = self.is_whole();
        fail_with(self.settle(has_all_usage), error);
    }

    fn settle(mut self, has_all_usage: bool) -> ModelCall {
        self.emit_pending();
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
