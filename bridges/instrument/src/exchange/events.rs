//! The events of one streamed reply, given to its call's reader.
//!
//! Most events add only text. Where no one will see that, they are passed over without being parsed.

use std::sync::LazyLock;

use memchr::memmem::Finder;
use serde_json::Value as Json;
use spanbus::ErrorInfo;
use spanbus_genai::internal::call::{fail_with, read_chunk, wants_content};
use spanbus_genai::providers::ModelCall;

/// How the keys end under which an event says more than text. A name begins a tool call, which can
/// change what a finish reason means.
static TELLING_KEYS: LazyLock<[Finder<'static>; 5]> =
    LazyLock::new(|| ["usage\"", "eason\"", "error\"", "\"response\"", "\"name\""].map(Finder::new));

/// The `type` of the events that end a stream, beside OpenAI's `[DONE]`.
const LAST_EVENTS: [&str; 5] =
    ["message_stop", "response.completed", "response.failed", "response.incomplete", "error"];
/// Anthropic's last event is this short, and has no telling key.
const MAX_BARE_EVENT_BYTES: usize = 40;

pub(crate) struct Events {
    reads_all: bool,
    has_read_any: bool,
    has_ended: bool,
    /// Whether more must follow a finish reason, as it does in all APIs but Gemini's.
    expects_last_event: bool,
}

impl Events {
    pub(crate) fn of(call: &ModelCall) -> Self {
        // Each of Gemini's events has the usage so far, and they are few and long.
        let is_gemini = call.operation_name.as_str() == "generate_content";
        Self {
            reads_all: is_gemini || wants_content(call),
            has_read_any: false,
            has_ended: false,
            expects_last_event: !is_gemini,
        }
    }

    pub(crate) fn read(&mut self, call: &mut ModelCall, event: &[u8]) {
        if event == b"[DONE]" {
            self.has_ended = true;
        } else if (self.reads_all || !self.has_read_any || says_more_than_text(event))
            && let Ok(json) = serde_json::from_slice::<Json>(event)
        {
            self.has_read_any = true;
            self.has_ended |= json["type"].as_str().is_some_and(|kind| LAST_EVENTS.contains(&kind));
            self.has_ended |= json["error"].is_object();
            read_chunk(call, &json);
        }
    }

    pub(super) fn has_ended(&self) -> bool {
        self.has_ended
    }

    /// Whether a client that stops reading here has had the whole reply.
    pub(super) fn has_all(&self, call: &ModelCall) -> bool {
        !self.expects_last_event && has_finish_reason(call)
    }

    /// Closes the call at the end of its body.
    pub(super) fn close(self, call: ModelCall) {
        let is_cut = self.has_read_any && !self.has_ended && !has_finish_reason(&call);
        if is_cut && call.context().is_recording() {
            fail_with(call, ErrorInfo::new("incomplete_stream", "the stream ended before the reply did"));
        } else {
            call.finish();
        }
    }
}

pub(crate) fn has_finish_reason(call: &ModelCall) -> bool {
    call.content.output_messages.iter().any(|message| message.finish_reason.is_some())
}

/// A quote inside a JSON string is escaped, so no text can pass for one of the keys.
fn says_more_than_text(event: &[u8]) -> bool {
    let has_value = |finder: &Finder<'_>| {
        let mut rest = event;
        while let Some(at) = finder.find(rest) {
            rest = &rest[at + finder.needle().len()..];
            let value = rest.trim_ascii_start().strip_prefix(b":").unwrap_or_default();
            if !value.trim_ascii_start().starts_with(b"null") {
                return true;
            }
        }
        false
    };
    event.len() <= MAX_BARE_EVENT_BYTES || TELLING_KEYS.iter().any(has_value)
}
